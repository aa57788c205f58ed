"""The rows that are kept, and what the report says of the others."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.builder import build_report
from subsieve.report.result import Exhibits, Result, Shown
from subsieve.report.serving import SHOWN_PICKS, Served
from subsieve.routes.distinct.cells import Hunt, Plan
from subsieve.routes.distinct.links import Search

_FAMILIES, _EXAMPLES = 6, 3  # that a page shows


@dataclass(frozen=True)
class Outcome:
    """For each of the plan's `rows`, the rank that it is dropped for, or −1."""

    hunt: Hunt
    rows: Rows
    keepers: Array
    search: Search | None

    @staticmethod
    def of(hunt: Hunt, plan: Plan, dropped: Iterable[tuple[Array, Array]]) -> "Outcome":
        keepers = np.full(len(plan.firsts), -1)
        for ranks, own in dropped:
            keepers[ranks] = own
        copies = np.flatnonzero(plan.firsts != np.arange(len(keepers)))
        firsts = plan.firsts[copies]
        keepers[copies] = np.where(keepers[firsts] >= 0, keepers[firsts], firsts)
        return Outcome(hunt, plan.rows, keepers[len(hunt.initial) :], plan.search)

    @property
    def kept(self) -> Rows:
        return self.rows.where(self.keepers < 0)

    @property
    def barred(self) -> Array:
        return np.asarray(self.rows.uid[self.keepers >= 0])

    @property
    def report(self) -> dict[str, Any]:
        """The field `duplicates`."""
        return {
            "max_similarity": self.hunt.likeness.limit,
            "dropped": len(self.barred),
            "among": len(self.rows),
            "proved": self.search is None,
            "checked": _checked(self.search),
        }

    def result(self, job: Job, summary: Summary, scales: Scales) -> Result:
        """Of de-duplication. Its picks carry nothing."""
        picks, given = self.kept.only(), len(self.hunt.initial)
        value, kernel = float(len(picks) + given), self.hunt.likeness.kernel
        report = build_report(
            job,
            summary,
            size=len(picks),
            value=value,
            random_value=value,
            initial_rows=given,
            initial_copies=self.hunt.copies,
            fields={"duplicates": self.report},
            parameters={"gamma": kernel.gamma} if kernel.radial else {},
        )
        result = Result(picks, np.ones(len(picks)), report, self.hunt.found)
        result = assess(job, result, summary, scales, Served(), None)
        shown = self._exhibits(summary.rows) if job.draw_map and not job.grouped else None
        return dataclasses.replace(result, exhibits=shown)

    def _exhibits(self, rows: int) -> Exhibits:
        """The early picks that the most rows were dropped for, and a few of those."""
        early = len(self.hunt.initial) + np.flatnonzero(self.keepers < 0)[:SHOWN_PICKS]
        counts = np.bincount(self.keepers[self.keepers >= 0], minlength=early.max(initial=0) + 1)[
            early
        ]
        some = sorted(
            largest(counts, min(_FAMILIES, int((counts > 0).sum()))), key=lambda i: -counts[i]
        )
        shown = [
            Shown(tie, int(i) + 1, 0.0, False)
            for i in some
            for tie in self.rows.tie[self.keepers == early[i]][:_EXAMPLES].tolist()
        ]
        return Exhibits({int(i) + 1: float(counts[i] / rows) for i in some}, shown, rows)


def _checked(search: Search | None) -> str:
    if search is None:
        return "Every pair of rows was compared."
    text = (
        f"Rows were compared where {search.tables:,} hash tables linked them. That finds a pair at "
        f"the limit with a chance of about {math.floor(1000 * search.chance) / 10}%, and a closer "
        "one more surely."
    )
    if search.crowded >= 0.01:
        text += f" It is less in crowded places, where {search.crowded:.0%} of the look-ups were."
    if search.split:
        text += (
            f" {search.split:,} rows were linked in clumps too large for one worker, and were "
            "compared only within parts of those. More --effort makes the parts larger."
        )
    return text
