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
from subsieve.routes.distinct.assignment import Ranking
from subsieve.routes.distinct.clusters import Recall
from subsieve.routes.distinct.matcher import Matcher

_KEEPERS, _EXAMPLES = 6, 3  # that a page shows


@dataclass(frozen=True)
class Duplicates:
    """`keepers` has, for each of the ranked `rows`, the rank that it is dropped for, or −1."""

    matcher: Matcher
    rows: Rows
    keepers: Array
    recall: Recall | None

    @staticmethod
    def of(
        matcher: Matcher, ranking: Ranking, dropped: Iterable[tuple[Array, Array]]
    ) -> "Duplicates":
        keepers = np.full(len(ranking.originals), -1)
        for ranks, own in dropped:
            keepers[ranks] = own
        copies = np.flatnonzero(ranking.originals != np.arange(len(keepers)))
        originals = ranking.originals[copies]
        keepers[copies] = np.where(keepers[originals] >= 0, keepers[originals], originals)
        return Duplicates(matcher, ranking.rows, keepers[len(matcher.initial) :], ranking.recall)

    @property
    def kept(self) -> Rows:
        return self.rows.where(self.keepers < 0)

    @property
    def barred(self) -> Array:
        """The uids of the dropped rows."""
        return np.asarray(self.rows.uid[self.keepers >= 0])

    @property
    def report(self) -> dict[str, Any]:
        """The field `duplicates`."""
        return {
            "max_similarity": self.matcher.likeness.limit,
            "dropped": len(self.barred),
            "among": len(self.rows),
            "proved": self.recall is None,
            "checked": _checked(self.recall),
        }

    def result(self, job: Job, summary: Summary, scales: Scales) -> Result:
        """The result of de-duplication. Its picks have no columns."""
        picks, given = self.kept.only(), len(self.matcher.initial)
        value, kernel = float(len(picks) + given), self.matcher.likeness.kernel
        report = build_report(
            job,
            summary,
            size=len(picks),
            value=value,
            random_value=value,
            initial_rows=given,
            initial_copies=self.matcher.copies,
            fields={"duplicates": self.report},
            parameters={"gamma": kernel.gamma} if kernel.radial else {},
        )
        result = Result(picks, np.ones(len(picks)), report, self.matcher.found)
        result = assess(job, result, summary, scales, Served(), None)
        shown = self._exhibits(summary.rows) if job.draw_map and not job.grouped else None
        return dataclasses.replace(result, exhibits=shown)

    def _exhibits(self, rows: int) -> Exhibits:
        """The early picks that the most rows were dropped for, and a few of those."""
        early = len(self.matcher.initial) + np.flatnonzero(self.keepers < 0)[:SHOWN_PICKS]
        dropped_for = np.bincount(
            self.keepers[self.keepers >= 0], minlength=early.max(initial=0) + 1
        )
        counts = dropped_for[early]
        some = sorted(
            largest(counts, min(_KEEPERS, int((counts > 0).sum()))), key=lambda i: -counts[i]
        )
        shown = [
            Shown(tie, int(i) + 1, 0.0, False)
            for i in some
            for tie in self.rows.tie[self.keepers == early[i]][:_EXAMPLES].tolist()
        ]
        return Exhibits({int(i) + 1: float(counts[i] / rows) for i in some}, shown, rows)


def _checked(recall: Recall | None) -> str:
    if recall is None:
        return "Every pair of rows was compared."
    text = (
        f"Rows were compared where {recall.tables:,} hash tables linked them. That finds a pair at "
        f"the limit with a chance of about {math.floor(1000 * recall.chance) / 10}%, and a closer "
        "one more surely."
    )
    if recall.crowded >= 0.01:
        text += f" It is less in crowded places, where {recall.crowded:.0%} of the look-ups were."
    if recall.split:
        text += (
            f" {recall.split:,} rows were linked in clumps too large for one worker, and were "
            "compared only within parts of those. More --effort makes the parts larger."
        )
    return text
