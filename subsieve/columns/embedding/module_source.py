"""Tells whether a module's variable still has the value that the module's source file gives it."""

import ast
import contextlib
import sys
import types
from pathlib import Path
from typing import Any

from subsieve.columns.embedding.object_hash import ObjectHasher, source_files


def unchanged_names(module: types.ModuleType, wanted: set[str]) -> set[str]:
    """Return those of the `wanted` variables whose values follow from the module's file alone.

    Examples are `SIZE = 3` while SIZE is still 3, a plain function, and an import from a library.
    A computed value, such as `SIZE = int(sys.argv[1])`, is never among them.
    """
    try:
        tree = ast.parse(Path(module.__file__ or "").read_bytes())
    except (OSError, SyntaxError, ValueError):
        return set()
    codes, values = compile(tree, "", "exec", dont_inherit=True).co_consts, vars(module)
    submodules = {n for n in wanted if sys.modules.get(f"{module.__name__}.{n}", ...) is values[n]}
    return submodules | {
        name
        for statement in tree.body
        for name in _bound_names(statement) & wanted
        if _gives(statement, name, values[name], codes)
    }


def _bound_names(statement: ast.stmt) -> set[str]:
    """Return the variables that a simple statement at the top level of a module assigns."""
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return {name}
        case ast.FunctionDef(name=name):
            return {name}
        case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
            return {alias.asname or alias.name.partition(".")[0] for alias in aliases}
    return set()


def _gives(statement: ast.stmt, name: str, value: Any, codes: tuple[Any, ...]) -> bool:
    """Return whether `statement` is sure to assign `value` to the variable called `name`.

    `codes` holds the compiled code of the functions in the statement's file.
    """
    match statement:
        case ast.Assign(value=written) | ast.AnnAssign(value=written) if written:
            return _is_literal(written, value)
        case ast.FunctionDef(args=arguments) if isinstance(value, types.FunctionType):
            defaults = [*arguments.defaults, *filter(None, arguments.kw_defaults)]
            values = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            is_same = value.__name__ == name and value.__code__ in codes
            return is_same and _is_literal(ast.List(defaults), values)
        case ast.Import(names=aliases):
            paths = (a.name if a.asname else a.name.partition(".")[0] for a in aliases)
            return any(sys.modules.get(path) is value for path in paths)
        case ast.ImportFrom(module=origin, names=aliases):
            imported = next(a.name for a in aliases if name == (a.asname or a.name))
            if isinstance(value, types.ModuleType):
                return value.__name__.rpartition(".")[2] == imported
            if origin and not statement.level and not source_files(origin):  # from a library
                return callable(value) and getattr(sys.modules.get(origin), imported, None) is value
    return False


def _is_literal(written: ast.expr, value: Any) -> bool:
    """Return whether an expression is a literal, such as 3 or ["a", "b"], that equals `value`."""
    with contextlib.suppress(ValueError, TypeError):
        return ObjectHasher().digest(ast.literal_eval(written)) == ObjectHasher().digest(value)
    return False
