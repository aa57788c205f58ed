"""Finding the duplicates among all rows: sign them, cluster them, and filter each cluster."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, places_by_label, places_in
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.beam.plumbing.channels import Many, One, Shuffled
from subsieve.beam.plumbing.steps import ForEachGroup, ForEachPart, Scan, Step
from subsieve.beam.stages.flow import LAYOUT, PICKS, RESULT, SCALES, SUMMARY
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.report.result import Result, empty_result
from subsieve.routes.distinct.assignment import RANK, Assignment, Ranking, assign
from subsieve.routes.distinct.filter import filter_batch
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import Duplicates
from subsieve.routes.partitioned.partitioning import Partitioning

_RANKS_A_KEY = 4096

MATCHER = One("matchers", groups="matched")
_SIGNATURES, _RANKING, _ASSIGNMENT = Many("signatures"), One("rankings"), One("assignments")
_BATCH, _DROPPED = Shuffled("batches", Rows.concat), Many("dropped")
_RANKS, _KEPT = One("ranks", groups="carrying"), Shuffled("kept", Rows.concat)


def steps(job: Job) -> Iterator[Step]:
    """They end in the "results" of de-duplication, or in "layouts" that know their duplicates."""
    yield Scan(_sign, [MATCHER], [_SIGNATURES], "Signing rows")
    yield ForEachGroup(assign, [MATCHER, _SIGNATURES], [_RANKING, _ASSIGNMENT])
    yield Scan(_route_duplicates, [MATCHER, _ASSIGNMENT], [_BATCH], "Routing duplicates")
    takes = [MATCHER, _ASSIGNMENT, _BATCH]
    yield ForEachPart(_filter, takes, [_DROPPED], "Comparing rows", over="batches")
    if not job.deduplicates:
        yield ForEachGroup(_bar_duplicates, [LAYOUT, MATCHER, _RANKING, _DROPPED], [LAYOUT])
        return
    found = [MATCHER.or_none(), _RANKING.or_none(), _DROPPED]
    yield ForEachGroup(_report, [SUMMARY, SCALES, *found], [RESULT, _RANKS])
    yield Scan(_by_rank, [_RANKS], [_KEPT], "Collecting the picks", raw=True)
    yield ForEachPart(_picks, [_KEPT], [PICKS], over="kept")


def _sign(job: Job, matcher: Matcher, block: Rows) -> Rows:
    return matcher.sign(block)


def _route_duplicates(
    job: Job, matcher: Matcher, assignment: Assignment, block: Rows
) -> dict[int, Rows]:
    return assignment.route(matcher, block)


def _filter(
    job: Job, matcher: Matcher, assignment: Assignment, parts: Sequence[Rows]
) -> tuple[Array, Array]:
    return filter_batch(matcher, assignment, parts)


def _bar_duplicates(
    job: Job, layout: Partitioning, matcher: Matcher, ranking: Ranking, dropped: Any
) -> Partitioning:
    outcome = Duplicates.of(matcher, ranking, dropped)
    return layout.without(outcome.barred, outcome.kept, outcome.report)


def _report(
    job: Job, summary: Summary, scales: Scales, matcher: Matcher, ranking: Ranking, dropped: Any
) -> tuple[Result, tuple[Array, Array] | None]:
    """Picks that carry their rows are left to a last scan, which is given their uids and ranks."""
    if not summary.rows:
        return empty_result(job, summary), None
    result = Duplicates.of(matcher, ranking, dropped).result(job, summary, scales)
    if not ranking.has_payload:
        return result, None
    order = np.argsort(result.picks.uid)
    return dataclasses.replace(result, picks=Rows()), (result.picks.uid[order], order + 1)


def _by_rank(job: Job, kept: tuple[Array, Array], raw: Rows) -> dict[int, Rows]:
    uids, ranks = kept
    places = places_in(uids, raw.uid)
    rows = raw.only(PAYLOAD).where(places >= 0).adding(**{RANK: ranks[places[places >= 0]]})
    present, keys = np.unique(rows[RANK] // _RANKS_A_KEY, return_inverse=True)
    parts = places_by_label(keys, len(present))
    return {int(key): rows.take(own) for key, own in zip(present, parts, strict=False)}


def _picks(job: Job, parts: Sequence[Rows]) -> tuple[Array, Rows, Array, None]:
    """Rows that are equal in everything have met under their rank, and come out once."""
    rows = Rows.concat(parts)
    ranks, once = np.unique(rows[RANK], return_index=True)
    return ranks, rows.only(PAYLOAD).take(once), np.ones(len(once)), None
