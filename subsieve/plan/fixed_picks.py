"""Fixed picks: rows of the input that are chosen before the search, as `--cover` chooses them.

Fixed picks count toward k, the budget and the quotas, and come first in the output. The search
treats them like the rows of `--initial`: it never picks them again, and it looks for the rows that
add the most to them. So a job with m fixed picks searches for k − m rows, which may be none.

This module does not decide which rows are fixed. A feature that does so builds a `FixedPicks`
before the first scan, and attaches it to the job with `Job.with_fixed_picks`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, indexes_in
from subsieve.base.rows import Rows
from subsieve.solve.constraints.cost_histogram import CostHistogram


@dataclass(frozen=True)
class FixedPicks:
    """The rows of one group that are picked before the search, with what the report says of them.

    Attributes:
        positions: The rows' `Rows.position`, in the order in which they are output.
        k: The most picks in all, which includes the fixed ones.
        share: The share of the rows that the user gave as k, if any.
        cost_histogram: The rows' costs and quota groups.
        report: The fields of the report that say why these rows were fixed.
        warnings: The warnings to add to the report.
    """

    positions: Array
    k: int
    share: Fraction | None
    cost_histogram: CostHistogram
    report: Mapping[str, Any]
    warnings: Sequence[dict[str, str]] = ()

    @cached_property
    def _by_position(self) -> tuple[Array, Array]:
        """The sorted positions, and the rank of each. A last rank of 0 is for all other rows."""
        order = np.argsort(self.positions)
        return self.positions[order], np.append(order + 1, 0)

    def ranks_of(self, rows: Rows) -> Array:
        """Return each row's place in the output, counted from 1, or 0 if it is no fixed pick."""
        positions, ranks = self._by_position
        return np.asarray(ranks[indexes_in(positions, rows.position)])
