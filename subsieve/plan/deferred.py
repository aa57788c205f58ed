"""`Deferred`, which lets a job refer to a large value, such as a test set, without carrying it."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """A function that returns a large value, which each process loads when it first needs it.

    Pickling a `Deferred` sends only the function `load` to a worker, and not the value. All copies
    in one process share the loaded value.
    """

    _loaded: "OrderedDict[str, Any]" = OrderedDict()  # noqa: RUF012
    _lock = threading.RLock()
    # A worker can outlive its job, so only the values that were used last are kept. Five is enough
    # for one value for each field of `SideRows`.
    _KEPT = 5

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
