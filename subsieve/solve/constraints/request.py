"""The constraints that were asked for: a budget, quotas, and a limit on similarity."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pyarrow as pa

from subsieve.columns import in_memory
from subsieve.columns.base import Field
from subsieve.columns.limiting import COST, KIND, LABEL, Costs, Labels, as_labels
from subsieve.columns.schema import folded
from subsieve.errors import InputError, option

RULES = ("equal", "data", "each")

Table = Mapping[str, tuple[int, float]]  # each value's least and most


@dataclass(frozen=True)
class Constraints:
    """It is false if there are none."""

    budget: float | None = None
    cost_column: str | None = None
    balance: str | None = None
    shares: str | Table | None = None
    max_similarity: float | None = None

    def __post_init__(self) -> None:
        if self.balance is not None and self.shares is None:
            object.__setattr__(self, "shares", "equal")

    def __bool__(self) -> bool:
        return bool(self.named())

    def named(self) -> list[str]:
        """The options that each make a constraint, of those that were given."""
        return [n for n in ("budget", "balance", "max_similarity") if getattr(self, n) is not None]

    @property
    def by_rule(self) -> bool:
        """Whether the quotas follow from k."""
        return isinstance(self.shares, str)

    def fields(self) -> dict[str, Field]:
        fields: dict[str, Field] = {}
        if self.cost_column is not None:
            fields[COST] = Costs(self.cost_column)
        if self.balance is not None:
            fields |= {KIND: Labels(self.balance, True), LABEL: Labels(self.balance)}
        return fields

    def parameters(self) -> dict[str, Any]:
        """For the report."""
        return vars(self) | {"shares": "table" if isinstance(self.shares, Mapping) else self.shares}


def parse_shares(given: Any) -> str | Table:
    if isinstance(given, str) and given in RULES:
        return given
    quotas: dict[str, tuple[int, float]] = {}
    for value, least, most in _lines(given):
        label = as_labels(pa.array([value]))[0].as_py()
        if label in quotas:
            raise InputError(f"{option('shares')} lists {label!r} twice")
        low, high = _count(label, least, 0), _count(label, most, math.inf)
        if low > high:
            raise InputError(
                f"{option('shares')} asks for at least {low:,} and at most {high:,} of {label!r}"
            )
        quotas[label] = int(low), high
    return quotas


def _lines(given: Any) -> list[tuple[Any, ...]]:
    """From a mapping of each value to (least, most), from such triples, or from a table."""
    wrong = InputError(
        f"{option('shares')} must be 'equal', 'data', 'each', or a table of value, least and most, "
        f"not {repr(given)[:60]}"
    )
    if isinstance(given, Mapping) and not {"least", "most"} <= given.keys():
        given = [(v, *own) if isinstance(own, list | tuple) else () for v, own in given.items()]
    if isinstance(given, list | tuple) and all(isinstance(line, list | tuple) for line in given):
        if any(len(line) != 3 for line in given):
            raise wrong
        return [tuple(line) for line in given]
    if isinstance(given, str | Real) or (table := in_memory.as_table(given)).num_columns != 3:
        raise wrong
    names = [folded(name) for name in table.column_names]
    order = [0, 1, 2]
    if {"least", "most"} <= {*names}:
        order.sort(key=lambda i: {"least": 1, "most": 2}.get(names[i], 0))
    return list(zip(*(table.column(i).to_pylist() for i in order), strict=True))


def _count(label: str, cell: Any, default: float) -> float:
    """An empty cell sets no limit."""
    try:
        number = math.nan if cell is None or not str(cell).strip() else float(cell)
    except (TypeError, ValueError):
        number = -1.0
    if math.isnan(number) or number == default:
        return default
    if number < 0 or not number.is_integer():
        raise InputError(f"{option('shares')} gives {label!r} {cell!r}, which is no count of rows")
    return int(number)
