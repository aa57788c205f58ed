"""The entry point. It answers signals before it imports anything that is slow."""

import sys
from collections.abc import Sequence

from subsieve.command import signals


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 for bad options or input, 130 after Ctrl-C, and else 1.

    Without `argv` it acts as the program: it sets up logging and signals, and may end the process.
    """
    if argv is None:
        signals.end_at_once()
    from subsieve.command.commands.dispatch import dispatch

    return dispatch(list(sys.argv[1:] if argv is None else argv), is_program=argv is None)
