"""A replacement for the module `scipy.sparse` that imports scipy only when it is needed.

The import takes a tenth of a second, which a run on dense data can save. Write
`from subsieve.base import sparse as sp`, and use `sp` as you would use `scipy.sparse`.
"""

import importlib
from typing import Any


def issparse(value: Any) -> bool:
    """Return whether `value` is a scipy sparse array or matrix, without importing scipy."""
    return hasattr(type(value), "tocsr")


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module("scipy.sparse"), name)
