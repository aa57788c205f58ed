"""Telling Beam's flags from ours and from typos, which Beam itself would pass over in silence."""

import argparse
import contextlib
import io
import re
from collections.abc import Collection, Sequence
from typing import Any

from subsieve.errors import InputError, suggest

_OF_FILE_SYSTEMS = ("--s3_", "--hdfs_", "--azure_", "--blob_")


def split_flags(
    words: Sequence[str], ours: Collection[str], beam_allowed: bool
) -> tuple[list[str], list[str]]:
    """Our words, and Beam's flags with their values. Those of file systems are always allowed."""
    own: list[str] = []
    beams: list[str] = []
    known: dict[str, argparse.Action] = {}
    rest = list(words)
    while rest:
        word = rest.pop(0)
        name, has_value, _ = word.partition("=")
        if word == "--":
            return [*own, word, *rest], beams
        if name in ours or not re.fullmatch(r"--?[A-Za-z][\w.-]*", name):
            own.append(word)
            continue
        known = known or {
            flag: action
            for flag, action in _beam_actions().items()
            if beam_allowed or flag.startswith(_OF_FILE_SYSTEMS)
        }
        if name not in known:
            choices = [flag for flag in (*ours, *known) if flag.startswith("--")]
            advice = suggest("--" + name.lstrip("-"), choices)
            advice = advice if advice.startswith("did") else "see --help"
            raise InputError(f"unknown flag {name}: {advice}")
        beams.append(word)
        wanted = known[name].nargs
        while rest and not has_value and wanted != 0 and not rest[0].startswith("--"):
            beams.append(rest.pop(0))
            wanted = wanted if wanted in ("*", "+") else 0
    return own, beams


def pipeline_options(flags: Sequence[str]) -> Any:
    """Beam's options, with a bad value as an InputError."""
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
    """Give Beam's file systems their flags, if a word names a remote path.

    Beam does so only once it builds a pipeline, and the input is looked at before.
    """
    if any("://" in word for word in words):
        from apache_beam.io.filesystems import FileSystems

        FileSystems.set_options(pipeline_options(flags))


def _beam_actions() -> dict[str, argparse.Action]:
    from apache_beam.options import pipeline_options as beam_options

    parser = beam_options._BeamArgumentParser(conflict_handler="resolve", add_help=False)
    for options in beam_options.PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    # Flink's job server has this option, and Beam's Python does not list it.
    parser.add_argument("--environment_expiration_millis")
    return {name: action for action in parser._actions for name in action.option_strings}
