"""A hash of a function and of all that it refers to, which is the same in every process.

The user's own code counts by its bytecode, and an installed package's by its version. Where that
leaves a doubt, the hash changes: a needless miss costs time, but a stale vector is wrong.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.metadata
import importlib.util
import itertools
import logging
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, range, type(Ellipsis))
_APPENDS = ("append", "extend", "add")
_DEEPEST = 60


def fingerprint(function: Any) -> str:
    return _Walk().digest(function).hex()


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, bytes]] = {}  # with the value, so that its id stays taken
        self._depth = 0

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen and self._depth < _DEEPEST:
            self._seen[id(value)] = value, b"a cycle"
            self._depth += 1
            own = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                own.update(part if isinstance(part, bytes) else self.digest(part))
            self._depth -= 1
            self._seen[id(value)] = value, own.digest()
        return self._seen.get(id(value), (None, b"too deep"))[1]

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, bytes | bytearray):
            yield hashlib.sha256(value).digest()
        elif isinstance(value, np.ndarray):
            yield from (str(value.dtype), value.shape)
            yield value.tolist() if value.dtype.hasobject else value.tobytes()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, Set):
            yield from sorted(map(self.digest, value))
        elif isinstance(value, dict | types.MappingProxyType):
            yield from list(value.items())
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, types.ModuleType):
            yield _of_module(value.__name__)
        elif isinstance(value, types.FunctionType):
            yield from _of_function(value)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, type):
            yield from _of_class(value)
        elif not isinstance(value, logging.Logger) and value is not os.environ:
            yield from _of_object(value)


def _of_function(function: types.FunctionType) -> Iterator[Any]:
    code, steps = function.__code__, list(_instructions(function.__code__))
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    closure = {name: cell.cell_contents for name, cell in cells if _is_filled(cell)}
    yield from (code, _only_read(closure, steps, "STORE_DEREF"))
    if _is_installed(code.co_filename):
        yield _of_module(function.__module__ or "")
        return
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    known = {name: function.__globals__[name] for name in sorted(read & {*function.__globals__})}
    yield _only_read(known, steps, "STORE_GLOBAL")
    yield from (function.__defaults__, function.__kwdefaults__)
    yield [_of_module(step.argval) for step in steps if step.opname == "IMPORT_NAME"]


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, types.CodeType) else ()


def _only_read(
    variables: Mapping[str, Any], steps: list[dis.Instruction], store: str
) -> dict[str, Any]:
    """Without those that the steps write, such as a count of calls or a model that they load."""
    stored = {step.argval for step in steps if step.opname == store}
    grown = [
        step.argval
        for step, after in itertools.pairwise(steps)
        if after.opname in ("LOAD_METHOD", "LOAD_ATTR") and after.argval in _APPENDS
    ]
    return {
        name: value
        for name, value in variables.items()
        if name not in stored and not (name in grown and isinstance(value, list | set))
    }


def _of_class(kind: type) -> Iterator[Any]:
    yield kind.__qualname__
    if _is_own(kind):
        own = vars(kind).items()
        yield {n: v for n, v in own if n[:2] != "__" or isinstance(v, types.FunctionType)}
        yield kind.__bases__
    else:
        yield _of_module(kind.__module__)


def _of_object(value: Any) -> Iterator[Any]:
    """Its class, and its state as pickle would take it. A network counts by its weights."""
    kind, torch = type(value), sys.modules.get("torch")
    yield kind
    if torch and isinstance(value, torch.Tensor):
        yield value.detach().cpu().double().numpy().tobytes()
    elif torch and isinstance(value, torch.nn.Module):
        settings = {n: v for n, v in vars(value).items() if type(v) in _PLAIN and n != "training"}
        yield from (repr(value), dict(value.state_dict()), settings)
        yield [getattr(value, name, None) for name in ("max_seq_length", "prompts")]
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, functools.cached_property):
        yield value.func
    elif isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
        yield getattr(value, "__wrapped__", None)
    elif _is_own(kind) and isinstance(getattr(value, "__dict__", None), Mapping):
        methods = (v for base in kind.__mro__ for n, v in vars(base).items() if n == "__call__")
        codes = (each.__code__ for each in methods if isinstance(each, types.FunctionType))
        steps = [step for code in codes for step in _instructions(code)]
        yield _only_read(vars(value), steps, "STORE_ATTR")
    else:
        try:
            reduce = copyreg.dispatch_table.get(kind)
            state = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # a lock, a socket or a file, or what holds one
            state = [getattr(value, "__dict__", None)]
        yield [list(part) if isinstance(part, Iterator) else part for part in state]


def _is_own(kind: type) -> bool:
    path = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return kind.__module__ == "__main__" or (path is not None and not _is_installed(path))


def _is_installed(path: str) -> bool:
    packaged = {"site-packages", "dist-packages"} & set(Path(path).parts)
    return bool(packaged) or path.startswith((sysconfig.get_path("stdlib"), "<frozen "))


def _of_module(name: str) -> Any:
    """The version of an installed package, or the source of the user's own module or package."""
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names:
        return name
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        spec = None
    if spec is None or not spec.has_location or _is_installed(spec.origin or ""):
        return [name, *map(importlib.metadata.version, _distributions().get(top, ()))]
    folders = spec.submodule_search_locations
    files = [path for folder in folders or () for path in Path(folder).rglob("*.py")]
    return [path.read_bytes() for path in sorted(files) or [Path(spec.origin or "")]]


_distributions = functools.cache(importlib.metadata.packages_distributions)
