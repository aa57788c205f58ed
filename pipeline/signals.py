"""How the program answers Ctrl-C, termination and a hang-up. It imports nothing that is slow."""

import os
import signal
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
INTERRUPTED = "interrupted", 130


def end_at_once() -> None:
    """While there is nothing to clean up. An import may swallow an exception, or disguise it."""
    _answer_with(_end)


def end_after_cleaning_up() -> None:
    """From now on each raises KeyboardInterrupt, so that temporary files go."""
    _answer_with(_interrupt)


def _answer_with(handler: Callable[[int, FrameType | None], None]) -> None:
    for number in ENDING_SIGNALS:
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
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
