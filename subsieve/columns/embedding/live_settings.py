"""Finds the settings of a user's function that neither its code nor its source files show.

For example, a function reads `settings.LETTERS`, and argparse or a notebook's cell assigns that
variable. `ObjectHasher` hashes the module `settings` by its file, which stays the same. This module
hashes the variable's current value. It does the same for attributes that `ObjectHasher` leaves out,
such as those of a function.

Code can reach a module under any alias, so a variable counts if any of the code mentions its name.
"""

import contextlib
import contextvars
import dis
import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from subsieve.columns.embedding.module_source import unchanged_names
from subsieve.columns.embedding.object_hash import (
    APPENDS,
    PLAIN,
    ObjectHasher,
    instructions_of,
    is_installed,
    is_user_class,
    source_files,
)

# Code that mentions one of these may read variables whose names it computes.
_READS_ANY_NAME = frozenset(["getattr", "vars", "globals", "__dict__"])

# A variable is known by the `id` of the object that owns it, and by its name.
_Key = tuple[int, str]


class _Variable(NamedTuple):
    """A variable of a module, or an attribute of another object, with its current value."""

    owner: Any
    name: str
    value: Any

    @property
    def key(self) -> _Key:
        return id(self.owner), self.name


def hash_live_settings(hasher: ObjectHasher) -> list[tuple[str, bytes]]:
    """Return the name and the hash of each setting that `hasher` has not seen yet.

    `hasher` must have just hashed the user's function.
    """
    hashed_files = _files_of_modules(hasher.visited)
    owners: list[Any] = []  # the objects whose variables may be settings
    state: set[_Key] = set()  # the variables that the code itself changes
    found: dict[_Key, bytes] = {}
    examined = 0  # how many of the hasher's objects have been looked at
    while True:  # a setting may be a function or a module that leads to further settings
        fresh = hasher.visited[examined:]
        examined += len(fresh)
        owners += filter(_may_own_settings, fresh)
        for function in filter(_is_user_function, fresh):
            state.update(_changed_by(function))
            for module in _modules_used_by(function, hasher.names):
                hasher.digest(module)
        variables = (variable for owner in owners for variable in _variables(owner, hasher.names))
        new = [v for v in variables if v.key not in found and v.key not in state]
        if not (new or fresh):
            break
        # Functions come first, because they tell which of the other variables are only state.
        code = [v for v in new if isinstance(v.value, types.FunctionType | types.ModuleType)]
        found |= {v.key: hasher.digest(v.value) for v in code or new}

    covered: set[_Key] = set()  # the variables that the hash of their module's file stands for
    for module in filter(_is_user_module, owners):
        if Path(vars(module).get("__file__") or "") in hashed_files:
            wanted = {name for owner, name in found if owner == id(module)}
            covered.update((id(module), name) for name in unchanged_names(module, wanted))
    ignored = state | covered
    return [(key[1], digest) for key, digest in found.items() if key not in ignored]


def _files_of_modules(values: list[Any]) -> set[Path]:
    """Return the source files that `ObjectHasher` reads when it hashes these values."""
    names = {value.__name__ for value in values if isinstance(value, types.ModuleType)}
    names.update(name for f in filter(_is_user_function, values) for name in _imported_names(f))
    return {path for name in names for path in source_files(name)}


def _may_own_settings(value: Any) -> bool:
    """Return whether `value` is of a kind whose variables `ObjectHasher` does not see in full."""
    if isinstance(value, list | tuple | dict | set):
        return hasattr(value, "__dict__")  # only a subclass can have attributes
    is_code = _is_user_module(value) or _is_user_function(value)
    return is_code or _is_network(value) or isinstance(value, contextvars.ContextVar)


def _variables(owner: Any, mentioned: set[str]) -> Iterator[_Variable]:
    """Yield the variables of `owner` that `ObjectHasher` leaves out, and that the code may read."""
    if isinstance(owner, contextvars.ContextVar):
        with contextlib.suppress(LookupError):
            yield _Variable(owner, owner.name, owner.get())
    elif _is_network(owner):
        yield from _layer_settings(owner)
    else:
        reads_any = not _READS_ANY_NAME.isdisjoint(mentioned)
        for name, value in sorted(vars(owner).items()):
            is_code = callable(value) or isinstance(value, types.ModuleType)
            is_public_data = not (is_code or name.startswith("_"))
            if not name.startswith("__") and (name in mentioned or (reads_any and is_public_data)):
                yield _Variable(owner, name, value)


