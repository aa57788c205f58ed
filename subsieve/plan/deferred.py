"""Values that are loaded where they are used."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """A value that each process loads when it first needs it, so that only `load` is shipped."""

    _loaded: "OrderedDict[str, Any]" = OrderedDict()  # noqa: RUF012
    _lock = threading.RLock()
    _KEPT = 5  # workers outlive jobs

    def __init__(self, load: Callable[[], T]) -> None:
        self._load, self._token = load, uuid.uuid4().hex

    def __call__(self) -> T:
        with self._lock:
            if self._token not in self._loaded:
                self._loaded[self._token] = self._load()
            self._loaded.move_to_end(self._token)
            if len(self._loaded) > self._KEPT:
                self._loaded.popitem(last=False)
            value: T = self._loaded[self._token]
            return value
