"""A guard that stops other packages from changing the logging set-up of the user's program."""

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def preserve_root_logger() -> Iterator[None]:
    """Prevent code in this `with` block from implicitly adding a handler to the root logger.

    Some packages call functions such as `logging.info`, which add a permanent handler if the root
    logger has none. A temporary handler that does nothing prevents that.
    """
    root, guard = logging.getLogger(), logging.NullHandler()
    root.addHandler(guard)
    try:
        yield
    finally:
        root.removeHandler(guard)
