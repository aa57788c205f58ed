"""Hold and validate the constraints that the user asked for, before any data is read.

The options are a budget, quotas for the values of a column, and a limit on the similarity between
picks. This module also parses `--shares`, which sets the quotas.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pyarrow as pa

from subsieve.columns import in_memory
from subsieve.columns.base import Field
from subsieve.columns.constraint_columns import (
    COST,
    QUOTA_GROUP,
    QUOTA_LABEL,
    QuotaGroupField,
    as_labels,
)
from subsieve.columns.costs import CostField
from subsieve.columns.schema import Schema, folded
from subsieve.columns.several_columns import ColumnNames, combined_label, entries_of, find_columns
from subsieve.errors import InputError, option

# The values of `--shares` that name a rule for the quotas, in place of a table.
RULES = ("equal", "data", "each")

# The minimum and the maximum for each value of the `--balance` column.
Table = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class RequestedConstraints:
    """The budget, the quotas and the limit on similarity, as the user gave them.

    The object is false if the user gave none. Each attribute but the last is the option of the same
    name.

    Attributes:
        budget: The most that the picks may cost in total.
        cost_column: The column that holds each row's cost, or several with commas between them.
        balance: The column whose values each get a quota, or several columns, whose combinations of
            values each get one.
        shares: The name of a rule for the quotas, or a table of each value's minimum and maximum.
        balance_by: "cost" if the quotas divide the budget. Otherwise they count rows.
        max_similarity: The highest similarity allowed between two picks.
        at_mean_cost: Whether a budget without a k is for as many rows as it buys at the mean cost.
            Otherwise it is for any number of rows, which favours the cheapest. A goal sets this.
    """

    budget: float | None = None
    cost_column: str | None = None
    balance: ColumnNames | None = None
    shares: str | Table | None = None
    balance_by: str | None = None
    max_similarity: float | None = None
    at_mean_cost: bool = False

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
        """Return which of the options "budget", "balance" and "max_similarity" the user gave."""
        return [n for n in ("budget", "balance", "max_similarity") if getattr(self, n) is not None]

    @property
    def balanced_columns(self) -> str | None:
        """The columns of `--balance` for the report and for messages, with commas between them."""
        return None if self.balance is None else ",".join(entries_of(self.balance))

    @property
    def by_rule(self) -> bool:
        """Return whether the quotas on the number of picks come from a rule, not a table.

        For example, `--shares equal` gives each value of the `--balance` column equally many picks.
        """
        return isinstance(self.shares, str) and not self.by_cost

    @property
    def by_cost(self) -> bool:
        """Return whether the user asked to split the budget among the values of a column.

        For example, `--balance language --balance-by cost` gives each language a part of the
        budget. By default, each language would get a number of picks instead.
        """
        return self.balance_by == "cost"

    def fields(self) -> dict[str, Field]:
        """Return the readers for the input columns that `--cost-column` and `--balance` name.

        Each key is the name under which the reader's result is stored with the rows.
        """
        fields: dict[str, Field] = {}
        if self.cost_column is not None:
            fields[COST] = CostField(self.cost_column)
        if self.balance is not None:
            fields |= {
                QUOTA_GROUP: QuotaGroupField(self.balance, True),
                QUOTA_LABEL: QuotaGroupField(self.balance),
            }
        return fields

    def parameters(self) -> dict[str, Any]:
        """Return the user's budget, quota and similarity options by name, to list in the report."""
        # A whole table of quotas could be long, so the word "table" stands in for it.
        shares = "table" if isinstance(self.shares, Mapping) else self.shares
        options = {name: value for name, value in vars(self).items() if name != "at_mean_cost"}
        return options | {"balance": self.balanced_columns, "shares": shares}


def check_balance_by(name: Any) -> str:
    """Return the value of `--balance-by`, or raise `InputError` unless it is "rows" or "cost"."""
    if name not in ("rows", "cost"):
        raise InputError(f"{option('balance_by')} must be rows or cost, not {name!r}")
    return str(name)


