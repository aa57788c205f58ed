"""Separates Apache Beam's flags from subsieve's on a command line, and passes them to Beam.

Beam silently ignores a flag that it does not know. A flag that neither program knows is therefore
refused here, so that a typo does not go unnoticed.
"""

import argparse
import contextlib
import io
import re
from collections.abc import Collection, Sequence
from typing import Any

from subsieve.errors import InputError, suggest

_FILE_SYSTEM_PREFIXES = ("--s3_", "--hdfs_", "--azure_", "--blob_")


def split_flags(
    words: Sequence[str], ours: Collection[str], beam_allowed: bool
) -> tuple[list[str], list[str]]:
    """Split a command line into (subsieve's words, Beam's flags with their values).

    `ours` holds the names of subsieve's flags. Without `beam_allowed`, the only Beam flags that are
    accepted are those of remote file systems. An unknown flag raises InputError.
    """
    our_words: list[str] = []
    beam_words: list[str] = []
    known: dict[str, argparse.Action] = {}
    rest = list(words)
    while rest:
        word = rest.pop(0)
        name, has_value, _ = word.partition("=")
        if word == "--":
            return [*our_words, word, *rest], beam_words
        if name in ours or not re.fullmatch(r"--?[A-Za-z][\w.-]*", name):
            our_words.append(word)
            continue
        known = known or {
            flag: action
            for flag, action in _beam_actions().items()
            if beam_allowed or flag.startswith(_FILE_SYSTEM_PREFIXES)
        }
        if name not in known:
            choices = [flag for flag in (*ours, *known) if flag.startswith("--")]
            advice = suggest("--" + name.lstrip("-"), choices)
            advice = advice if advice.startswith("did") else "see --help"
            raise InputError(f"unknown flag {name}: {advice}")
        beam_words.append(word)
        wanted = known[name].nargs
        while rest and not has_value and wanted != 0 and not rest[0].startswith("--"):
            beam_words.append(rest.pop(0))
            wanted = wanted if wanted in ("*", "+") else 0
    return our_words, beam_words


def pipeline_options(flags: Sequence[str]) -> Any:
    """Parse Beam's flags into `PipelineOptions`, or raise InputError for a bad value."""
    from apache_beam.options.pipeline_options import PipelineOptions

    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            options = PipelineOptions(list(flags))
            if flags:
                options.get_all_options()
    except SystemExit:
        raise InputError(complaint.getvalue().rpartition("error: ")[2].strip()) from None
    return options


def set_up_file_systems(words: Sequence[str], flags: Sequence[str]) -> None:
    """Configure Beam's remote file systems with `flags`, if a URL such as s3://... is in use.

    `words` holds the command-line arguments or paths in which to look for a URL.
    """
    # Beam does this by itself only when it builds a pipeline, and the input is inspected before
    # that.
    if any("://" in word for word in words):
        from apache_beam.io.filesystems import FileSystems

        FileSystems.set_options(pipeline_options(flags))


def _beam_actions() -> dict[str, argparse.Action]:
    """Return the argparse action of every flag that Beam knows, by the name of the flag."""
    from apache_beam.options import pipeline_options as beam_options

    parser = beam_options._BeamArgumentParser(conflict_handler="resolve", add_help=False)
    for options in beam_options.PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    # Flink's job server has this option, and Beam's Python does not list it.
    parser.add_argument("--environment_expiration_millis")
    return {name: action for action in parser._actions for name in action.option_strings}
