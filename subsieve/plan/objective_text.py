"""Parses the text of --objective into an `Objective`, and spells an objective as flags again.

The text is a name such as "graph-cut", the user's own code such as "my_module:score", or a weighted
sum with options in brackets, such as "graph-cut(vector=a) + 2*coverage".
"""

import ast
import dataclasses
import importlib
import re
from collections.abc import Mapping
from typing import Any

from subsieve.errors import InputError, option, spelled_as_keywords, suggest
from subsieve.goals.registry import all_objectives
from subsieve.objectives.base import Mixture, Objective
from subsieve.objectives.custom import SetFunction
from subsieve.objectives.task import Task

_QUOTED = r"""'[^']*'|"[^"]*\""""
# One term of a sum: an optional weight, a name, optional options in brackets, and "+" or the end.
_TERM = re.compile(
    rf"""\s*(?:(?P<weight>[\d.]+(?:[eE][-+]?\d+)?)\s*\*\s*)?
        (?P<name>[\w.:-]+)\s*
        (?:\((?P<options>(?:{_QUOTED}|\([^()]*\)|[^()'"])*)\))?
        \s*(?:\+(?=.*\S)|$)""",
    re.VERBOSE,
)
# One name=value in a term's brackets. The value may be quoted, or be a tuple or a list.
_OPTION = re.compile(
    rf"\s*([\w-]+)\s*=\s*({_QUOTED}|\([^()]*\)|\[[^\[\]]*\]|[^,]*?)\s*(?:,|$)",
)
# These options name columns, so a value such as 2024 stays text.
_NAMING_COLUMNS = ("vector", "columns", "items", "score_column", "label")


def parse_objective(text: str, shared: Mapping[str, Any]) -> Objective:
    """Return the objective that a text such as "graph-cut(vector=a) + 2*coverage" describes.

    `shared` holds options that were given outside the text, such as --similarity. Each goes to
    every term that has such an option and does not set it in its brackets. Raise InputError if the
    text is malformed, or if no term takes one of the shared options.
    """
    terms: list[tuple[float, Objective]] = []
    unused, at = set(shared), 0
    while at < len(text) or not terms:
        found = _TERM.match(text, at)
        if not found:
            raise InputError(
                f"cannot read the objective {text!r}: write a name such as graph-cut, or a sum "
                "such as 'graph-cut(vector=image) + 0.5*coverage(items=tags)'"
            )
        objective, taken = _build_term(
            found["name"], _parse_options(found["options"] or ""), shared
        )
        if found["weight"]:
            objective = _literal(found["weight"]) * objective
        terms += objective.terms()
        unused, at = unused - taken, found.end()
    for name in sorted(unused):
        raise InputError(f"{option(name)} does not apply to {text}")
    return terms[0][1] if len(terms) == 1 and terms[0][0] == 1 else Mixture(tuple(terms))


def written_options(text: str) -> set[str]:
    """Return the option names in an objective's text: {"gamma"} for "graph-cut(gamma=2)"."""
    return {name for term in _TERM.finditer(text) for name in _parse_options(term["options"] or "")}


def _build_term(
    name: str, written: dict[str, Any], shared: Mapping[str, Any]
) -> tuple[Objective, set[str]]:
    """Build one objective of a sum that the user wrote as text, such as "a(gamma=2) + b".

    Return the objective, and the names of the `shared` options that it accepts.

    Args:
        name: The objective's name, such as "a".
        written: The options in brackets after that name. They take precedence over `shared`.
        shared: The options that the user gave outside the text, for all objectives in the sum.
    """
    if ":" in name:
        return _import_objective(name, written), set()
    objective_class: Any = all_objectives().get(name)
    if objective_class is None:
        raise InputError(f"unknown objective {name!r}: {suggest(name, all_objectives())}")
    known = [spec.name for spec in dataclasses.fields(objective_class)]
    for unknown in written.keys() - known:
        raise InputError(f"{name} has no option {unknown!r}: {suggest(unknown, known)}")
    taken = {key: value for key, value in shared.items() if key in known}
    with spelled_as_keywords(written):
        return objective_class(**taken | written), set(taken)


def _import_objective(name: str, options: dict[str, Any]) -> Objective:
    """Import the user's function, class or objective "module:attribute", as an `Objective`."""
    module, _, attribute = name.partition(":")
    try:
        loaded = importlib.import_module(module)
    except (ImportError, SyntaxError, ValueError, TypeError) as error:
        raise InputError(f"cannot import {module!r} for the objective {name}: {error}") from None
    found = getattr(loaded, attribute, None)
    if found is None:
        public = [other for other in dir(loaded) if not other.startswith("_")]
        raise InputError(f"{module} has no {attribute!r}: {suggest(attribute, public)}")
    if isinstance(found, Objective) and not options:
        return found
    if not callable(found):
        raise InputError(f"{name} must be a function of rows, a SetFunction class or an objective")
    try:
        if isinstance(found, type) and issubclass(found, Objective):
            return found(**options)
        return SetFunction(found, **options)
    except TypeError as error:
        raise InputError(f"cannot build {name}: {error}") from None


def _parse_options(text: str) -> dict[str, Any]:
    """Return the options in a text such as "vector=a, gamma=0.5" as a dict."""
    options, at = {}, 0
    while text[at:].strip():
        found = _OPTION.match(text, at)
        if not found:
            raise InputError(f"cannot read the option {text[at:].strip()!r}: write name=value")
        name, value = found[1].replace("-", "_"), _literal(found[2])
        is_name = name in _NAMING_COLUMNS and not isinstance(value, str | list | tuple)
        options[name], at = found[2] if is_name else value, found.end()
    return options


def _literal(text: str) -> Any:
    """Return the value of a Python literal, "true" or "false". Return any other text unchanged."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def objective_flags(task: Task) -> list[str]:
    """Return the words that ask for this objective, with its options, on the command line."""
    specs: Any = dataclasses.fields(task) if dataclasses.is_dataclass(task) else ()
    changed = {s.name: getattr(task, s.name) for s in specs if getattr(task, s.name) != s.default}
    if not specs or changed.keys() & {"parts", "vector", "columns", "item_weights", "by_cost"}:
        return ["--objective", task.describe()]
    flags = [[f"--{n.replace('_', '-')}", *[str(v)] * (v is not True)] for n, v in changed.items()]
    return ["--objective", task.name, *(word for flag in flags for word in flag)]
