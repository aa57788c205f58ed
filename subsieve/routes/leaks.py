"""Leaks are the rows that match one of --against. They are taken out before anything is picked.

Every row is compared with all of those, so none is missed.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.limiting import NEAR
from subsieve.errors import InputError, option
from subsieve.geometry.likeness import Likeness
from subsieve.objectives.class_cover import TRUST
from subsieve.objectives.likeness import matched_likeness
from subsieve.plan.job import Job
from subsieve.report.assignments import MATCH, SOURCE, Source, Status, assigned
from subsieve.report.audit import ALIKE, KEEPER, SIMILARITY, Audit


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
    likeness: Likeness | None = None
    against: int = 0
    audit: Audit = field(default_factory=Audit)

    def merge(self, other: "Leaks") -> "Leaks":
        known = self if self.likeness else other
        counts = self.count + other.count, self.clean + other.clean, self.others + other.others
        misfit, audit = max(self.misfit, other.misfit), self.audit.merge(other.audit)
        return Leaks(*counts, misfit, known.likeness, known.against, audit)

    def added_to(self, report: dict[str, Any]) -> dict[str, Any]:
        """The report of the other rows, as that of all."""
        if report["rows"] > self.clean:
            raise InputError(self.misfit)
        if self.likeness is None:
            return report
        leaks = {
            "match": self.likeness.match,
            "max_similarity": self.likeness.limit,
            "dropped": self.count,
            "against": self.against,
        }
        return report | {"rows": report["rows"] + self.count, "leaks": leaks}


def screen(job: Job, raw: Rows) -> tuple[Rows, Rows, Leaks]:
    """Of extracted rows: those that are no leaks, the others as assigned rows, and their count."""
    assert job.against is not None and job.matching is not None
    against = job.against()
    own, theirs = _kind(raw[NEAR]), _kind(against.rows[NEAR])
    if own != theirs:
        misfit = f"the rows of {option('against')} have {theirs}, but the input's have {own}"
        return raw, Rows(), Leaks(others=len(raw), misfit=misfit)
    likeness = matched_likeness(job.objective, raw[NEAR], job.matching.limit_for)
    audited = job.draw_map and not job.grouped
    likeness = dataclasses.replace(likeness, near_misses=audited)
    x = likeness.features(raw)
    place, alike = against.nearest(likeness, x)
    judged = np.flatnonzero(place >= 0 if audited else alike)
    matches = against.rows.take(place[judged])
    similar = likeness.between(x[judged], likeness.features(matches))
    columns = {
        MATCH: matches.tie,
        SOURCE: np.full(len(judged), Source.AGAINST),
        KEEPER: place[judged],
        SIMILARITY: similar,
        ALIKE: alike[judged],
    }
    verdicts = raw.only(PAYLOAD).take(judged).adding(**columns)
    audit = Audit.of(likeness, verdicts) if audited else Audit()
    leaks = verdicts.where(verdicts[ALIKE])
    if job.label:
        leaks = leaks.adding(**{TRUST: np.full(len(leaks), np.nan, np.float32)})
    leaks = assigned(leaks, Status.LEAK, Source.AGAINST, leaks[MATCH], 0, 1 - leaks[SIMILARITY])
    found = Leaks(len(leaks), len(raw) - len(leaks), 0, "", likeness, len(against.rows), audit)
    return raw.where(~alike), leaks, found


def _kind(near: Any) -> str:
    if isinstance(near, pa.Table):
        return "free text" if near.column_names == ["text"] else "plain columns"
    return f"{near.shape[1]} values" if isinstance(near, np.ndarray) else "sparse vectors"
