"""Finds out which rows of `--cover` are too alike to be picked together, under `--max-similarity`.

The similarity of two rows may depend on statistics of the whole input. The rows of `--cover` are
chosen before the run's first scan has gathered those, so the scan of `--cover` gathers them too.
"""

from dataclasses import dataclass

from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import may_be_picked
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.features.usage import ColumnUsage
from subsieve.geometry.match_rules import MatchRule
from subsieve.plan.job import Job
from subsieve.routes.problem import initial_rows


@dataclass(frozen=True)
class SimilarityFacts:
    """What is needed of the input, or of a part of it, to apply the limit on similarity.

    Attributes:
        summary: The statistics of the rows.
        found: The rows that were recognized as initial rows, with their features.
    """

    summary: InputSummary
    found: Rows

    @staticmethod
    def of(job: Job, block: Rows) -> "SimilarityFacts":
        """Return the facts about one block of encoded rows."""
        job = job.with_k(1)  # k may still be unknown, and the similarity does not depend on it
        summary = InputSummary.of(job, block, ColumnUsage(), EvaluationSample())
        return SimilarityFacts(summary, block.without(PAYLOAD).where(~may_be_picked(block)))

    def merge(self, other: "SimilarityFacts") -> "SimilarityFacts":
        found = Rows.concat([self.found, other.found])
        return SimilarityFacts(self.summary.merge(other.summary), found)

    def settle(self, job: Job, group: str, scales: Scales) -> tuple[MatchRule | None, Rows]:
        """Return the rule for which rows are too alike, and the initial rows to keep away from."""
        initial = initial_rows(job, group, self.summary, self.found, scales)[0]
        return self.summary.match_rule(job), initial
