"""The steps of de-duplication, run on blocks in memory."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.result import GroupResult
from subsieve.routes.distinct import outcome
from subsieve.routes.distinct.clusters import find_clusters, find_large_clusters
from subsieve.routes.distinct.filter import (
    VerdictSummary,
    filter_batch,
    filter_head,
    filter_rest,
    send,
    send_heads,
)
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.partitioned.partitioning import Partitioning

T = TypeVar("T")


class DistinctRun:
    """It finds the duplicates as it is made."""

    def __init__(self, job: Job, matcher: Matcher, blocks: Sequence[Rows]) -> None:
        self.job, self.matcher = job, matcher
        ranges, rolls, counts = zip(*parallel_map(matcher.deal, blocks), strict=True)
        self.ranges, self.sizes = _shuffled(ranges), functools.reduce(RangeSizes.merge, counts)
        self.rolls = {n: matcher.numbered(self.sizes, n, p) for n, p in _shuffled(rolls).items()}
        self.verdicts: list[Mapping[int, Rows]] = []
        self.tallies = [outcome.marked(all_rows) for all_rows in self.rolls.values()]
        links = self._links()
        self._thin_crowds(links)
        known = [each.dropped for each in self.tallies], [each.kept for each in self.tallies]
        labels, recall = find_clusters(matcher, self.sizes, links, *known)
        batches = _shuffled(parallel_map(lambda n: send(labels[n], self._features(n)), labels))
        judge = functools.partial(filter_batch, job, matcher, self.sizes)
        self._note(parallel_map(lambda batch: judge(batches.pop(batch)), list(batches)))
        self.duplicates = outcome.DuplicateFindings.of(matcher, recall, self.tallies)

    def _features(self, number: int) -> Rows:
        return self.matcher.features(self.sizes, number, self.ranges[number])

    def _note(self, judged: Iterable[tuple[Mapping[int, Rows], VerdictSummary]]) -> None:
        for verdicts, tally in judged:
            self.verdicts.append(verdicts)
            self.tallies.append(tally)

    def _links(self) -> list[Links]:
        matcher = self.matcher
        signed = list(
            parallel_map(lambda each: matcher.sign(self.sizes, *each), self.ranges.items())
        )
        copies = [links for _, links in signed if links is not None]
        buckets = _shuffled(signed.pop()[0] for _ in range(len(signed)))
        found = parallel_map(
            lambda each: matcher.link(self.job, each, buckets.pop(each)), list(buckets)
        )
        return [*copies, *found]

    def _thin_crowds(self, links: Sequence[Links]) -> None:
        known = self.job, self.matcher, self.sizes
        crowds = find_large_clusters(self.matcher, self.sizes, links)
        sent = parallel_map(
            lambda n: send_heads(self.matcher, crowds[n], self._features(n)), crowds
        )
        led = list(parallel_map(functools.partial(filter_head, *known), _shuffled(sent).values()))
        self._note((verdicts, tally) for verdicts, tally, _ in led)
        leaders = [rows for _, _, rows in led if rows]
        self._note(
            parallel_map(
                lambda n: filter_rest(*known, crowds[n], leaders, self._features(n)), crowds
            )
        )

    def bar(self, partitioning: Partitioning) -> Partitioning:
        parts = (outcome.barred(self.duplicates.kept, all_rows) for all_rows in self.rolls.values())
        return self.duplicates.bar(partitioning, parts)

    def result(self, summary: InputSummary, scales: Scales) -> GroupResult:
        kept, verdicts = self.duplicates.kept, _shuffled(self.verdicts)
        picks = Rows.concat(outcome.picks_of(kept, all_rows)[1] for all_rows in self.rolls.values())
        assigned = [
            outcome.assignments_of(self.matcher, kept, all_rows, verdicts.get(number, ()))
            for number, all_rows in (self.rolls.items() if self.job.output.assignments else ())
        ]
        result = self.duplicates.result(self.job, self.matcher, summary, scales)
        return dataclasses.replace(
            result, picks=picks, gains=np.ones(len(picks)), assigned=assigned
        )


def _shuffled(dealt: Iterable[Mapping[int, T]]) -> dict[int, list[T]]:
    """The parts of each key, by rising key."""
    parts = defaultdict(list)
    for each in dealt:
        for key, part in each.items():
            parts[key].append(part)
    return dict(sorted(parts.items()))
