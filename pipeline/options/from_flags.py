"""Turns the parsed flags of a command into a `FileRequest`, so that no later step needs flags."""

import argparse

from subsieve.command.options.request import FileRequest
from subsieve.features.side_rows import SIDE_NAMES
from subsieve.plan.options import KEYWORDS
from subsieve.readers import ReadOptions


def request_from_flags(args: argparse.Namespace) -> FileRequest:
    """Return the request that the flags of a command describe.

    A flag that the command does not have counts as not given.
    """
    flags = {name: value for name, value in vars(args).items() if value is not None}
    assignments = flags.pop("assignments", None)
    reading = ReadOptions(
        format=args.format,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=_yes_or_no(args.header),
        skip_rows=args.skip_rows,
        sheet=args.sheet,
        quoting=_yes_or_no(args.quoting),
    )
    return FileRequest(
        args.inputs,
        flags.get("k"),
        flags.get("objective"),
        options={name: flags[name] for name in KEYWORDS if name in flags},
        reading=reading,
        sides={name: flags[name] for name in SIDE_NAMES if name in flags},
        group_by=flags.get("group_by"),
        assignments=assignments,
        bad_rows=flags.get("bad_rows"),
        quiet=flags.get("quiet", False),
    )


def _yes_or_no(word: str | None) -> bool | None:
    return None if word is None else word == "yes"
