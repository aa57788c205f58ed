"""Works out which share of the rows of each class every part of a split should get."""

from dataclasses import dataclass, replace

import numpy as np

from subsieve.base.arrays import Array, group_sums
from subsieve.solve.parts.units import Units

# Iterative proportional fitting runs for this many rounds. It has converged long before.
_FITTING_ROUNDS = 100
# A floor on each part's need for a class, as a fraction of its share of the class. Proportional
# fitting cannot scale up a zero, and a part may need extra rows of the class to reach its size.
_LEAST_NEED = 1e-6


@dataclass(frozen=True)
class PartTargets:
    """What each part should get of the units that are not yet assigned.

    A split without --stratify has a single class, which holds all rows.

    Attributes:
        shares: The share of all rows that the user asked for in each part.
        rows: The number of rows in the whole input.
        class_rows: The number of rows of each class in the whole input.
        class_shares: For each part and class, the share of the class's unassigned rows that the
            part should get.
    """

    shares: Array
    rows: int
    class_rows: Array
    class_shares: Array

    @staticmethod
    def of(shares: Array, rows: int, class_rows: Array) -> "PartTargets":
        """Return the targets before any unit is assigned: each part's share of every class."""
        return PartTargets(shares, rows, class_rows, np.outer(shares, np.ones(len(class_rows))))

    def after(self, units: Units, parts: Array) -> "PartTargets":
        """Return the targets for the remaining rows, once `units` have been given to `parts`.

        For example, a part that a large unit has nearly filled gets a small share of the rest.
        """
        count = len(self.shares)
        placed = group_sums(units.class_counts.toarray(), parts, count)
        room = (self.shares * self.rows - np.bincount(parts, units.sizes, count)).clip(min=0)
        remaining, wanted = (
            self.class_rows - placed.sum(axis=0),
            self.class_shares * self.class_rows,
        )
        if not remaining.any():
            return self
        needs = np.maximum(wanted - placed, _LEAST_NEED * self.class_shares)
        # The needs are scaled in turn to the room in each part and to the rows left of each class.
        room = np.maximum(room / room.sum(), _LEAST_NEED)
        for _ in range(_FITTING_ROUNDS):
            needs /= needs.sum(axis=0)
            needs *= (room / (needs @ remaining))[:, None]
        return replace(self, class_shares=needs / needs.sum(axis=0))
