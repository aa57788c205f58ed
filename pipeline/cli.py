"""The entry point: parse, run a command, and turn whatever goes wrong into one message."""

import argparse
import atexit
import gc
import importlib
import logging
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Sequence

from subsieve.base.process import tune_memory
from subsieve.command.options import flags
from subsieve.command.options.beam_flags import set_up_file_systems, split_flags
from subsieve.errors import InputError, spelled_as_flags, suggest


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 for bad options or input, 130 after Ctrl-C, and else 1.

    Without `argv` it acts as the program: it sets up logging and signals, and may end the process.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    verbose = "--verbose" in words
    if argv is None:
        _own_the_process(verbose)
    try:
        command, args, beam_flags = _parse(words)
        set_up_file_systems(words, beam_flags)
        module = importlib.import_module(f"subsieve.command.commands.{command}")
        with spelled_as_flags():
            return int(module.run(args, beam_flags))
    except KeyboardInterrupt:
        message, status = "interrupted", 130
    except BrokenPipeError:  # such as `| head`
        message, status = "the reader of the output went away", 1
    except Exception as error:
        if verbose:
            traceback.print_exc()
        message, status = _explain(error)
    print(f"subsieve: {message}", file=sys.stderr, flush=True)
    if argv is None and any(each.name.startswith("subsieve") for each in threading.enumerate()):
        os._exit(status)  # other workers of this process may be in the middle of a long scan
    return status


def _parse(words: list[str]) -> tuple[str, argparse.Namespace, list[str]]:
    if not words or words[0] in ("-h", "--help", "--version"):
        flags.overview().parse_args(words[:1] or ["--help"])
    command = words[0]
    if command not in flags.COMMANDS:
        raise InputError(f"unknown command {command!r}: {suggest(command, flags.COMMANDS)}")
    parser = flags.COMMANDS[command][1]()
    own, beam_flags = split_flags(words[1:], list(parser.flag_names()), command != "check")
    args = parser.parse_intermixed_args(own)
    if not args.inputs:
        parser.error("name the input: files, globs or folders")
    return command, args, beam_flags


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return " ".join(str(error).splitlines()), 2
    if isinstance(error, OSError) and error.strerror:
        return ": ".join(filter(None, [error.filename and str(error.filename), error.strerror])), 1
    last = (str(error).strip().splitlines() or [""])[-1][-1000:]
    return f"{type(error).__name__}: {last} (--verbose shows where)", 1


def _own_the_process(verbose: bool) -> None:
    """What only a program may do, and no function that another program calls."""
    logging.basicConfig(level=logging.INFO if verbose else logging.CRITICAL)
    if not verbose:
        logging.disable(logging.ERROR)
        warnings.simplefilter("ignore")
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    tune_memory()
    atexit.register(gc.freeze)  # garbage is not worth collecting on the way out
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files go
    sys.path.append(os.getcwd())  # for --objective module:name