def parse_shares(shares: Any) -> str | Table:
    """Parse the `shares` option, which sets a quota for each value of the `balance` column.

    Return the name of a rule, or a mapping from each value to its minimum and maximum. Raise
    `InputError` if the option is malformed. If several columns are balanced, a value is a tuple
    with an item for each column, or the label that the report gives that combination.
    """
    if isinstance(shares, str) and shares in RULES:
        return shares
    quotas: dict[str, tuple[float, float]] = {}
    for value, least, most in _share_entries(shares):
        parts = value if isinstance(value, list | tuple) else [value]
        label = combined_label([as_labels(pa.array([part]))[0].as_py() for part in parts])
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


def with_value_columns_joined(shares: Any, balance: ColumnNames) -> Any:
    """Return a table of quotas that has a column for each balanced column as a list of lines.

    For example, with `--balance sex,site` the table may have the columns sex, site, least and most.
    Each line of the result is then ((sex, site), least, most). Any other value of `shares` is
    returned unchanged.
    """
    is_table = hasattr(shares, "__arrow_c_stream__") or hasattr(shares, "iloc")
    if not (is_table or (isinstance(shares, Mapping) and {"least", "most"} <= shares.keys())):
        return shares
    table = in_memory.as_table(shares)
    try:
        columns = find_columns(balance, Schema(in_memory.describe(table)))
    except InputError:  # the table's first column holds the values, under any name
        return shares
    names = [column.name for column in columns]
    if len(names) < 2 or not {*names} <= {*table.column_names}:
        return shares
    values = list(zip(*(table[name].to_pylist() for name in names), strict=True))
    numbered = table.drop_columns(names).add_column(0, "", pa.array(range(len(table)), pa.int64()))
    return [(values[number], *ends) for number, *ends in _share_entries(numbered)]


def _share_entries(shares: Any) -> list[tuple[Any, ...]]:
    """Return the option `shares` as a list of (class, minimum, maximum), such as ("en", 10, 50).

    The two numbers limit how much of the selection goes to that class. `shares` may be a mapping, a
    list or a table. A single number for a class is both its minimum and its maximum.
    """
    wrong = InputError(
        f"{option('shares')} must be 'equal', 'data', 'each', or a table of value, least and most, "
        f"not {repr(shares)[:60]}"
    )
    if isinstance(shares, Mapping) and not {"least", "most"} <= shares.keys():
        shares = [
            (v, *ends) if isinstance(ends, list | tuple) else (v, ends)
            for v, ends in shares.items()
        ]
    if isinstance(shares, list | tuple) and all(isinstance(line, list | tuple) for line in shares):
        if any(len(line) not in (2, 3) for line in shares):
            raise wrong
        return [(line[0], line[1], line[-1]) for line in shares]
    if isinstance(shares, str | Real):
        raise wrong
    table = in_memory.as_table(shares)
    if table.num_columns not in (2, 3):
        raise InputError(
            f"{option('shares')} needs three columns: value, least and most; or two: value and "
            f"share. If {option('balance')} names several columns, replace the column of values by "
            "one for each of them, with the same names"
        )
    names = [folded(name) for name in table.column_names]
    order = [0, 1, table.num_columns - 1]
    if {"least", "most"} <= {*names}:
        order.sort(key=lambda i: {"least": 1, "most": 2}.get(names[i], 0))
    return list(zip(*(table.column(i).to_pylist() for i in order), strict=True))


def _amount(label: str, cell: Any, default: float) -> float:
    """Parse one cell of the table of quotas, such as 100 or "50%", and return it as a number.

    An empty cell gives `default`. `label` is the class that the quota is for, for error messages.
    """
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
    """Raise `InputError` if a quota in `table` is not a whole number of rows."""
    for label, ends in table.items():
        for number in (end for end in ends if end < math.inf and end % 1):
            raise InputError(
                f"{option('shares')} gives {label!r} {number:g}, which is no count of rows: for "
                f"shares of a budget, add {option('balance_by', 'cost')}"
            )
