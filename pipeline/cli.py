"""The entry point of the `subsieve` command.

It sets up the handling of Ctrl-C first, and only then imports the modules that are slow to load.
"""

import sys
from collections.abc import Sequence

from subsieve.command import signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `subsieve` command with the arguments `argv`, and return the exit status.

    The status is 0 on success, 2 for bad options or input, 130 after Ctrl-C, and otherwise 1.
    Without `argv`, it reads `sys.argv` and acts as the whole program: it sets up logging and signal
    handlers, and may end the process.
    """
    if argv is None:
        signals.end_at_once()
    from subsieve.command.commands.dispatch import dispatch

    return dispatch(list(sys.argv[1:] if argv is None else argv), is_program=argv is None)
