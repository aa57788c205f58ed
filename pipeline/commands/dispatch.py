"""Parses a command line, runs its command, and turns any failure into a one-line message."""

import argparse
import atexit
import contextlib
import gc
import importlib
import logging
import os
import sys
import threading
import traceback
import warnings

from subsieve.base.process import tune_memory
from subsieve.command import signals
from subsieve.command.options import flags
from subsieve.command.options.beam_flags import set_up_file_systems, split_flags
from subsieve.errors import InputError, spelled_as_flags, suggest


def dispatch(words: list[str], is_program: bool) -> int:
    """Run the command line `words`, without the program's name, and return the exit status.

    `is_program` says that the process exists only for this command. The function may then change
    logging and signal handlers, and end the process.
    """
    verbose = "--verbose" in words
    if is_program:
        _set_up_process(verbose)
    try:
        command, args, beam_flags = _parse(words)
        set_up_file_systems(words, beam_flags)
        module = importlib.import_module(f"subsieve.command.commands.{command}")
        if is_program:
            signals.end_after_cleaning_up()
        with spelled_as_flags():
            return int(module.run(args, beam_flags))
    except KeyboardInterrupt:
        message, status = signals.INTERRUPTED
    except BrokenPipeError:  # such as `| head`
        message, status = "the reader of the output went away", 1
    except Exception as error:
        if verbose:
            traceback.print_exc()
        message, status = _explain(error)
    with contextlib.suppress(OSError):  # after a hang-up there is no terminal
        print(f"subsieve: {message}", file=sys.stderr, flush=True)
    if is_program and any(thread.name.startswith("subsieve") for thread in threading.enumerate()):
        os._exit(status)  # other workers of this process may be in the middle of a long scan
    return status


def _parse(words: list[str]) -> tuple[str, argparse.Namespace, list[str]]:
    """Split a command line into (the command's name, its parsed flags, the flags for Beam)."""
    if not words or words[0] in ("-h", "--help", "--version"):
        flags.overview().parse_args(words[:1] or ["--help"])
    command = words[0]
    if command not in flags.COMMANDS:
        raise InputError(f"unknown command {command!r}: {suggest(command, flags.COMMANDS)}")
    parser = flags.COMMANDS[command][1]()
    our_words, beam_flags = split_flags(words[1:], list(parser.flag_names()), command != "check")
    args = parser.parse_intermixed_args(our_words)
    if not args.inputs:
        parser.error("name the input: files, globs or folders")
    return command, args, beam_flags


def _explain(error: Exception) -> tuple[str, int]:
    """Return (a one-line message, the exit status) for an error. Bad input has the status 2."""
    if isinstance(error, InputError):
        return " ".join(str(error).splitlines()), 2
    if isinstance(error, OSError) and error.strerror:
        return ": ".join(filter(None, [error.filename and str(error.filename), error.strerror])), 1
    last = (str(error).strip().splitlines() or [""])[-1][-1000:]
    return f"{type(error).__name__}: {last} (--verbose shows where)", 1


def _set_up_process(verbose: bool) -> None:
    """Set up logging, warnings, memory and the import path for the whole process.

    These settings are global, so they are left alone when another program calls `main`.
    """
    logging.basicConfig(level=logging.INFO if verbose else logging.CRITICAL)
    if not verbose:
        logging.disable(logging.ERROR)
        warnings.simplefilter("ignore")
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    tune_memory()
    # Freezing skips the slow garbage collection at exit. If PyTorch has loaded triton, the garbage
    # must be collected, because triton would report it as leaks.
    atexit.register(lambda: None if "triton" in sys.modules else gc.freeze())
    sys.path.append(os.getcwd())  # for --objective module:name
