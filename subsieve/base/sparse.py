"""scipy.sparse, imported only once sparse data is met, since that takes a tenth of a second."""

import importlib
from typing import Any


def issparse(value: Any) -> bool:
    return hasattr(type(value), "tocsr")


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module("scipy.sparse"), name)
