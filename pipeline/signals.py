"""Sets how the `subsieve` command reacts to Ctrl-C, termination and a closed terminal.

The command loads this module first, so it must import nothing that is slow.
"""

import os
import signal
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
INTERRUPTED = "interrupted", 130  # the message and the exit status


def end_at_once() -> None:
    """Make Ctrl-C, SIGTERM and SIGHUP exit the process immediately.

    This is for start-up, when there is nothing to clean up. Raising KeyboardInterrupt would not be
    reliable then, because an import in progress may swallow the exception or turn it into another.
    """
    _answer_with(_end)


def end_after_cleaning_up() -> None:
    """Make Ctrl-C, SIGTERM and SIGHUP raise KeyboardInterrupt, so temporary files get removed."""
    _answer_with(_interrupt)


def _answer_with(handler: Callable[[int, FrameType | None], None]) -> None:
    """Install `handler` for Ctrl-C, termination and a hang-up.

    Ctrl-C or a hang-up that is already ignored, as under `nohup`, stays ignored.
    """
    for number in ENDING_SIGNALS:
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def _end(number: int, frame: FrameType | None) -> None:
    message, status = INTERRUPTED
    with suppress(OSError):
        os.write(2, f"subsieve: {message}\n".encode())
    os._exit(status)


def _interrupt(number: int, frame: FrameType | None) -> None:
    if number not in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # both the terminal and its shell send a hang-up
    raise KeyboardInterrupt
