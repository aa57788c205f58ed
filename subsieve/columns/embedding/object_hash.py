"""Hashes a Python object together with everything that it refers to, the same in every process.

The user's code is hashed by its bytecode, a user's module by its source files, and an installed
package by its version.

The hash of a user's function decides the name of its cache file. So any change to what is hashed
here, or to its order, makes users' existing caches unreachable.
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

# The types that are hashed by their `repr`.
PLAIN = (type(None), bool, int, float, complex, str, range, type(Ellipsis))
# A list or set on which the function calls one of these methods is taken for a log, and not hashed.
APPENDS = ("append", "extend", "add")
# References are followed to this depth, which keeps the walk within Python's recursion limit. The
# value is a guess.
_MAX_DEPTH = 60


class ObjectHasher:
    """A recursive hasher for Python objects, which visits each object once and tolerates cycles."""

    def __init__(self) -> None:
        # Maps id(value) to (value, hash). Holding the value stops Python from reusing its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}
        self._depth = 0
        # All strings that were hashed and could be the name of a variable or an attribute.
        self.names: set[str] = set()

    @property
    def visited(self) -> list[Any]:
        """The objects that have been hashed so far, apart from plain values such as numbers."""
        return [value for value, _ in self._seen.values()]

    def digest(self, value: Any) -> bytes:
        """Return the SHA-256 hash of a value and of the objects that the value refers to."""
        if type(value) is str and value.isidentifier():
            self.names.add(value)
        if type(value) in PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen and self._depth < _MAX_DEPTH:
            self._seen[id(value)] = value, b"a cycle"
            self._depth += 1
            hasher = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                hasher.update(part if isinstance(part, bytes) else self.digest(part))
            self._depth -= 1
            self._seen[id(value)] = value, hasher.digest()
        return self._seen.get(id(value), (None, b"too deep"))[1]

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield the components that a value is hashed by, such as a list's elements.

        Bytes go into the hash directly, and any other component is hashed recursively.
        """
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
            yield _module_identity(value.__name__)
        elif isinstance(value, types.FunctionType):
            yield from _function_parts(value)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, type):
            yield from _class_parts(value)
        elif not isinstance(value, logging.Logger) and value is not os.environ:
            yield from _object_parts(value)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    """Yield the values to hash in order to detect a change in `function`.

    These start with its code and closure. For a library's function, the library's version follows.
    For the user's own function, its default arguments and the globals and modules that it uses
    follow.
    """
    code, instructions = function.__code__, list(instructions_of(function.__code__))
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    closure = {name: cell.cell_contents for name, cell in cells if _is_filled(cell)}
    yield from (code, _only_read(closure, instructions, "STORE_DEREF"))
    if is_installed(code.co_filename):
        yield _module_identity(function.__module__ or "")
        return
    read = {
        instruction.argval
        for instruction in instructions
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    known = {name: function.__globals__[name] for name in sorted(read & {*function.__globals__})}
    yield _only_read(known, instructions, "STORE_GLOBAL")
    yield from (function.__defaults__, function.__kwdefaults__)
    yield [
        _module_identity(instruction.argval)
        for instruction in instructions
        if instruction.opname == "IMPORT_NAME"
    ]


def _is_filled(cell: types.CellType) -> bool:
    """Return whether the variable in a closure cell has been assigned a value."""
    return cell != types.CellType()


def instructions_of(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode instructions of a code object and of all functions nested in it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from instructions_of(inner) if isinstance(inner, types.CodeType) else ()


def _only_read(
    variables: Mapping[str, Any], instructions: list[dis.Instruction], store_opcode: str
) -> dict[str, Any]:
    """Return the variables that the bytecode `instructions` do not assign or append to.

    The others hold state, such as a count of calls or a lazily loaded model, which must not change
    a function's hash. `store_opcode` names the instruction that assigns these variables, such as
    "STORE_GLOBAL".
    """
    stored = {
        instruction.argval for instruction in instructions if instruction.opname == store_opcode
    }
    appended_to = [
        instruction.argval
        for instruction, after in itertools.pairwise(instructions)
        if after.opname in ("LOAD_METHOD", "LOAD_ATTR") and after.argval in APPENDS
    ]
    return {
        name: value
        for name, value in variables.items()
        if name not in stored and not (name in appended_to and isinstance(value, list | set))
    }


def _class_parts(kind: type) -> Iterator[Any]:
    """Yield the values to hash in order to detect a change in the class `kind`.

    For a class in the user's own code, these are its name, methods, attributes and bases. For a
    class from a library, they are its name and the library's version.
    """
    yield kind.__qualname__
    if is_user_class(kind):
        attributes = vars(kind).items()
        yield {n: v for n, v in attributes if n[:2] != "__" or isinstance(v, types.FunctionType)}
        yield kind.__bases__
    else:
        yield _module_identity(kind.__module__)


def _object_parts(value: Any) -> Iterator[Any]:
    """Yield the values to hash in order to detect a change in an object: its class and state.

    The state is usually what pickle would save. A PyTorch network is hashed by its structure,
    settings and weights.
    """
    kind, torch = type(value), sys.modules.get("torch")
    yield kind
    if torch and isinstance(value, torch.Tensor):
        yield value.detach().cpu().double().numpy().tobytes()
    elif torch and isinstance(value, torch.nn.Module):
        settings = {n: v for n, v in vars(value).items() if type(v) in PLAIN and n != "training"}
        yield from (repr(value), dict(value.state_dict()), settings)
        yield [getattr(value, name, None) for name in ("max_seq_length", "prompts")]
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, functools.cached_property):
        yield value.func
    elif isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
        yield getattr(value, "__wrapped__", None)
    elif is_user_class(kind) and isinstance(getattr(value, "__dict__", None), Mapping):
        methods = (v for base in kind.__mro__ for n, v in vars(base).items() if n == "__call__")
        codes = (method.__code__ for method in methods if isinstance(method, types.FunctionType))
        instructions = [instruction for code in codes for instruction in instructions_of(code)]
        yield _only_read(vars(value), instructions, "STORE_ATTR")
    else:
        try:
            reduce = copyreg.dispatch_table.get(kind)
            state = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # it cannot be pickled: it is or holds a lock, a socket or a file
            state = [getattr(value, "__dict__", None)]
        yield [list(part) if isinstance(part, Iterator) else part for part in state]


def is_user_class(kind: type) -> bool:
    """Return whether a class is defined in the user's code, rather than in an installed package."""
    path = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return kind.__module__ == "__main__" or (path is not None and not is_installed(path))


def is_installed(path: str) -> bool:
    """Return whether a source file belongs to an installed package or to the standard library."""
    packaged = {"site-packages", "dist-packages"} & set(Path(path).parts)
    return bool(packaged) or path.startswith((sysconfig.get_path("stdlib"), "<frozen "))


def _module_identity(name: str) -> Any:
    """Return a value to hash in order to detect a change in the module called `name`.

    That is its name for the standard library, its name and version for an installed package, and
    the source files for a user's module or package.
    """
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names:
        return name
    if files := source_files(name):
        return [path.read_bytes() for path in files]
    return [name, *map(importlib.metadata.version, _distributions().get(top, ()))]


def source_files(name: str) -> list[Path]:
    """Return the files by which the module called `name` is hashed, or [] for a library's module.

    For a module in a package, these are the files of the whole package.
    """
    top = name.partition(".")[0]
    try:
        spec = None if top in sys.stdlib_module_names else importlib.util.find_spec(top)
    except (ImportError, ValueError):
        spec = None
    if spec is None or not spec.has_location or is_installed(spec.origin or ""):
        return []
    folders = spec.submodule_search_locations
    files = [path for folder in folders or () for path in Path(folder).rglob("*.py")]
    return sorted(files) or [Path(spec.origin or "")]


_distributions = functools.cache(importlib.metadata.packages_distributions)
