"""The rows of --against: a row of the input that matches one of them is a leak."""

import threading
from collections.abc import Callable
from typing import Any

from subsieve.base.rows import Rows
from subsieve.geometry.likeness import Likeness, Nearest


class Against:
    """Each process indexes the `rows` once, when it first looks among them."""

    _lock = threading.Lock()

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._finders: dict[Likeness, Callable[[Any], Nearest]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Against, (self.rows,)

    def nearest(self, likeness: Likeness, x: Any) -> Nearest:
        with self._lock:
            if likeness not in self._finders:
                self._finders[likeness] = likeness.finder(likeness.features(self.rows))
        return self._finders[likeness](x)
