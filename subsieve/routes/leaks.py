"""Removal of leaks, which are the input rows that match a row of `--against`, such as a test set.

Leaks are removed before anything is picked, both in memory and on Beam. Every input row is compared
with every row of `--against`, so no leak is missed.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.errors import InputError, option
from subsieve.geometry.match_rules import MatchRule
from subsieve.objectives.match_rules import match_rule_of_fields
from subsieve.plan.job import Job
from subsieve.report.assignments import MATCH, SOURCE, MatchSource, RowStatus, assigned
from subsieve.report.audit import ALIKE, KEEPER, SIMILARITY, DropAudit
from subsieve.report.fields import Report


@dataclass(frozen=True)
class Leaks:
    """Counts of the leaks: the input rows dropped for matching the test set (`--against`).

    Each block of rows gives one instance, and the instances can be merged in any order.

    Attributes:
        count: How many rows are leaks.
        clean: How many rows were compared and are not leaks.
        uncompared: How many rows could not be compared, because their features differ in kind or
            length from the test set's. That is harmless only if the run discards them as unusable.
        mismatch: The message of the error that is raised if the run uses such unchecked rows.
        match_rule: The rule that decides which rows are alike, or None if nothing was compared.
        against: The number of rows in the test set.
        audit: Example pairs and counts for the HTML report.
    """

    count: int = 0
    clean: int = 0
    uncompared: int = 0
    mismatch: str = ""
    match_rule: MatchRule | None = None
    against: int = 0
    audit: DropAudit = field(default_factory=DropAudit)

    def merge(self, other: "Leaks") -> "Leaks":
        """Add up two blocks' counts of the rows that did and did not match the test set."""
        with_rule = self if self.match_rule else other
        counts = (
            self.count + other.count,
            self.clean + other.clean,
            self.uncompared + other.uncompared,
        )
        mismatch, audit = max(self.mismatch, other.mismatch), self.audit.merge(other.audit)
        return Leaks(*counts, mismatch, with_rule.match_rule, with_rule.against, audit)

    def added_to(self, report: Report) -> Report:
        """Return `report` with a count of the rows that were dropped for matching the test set.

        The count goes into the field "leaks", and is added to the total in the field "rows".

        Raises:
            InputError: Some valid input rows could not be compared with the test set, for example
                because their vectors have a different length.
        """
        # `report` describes the selection from the rows that were not dropped.
        if report["rows"] > self.clean:
            raise InputError(self.mismatch)
        if self.match_rule is None:
            return report
        leaks = {
            "match": self.match_rule.match,
            "max_similarity": self.match_rule.limit,
            "dropped": self.count,
            "against": self.against,
        }
        return report | {"rows": report["rows"] + self.count, "leaks": leaks}


def separate_leaks(job: Job, raw: Rows) -> tuple[Rows, Rows, Leaks]:
    """Split a block of input rows into those that match the test set (`--against`) and the rest.

    Returns:
        Three things. The first is the rows that match no test row. The second is the matching rows,
        called leaks, each with the position of its test row and the distance to it. The third is
        the counts of both kinds.
    """
    assert job.sides.against is not None and job.search.matching is not None
    against = job.sides.against()
    input_kind, against_kind = (
        _describe_values(raw[MATCH_VALUES]),
        _describe_values(against.rows[MATCH_VALUES]),
    )
    if input_kind != against_kind:
        mismatch = (
            f"the rows of {option('against')} have {against_kind}, "
            f"but the input's have {input_kind}"
        )
        return raw, Rows(), Leaks(uncompared=len(raw), mismatch=mismatch)
    match_rule = match_rule_of_fields(job.task, raw[MATCH_VALUES], job.search.matching.limit_for)
    audited = job.output.draws_page and not job.search.grouped
    match_rule = dataclasses.replace(match_rule, near_misses=audited)
    x = match_rule.features(raw)
    nearest, alike = against.nearest(match_rule, x)
    recorded = np.flatnonzero(nearest >= 0 if audited else alike)
    matches = against.rows.take(nearest[recorded])
    similarities = match_rule.between(x[recorded], match_rule.features(matches))
    columns = {
        MATCH: matches.position,
        SOURCE: np.full(len(recorded), MatchSource.AGAINST),
        KEEPER: nearest[recorded],
        SIMILARITY: similarities,
        ALIKE: alike[recorded],
    }
    verdicts = raw.only(PAYLOAD).take(recorded).adding(**columns)
    audit = DropAudit.of(match_rule, verdicts) if audited else DropAudit()
    leaks = verdicts.where(verdicts[ALIKE])
    # The goal never sees the leaks, so its columns are empty for them.
    empty = np.full(len(leaks), np.nan, np.float32)
    leaks = leaks.adding(**dict.fromkeys(job.goal.output_columns, empty))
    leaks = assigned(
        leaks, RowStatus.LEAK, MatchSource.AGAINST, leaks[MATCH], 0, 1 - leaks[SIMILARITY]
    )
    counts = Leaks(len(leaks), len(raw) - len(leaks), 0, "", match_rule, len(against.rows), audit)
    return raw.where(~alike), leaks, counts


def _describe_values(values: Any) -> str:
    """Return a phrase for the kind of values that rows are compared by, such as "free text".

    Two sets of rows can be compared only if their phrases are equal.
    """
    if isinstance(values, pa.Table):
        return "free text" if values.column_names == ["text"] else "plain columns"
    return f"{values.shape[1]} values" if isinstance(values, np.ndarray) else "sparse vectors"
