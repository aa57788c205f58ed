"""The constraints that were asked for: a budget, quotas, and a limit on similarity."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pyarrow as pa

from subsieve.columns import in_memory
from subsieve.columns.base import Field
from subsieve.columns.limiting import COST, KIND, LABEL, CostField, QuotaGroupField, as_labels
from subsieve.columns.schema import folded
from subsieve.errors import InputError, option

RULES = ("equal", "data", "each")

Table = Mapping[str, tuple[float, float]]  # each value's least and most


@dataclass(frozen=True)
class RequestedConstraints:
    """It is false if there are none."""

    budget: float | None = None
    cost_column: str | None = None
    balance: str | None = None
    shares: str | Table | None = None
    balance_by: str | None = None
    max_similarity: float | None = None

    def __post_init__(self) -> None:
        if self.balance is not None and self.shares is None:
            object.__setattr__(self, "shares", "equal")
        if self.by_cost and self.budget is None:
            raise InputError(
                f"{option('balance_by', 'cost')} needs {option('budget')}, to share out"
            )
        if isinstance(self.shares, Mapping) and not self.by_cost:
            _require_counts(self.shares)

    def __bool__(self) -> bool:
        return bool(self.named())

    def named(self) -> list[str]:
        """The options that each make a constraint, of those that were given."""
        return [n for n in ("budget", "balance", "max_similarity") if getattr(self, n) is not None]

    @property
    def by_rule(self) -> bool:
        """Whether the quotas follow from k."""
        return isinstance(self.shares, str) and not self.by_cost

    @property
    def by_cost(self) -> bool:
        """Whether the shares are of the budget."""
        return self.balance_by == "cost"

    def fields(self) -> dict[str, Field]:
        fields: dict[str, Field] = {}
        if self.cost_column is not None:
            fields[COST] = CostField(self.cost_column)
        if self.balance is not None:
            fields |= {
                KIND: QuotaGroupField(self.balance, True),
                LABEL: QuotaGroupField(self.balance),
            }
        return fields

    def parameters(self) -> dict[str, Any]:
        """For the report."""
        return vars(self) | {"shares": "table" if isinstance(self.shares, Mapping) else self.shares}


def check_balance_by(name: Any) -> str:
    if name not in ("rows", "cost"):
        raise InputError(f"{option('balance_by')} must be rows or cost, not {name!r}")
    return str(name)


def parse_shares(given: Any) -> str | Table:
    if isinstance(given, str) and given in RULES:
        return given
    quotas: dict[str, tuple[float, float]] = {}
    for value, least, most in _lines(given):
        label = as_labels(pa.array([value]))[0].as_py()
        if label in quotas:
            raise InputError(f"{option('shares')} lists {label!r} twice")
        low, high = _amount(label, least, 0), _amount(label, most, math.inf)
        if low > high:
            raise InputError(
                f"{option('shares')} asks for at least {low:,.12g} and at most {high:,.12g} of "
                f"{label!r}"
            )
        quotas[label] = low, high
    return quotas


def _lines(given: Any) -> list[tuple[Any, ...]]:
    """From a mapping of each value to (least, most), from such triples, or from a table.

    One number for a value is both its least and its most.
    """
    wrong = InputError(
        f"{option('shares')} must be 'equal', 'data', 'each', or a table of value, least and most, "
        f"not {repr(given)[:60]}"
    )
    if isinstance(given, Mapping) and not {"least", "most"} <= given.keys():
        given = [
            (v, *own) if isinstance(own, list | tuple) else (v, own) for v, own in given.items()
        ]
    if isinstance(given, list | tuple) and all(isinstance(line, list | tuple) for line in given):
        if any(len(line) not in (2, 3) for line in given):
            raise wrong
        return [(line[0], line[1], line[-1]) for line in given]
    if isinstance(given, str | Real) or (table := in_memory.as_table(given)).num_columns not in (
        2,
        3,
    ):
        raise wrong
    names = [folded(name) for name in table.column_names]
    order = [0, 1, table.num_columns - 1]
    if {"least", "most"} <= {*names}:
        order.sort(key=lambda i: {"least": 1, "most": 2}.get(names[i], 0))
    return list(zip(*(table.column(i).to_pylist() for i in order), strict=True))


def _amount(label: str, cell: Any, default: float) -> float:
    """An empty cell sets no limit."""
    text = "" if cell is None else str(cell).strip()
    try:
        number = float(text.removesuffix("%") or "nan") / (100 if text.endswith("%") else 1)
    except ValueError:
        number = -1.0
    if math.isnan(number) or number == default:
        return default
    if not 0 <= number < math.inf:
        raise InputError(f"{option('shares')} gives {label!r} {cell!r}, which is no count of rows")
    return number


def _require_counts(table: Table) -> None:
    for label, ends in table.items():
        for number in (each for each in ends if each < math.inf and each % 1):
            raise InputError(
                f"{option('shares')} gives {label!r} {number:g}, which is no count of rows: for "
                f"shares of a budget, add {option('balance_by', 'cost')}"
            )