def _layer_settings(network: Any) -> Iterator[_Variable]:
    """Yield the settings and the classes of those layers of a PyTorch network that the user wrote.

    `ObjectHasher` has seen the network's weights, its own class, and its own plain settings.
    """
    for layer in network.modules():
        if is_user_class(type(layer)):
            if layer is not network:
                yield _Variable(layer, "__class__", type(layer))
            for name, value in sorted(vars(layer).items()):
                is_seen = layer is network and type(value) in PLAIN
                if not (name.startswith("_") or name == "training" or is_seen):
                    yield _Variable(layer, name, value)


def _is_network(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def _is_user_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and not is_installed(value.__code__.co_filename)


def _is_user_module(value: Any) -> bool:
    """Return whether `value` is a module that is not part of Python or of an installed package."""
    if not isinstance(value, types.ModuleType):
        return False
    if file := vars(value).get("__file__"):
        return not is_installed(file)
    if folders := list(vars(value).get("__path__", ())):  # a package without an __init__.py
        return not all(map(is_installed, folders))
    top = value.__name__.partition(".")[0]
    return top not in sys.stdlib_module_names and not is_installed(
        getattr(sys.modules.get(top), "__file__", None) or ""
    )


def _imported_names(function: types.FunctionType) -> Iterator[str]:
    """Yield the full name of each module that a user's function imports inside its body."""
    steps, package = _steps(function.__code__), function.__globals__.get("__package__")
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with contextlib.suppress(ImportError):
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield name
                # In `from package import settings`, the imported name may be a module too.
                yield from (f"{name}.{member}" for member in members.argval or ())


def _modules_used_by(
    function: types.FunctionType, mentioned: set[str]
) -> Iterator[types.ModuleType]:
    """Yield the user's modules that a function reaches without holding them in a variable."""
    names = [*_imported_names(function)]
    for name in names:
        # Importing now gives the same fingerprint before and after the function's first call. If
        # the import fails, the function will report that when it is called.
        with contextlib.suppress(Exception):
            if source_files(name):
                importlib.import_module(name)
    used = {step.argval for step in _steps(function.__code__) if isinstance(step.argval, str)}
    if "globals" in used:
        names.append(function.__module__)
    if used & {"import_module", "__import__"} or {"sys", "modules"} <= used:
        names += sorted(mentioned)
    yield from filter(_is_user_module, (sys.modules[n] for n in names if n in sys.modules))


def _changed_by(function: types.FunctionType) -> Iterator[_Key]:
    """Yield the `_Variable.key` of each variable that a user's function assigns or appends to.

    Such a variable holds state, such as a count of calls or a lazily loaded model.
    """
    module, steps = sys.modules.get(function.__module__), _steps(function.__code__)
    visible = sys.modules | function.__globals__
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            visible[name] = cell.cell_contents
    for step, second, third in zip(steps, steps[1:], [*steps[2:], steps[-1]], strict=False):
        if step.opname == "STORE_GLOBAL":
            yield id(module), step.argval
        elif step.opname.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            owner = visible.get(step.argval)
            if step.opname == "LOAD_GLOBAL" and _appends(second, owner):  # name.append(...)
                yield id(module), step.argval
            elif second.opname == "STORE_ATTR":  # owner.name = ...
                yield id(owner), second.argval
            elif second.opname == "COPY" and third.opname == "LOAD_ATTR":  # owner.name += ...
                yield id(owner), third.argval
            elif second.opname == "LOAD_ATTR" and _appends(
                third, getattr(owner, "__dict__", {}).get(second.argval)
            ):  # owner.name.append(...)
                yield id(owner), second.argval


def _appends(step: dis.Instruction, value: Any) -> bool:
    """Return whether `step` looks up a method that adds to `value`, and that is a list or a set."""
    return isinstance(value, list | set) and step.opname[:4] == "LOAD" and step.argval in APPENDS


@functools.lru_cache(maxsize=256)
def _steps(code: types.CodeType) -> list[dis.Instruction]:
    """Return the bytecode instructions of `code`, without those that only extend an argument."""
    return [step for step in instructions_of(code) if step.opname != "EXTENDED_ARG"]
