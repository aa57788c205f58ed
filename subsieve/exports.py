"""Lazy imports for the public names of a package, for use in its `__init__.py`.

They avoid a deadlock. A Beam worker unpickles objects on several threads at once. A thread that
imports a module locks the module first and its package second. A package that imported its modules
in `__init__.py` would take the two locks in the opposite order.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def on_demand(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a `__getattr__` function for a package, which imports each name on first use.

    `modules` maps each public name to the module that defines it, relative to `package`.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return find
