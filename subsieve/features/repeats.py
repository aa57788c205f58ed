"""Gives repeated rows identities of their own, so that a sample can pick each of them.

A row is identified by its order key and its position. Two kinds of input repeat those:

- In a PCollection, the position is a hash of the row's content, so equal rows share it.
  `CopyCounter` numbers such copies, and makes a new position from each copy's number.
- The key is a hash of the row's id, so rows with the same id would be drawn all together or not at
  all. `RepeatedIds` notices such ids, and `with_own_keys` then gives every row its own key.

Other goals gain nothing from picking a row twice, so they need neither step.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, indexes_in, ranks_by_label
from subsieve.base.hashing import mix, seeded
from subsieve.base.rows import Rows
from subsieve.features.fitting_sample import FittingSample
from subsieve.plan.job import Job

# Repeated ids are looked for among this many random rows. If each id occurs twice, a repeat shows
# in inputs of up to about ten million rows. Rarer repeats do not distort the samples of a run.
_CHECKED_ROWS = 8192


def is_a_sample(job: Job) -> bool:
    """Return whether the job's picks should be distributed like its input."""
    return job.maximizes and job.objective.matches_distribution


class CopyCounter:
    """Numbers the copies of equal rows, in blocks that it is given one after another.

    The copies of a row are interchangeable, so the order of the blocks does not matter. The counter
    keeps 16 bytes for each distinct row, however many copies that row has.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.seen: Array = np.zeros(0, np.uint64)  # sorted hashes of a row together with its group
        self.counts: Array = np.zeros(0, np.int64)

    def numbered(self, rows: Rows, group_codes: Array | None = None) -> Rows:
        """Return `rows` with a position of its own for each copy of a row that was seen before.

        The first copy keeps its position and its key. If the rows belong to several groups,
        `group_codes` holds an integer for each row's group, and each group is numbered by itself.
        """
        codes = rows.position if group_codes is None else rows.position ^ mix(group_codes)
        distinct, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
        new = distinct[indexes_in(self.seen, distinct) < 0]
        at = np.searchsorted(self.seen, new)
        self.seen, self.counts = np.insert(self.seen, at, new), np.insert(self.counts, at, 0)
        places = np.searchsorted(self.seen, distinct)
        numbers = self.counts[places][which] + ranks_by_label(which)
        self.counts[places] += counts
        position = np.where(numbers > 0, mix(rows.position ^ mix(numbers)), rows.position)
        has_ids = self.job.reading.id_column is not None
        key = rows.key if has_ids else seeded(position, self.job.search.seed)
        return Rows(np.where(numbers > 0, key, rows.key), position, rows.columns)


def with_own_keys(rows: Rows) -> Rows:
    """Return `rows` with order keys that differ also between rows that have the same id."""
    return Rows(rows.uid, rows.position, rows.columns)


@dataclass(frozen=True)
class RepeatedIds:
    """Finds out whether many rows share their id with other rows. It can be merged in any order.

    Attributes:
        checked: A random sample of the rows, without columns. It is drawn row by row, and so does
            not keep the rows of one id together.
        fitting: A sample that is drawn in the same way, on which the goal fits its model if ids
            repeat. It is None once the model has been fitted.
        found: Whether two of the checked rows have the same id.
    """

    checked: Rows
    fitting: FittingSample | None
    found: bool

    @staticmethod
    def of(job: Job, raw: Rows) -> "RepeatedIds":
        return RepeatedIds._among(raw.only(), FittingSample.of(job, with_own_keys(raw)))

    def merge(self, other: "RepeatedIds") -> "RepeatedIds":
        assert self.fitting is not None and other.fitting is not None
        both = Rows.concat([self.checked, other.checked])
        return RepeatedIds._among(both, self.fitting.merge(other.fitting))

    def verdict(self) -> "RepeatedIds":
        """Return a copy without the samples, which is cheaper to send to the workers."""
        return RepeatedIds(Rows(), None, self.found)

    @staticmethod
    def _among(rows: Rows, fitting: FittingSample) -> "RepeatedIds":
        """Draw the rows to check from `rows`, and compare their keys, which are hashes of ids."""
        checked = rows.take(np.argsort(rows.uid)[:_CHECKED_ROWS])
        return RepeatedIds(checked, fitting, len(np.unique(checked.key)) < len(checked))
