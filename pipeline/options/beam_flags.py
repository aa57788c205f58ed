"""Telling Beam's flags from ours and from typos, which Beam itself would pass over in silence."""

import argparse
import contextlib
import io
import re
from collections.abc import Collection, Sequence
from typing import Any

from subsieve.errors import InputError, suggest


def split_flags(
    words: Sequence[str], ours: Collection[str], beam_allowed: bool
) -> tuple[list[str], list[str]]:
    """Our words, and Beam's flags with their values."""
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
        known = known or (_beam_actions() if beam_allowed else {})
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
            options.get_all_options()
    except SystemExit:
        raise InputError(complaint.getvalue().rpartition("error: ")[2].strip()) from None
    return options


def _beam_actions() -> dict[str, argparse.Action]:
    from apache_beam.options import pipeline_options as beam_options

    parser = beam_options._BeamArgumentParser(conflict_handler="resolve", add_help=False)
    for options in beam_options.PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    return {name: action for action in parser._actions for name in action.option_strings}
