"""Leaks are the rows that match one of --against. They are taken out before anything is picked.

Every row is compared with all of those, so none is missed.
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
    """Those among some rows. Merging is associative and commutative.

    Attributes:
        clean: How many rows are no leaks.
        others: How many could not be compared. Later steps must find them to be bad rows.
        misfit: Why some of those could not.
        against: How many rows they were compared with.
    """

    count: int = 0
    clean: int = 0
    others: int = 0
    misfit: str = ""
    match_rule: MatchRule | None = None
    against: int = 0
    audit: DropAudit = field(default_factory=DropAudit)

    def merge(self, other: "Leaks") -> "Leaks":
        known = self if self.match_rule else other
        counts = self.count + other.count, self.clean + other.clean, self.others + other.others
        misfit, audit = max(self.misfit, other.misfit), self.audit.merge(other.audit)
        return Leaks(*counts, misfit, known.match_rule, known.against, audit)

    def added_to(self, report: Report) -> Report:
        """The report of the other rows, as that of all."""
        if report["rows"] > self.clean:
            raise InputError(self.misfit)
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
    """Of extracted rows: those that are no leaks, the others as assigned rows, and their count."""
    assert job.sides.against is not None and job.search.matching is not None
    against = job.sides.against()
    own, theirs = _kind(raw[MATCH_VALUES]), _kind(against.rows[MATCH_VALUES])
    if own != theirs:
        misfit = f"the rows of {option('against')} have {theirs}, but the input's have {own}"
        return raw, Rows(), Leaks(others=len(raw), misfit=misfit)
    match_rule = match_rule_of_fields(job.task, raw[MATCH_VALUES], job.search.matching.limit_for)
    audited = job.output.draws_page and not job.search.grouped
    match_rule = dataclasses.replace(match_rule, near_misses=audited)
    x = match_rule.features(raw)
    place, alike = against.nearest(match_rule, x)
    judged = np.flatnonzero(place >= 0 if audited else alike)
    matches = against.rows.take(place[judged])
    similar = match_rule.between(x[judged], match_rule.features(matches))
    columns = {
        MATCH: matches.position,
        SOURCE: np.full(len(judged), MatchSource.AGAINST),
        KEEPER: place[judged],
        SIMILARITY: similar,
        ALIKE: alike[judged],
    }
    verdicts = raw.only(PAYLOAD).take(judged).adding(**columns)
    audit = DropAudit.of(match_rule, verdicts) if audited else DropAudit()
    leaks = verdicts.where(verdicts[ALIKE])
    # The goal never sees the leaks, so its columns are empty for them.
    empty = np.full(len(leaks), np.nan, np.float32)
    leaks = leaks.adding(**dict.fromkeys(job.goal.output_columns, empty))
    leaks = assigned(
        leaks, RowStatus.LEAK, MatchSource.AGAINST, leaks[MATCH], 0, 1 - leaks[SIMILARITY]
    )
    found = Leaks(len(leaks), len(raw) - len(leaks), 0, "", match_rule, len(against.rows), audit)
    return raw.where(~alike), leaks, found


def _kind(near: Any) -> str:
    if isinstance(near, pa.Table):
        return "free text" if near.column_names == ["text"] else "plain columns"
    return f"{near.shape[1]} values" if isinstance(near, np.ndarray) else "sparse vectors"
