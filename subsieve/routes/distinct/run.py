"""De-duplication of rows that are all in memory, without Apache Beam.

It calls the same steps as the Beam stage `FindDuplicates`, with threads in place of workers and
dicts in place of shuffles.
"""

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
from subsieve.report.near_misses import Neighbours
from subsieve.report.result import GroupResult
from subsieve.routes.distinct import near_copies, outcome
from subsieve.routes.distinct.clusters import find_clusters, find_large_clusters
from subsieve.routes.distinct.filter import (
    FilterSummary,
    filter_batch,
    filter_prefix,
    filter_rest,
    split_by_batch,
    split_prefixes,
)
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.partitioned.partitioning import Partitioning

T = TypeVar("T")


class DistinctRun:
    """One search for the duplicates among rows that are all in memory.

    The constructor does the whole search. Then call `result` to get the remaining rows and a
    report. If the job goes on to pick k rows, call `bar_duplicates` instead, to exclude the
    duplicates from that selection.
    """

    def __init__(self, job: Job, matcher: Matcher, blocks: Sequence[Rows]) -> None:
        self.job, self.matcher = job, matcher
        ranges, all_rows_parts, counts = zip(
            *parallel_map(matcher.split_by_range, blocks), strict=True
        )
        self.ranges, self.sizes = group_by_key(ranges), functools.reduce(RangeSizes.merge, counts)
        self.all_rows_by_range = {
            n: matcher.numbered(self.sizes, n, p) for n, p in group_by_key(all_rows_parts).items()
        }
        self.matches: list[Mapping[int, Rows]] = []
        self.filter_summaries = [
            outcome.already_chosen(all_rows) for all_rows in self.all_rows_by_range.values()
        ]
        copies, similar = find_links_in_memory(job, matcher, self.sizes, self.ranges)
        links = copies + similar
        self._thin_large_clusters(links)
        dropped = [part.dropped for part in self.filter_summaries]
        kept = [part.kept for part in self.filter_summaries]
        labels, recall = find_clusters(matcher, self.sizes, links, dropped, kept)
        batches = group_by_key(
            parallel_map(lambda n: split_by_batch(labels[n], self._features(n)), labels)
        )
        filter_one = functools.partial(filter_batch, job, matcher, self.sizes)
        self._record(parallel_map(lambda batch: filter_one(batches.pop(batch)), list(batches)))
        self.duplicates = outcome.DuplicateFindings.of(matcher, recall, self.filter_summaries)
        if near_copies.is_wanted(job):
            self._find_near_copies()

    def _features(self, range_number: int) -> Rows:
        """Return the rows of one task, with just the columns needed to find duplicates.

        The input is sorted and cut into slices, one for each task. `range_number` is the slice's
        index.
        """
        return self.matcher.features(self.sizes, range_number, self.ranges[range_number])

    def _record(self, outputs: Iterable[tuple[Mapping[int, Rows], FilterSummary]]) -> None:
        """Store which rows the workers dropped as duplicates, to build the result from later."""
        # Each output is (matches, summary). `matches` maps a range's number to a table that pairs
        # its dropped rows with their kept rows. The summary lists the dropped rows, and has
        # statistics for the report.
        for matches, filter_summary in outputs:
            self.matches.append(matches)
            self.filter_summaries.append(filter_summary)

    def _thin_large_clusters(self, links: Sequence[Links]) -> None:
        """Shrink the clusters of possible duplicates that are too large for one worker.

        A few rows of each such cluster are kept, and every duplicate of those few is recorded as
        dropped. The clusters are the connected components of `links`, which lists pairs of similar
        rows.
        """
        known = self.job, self.matcher, self.sizes
        large_clusters = find_large_clusters(self.matcher, self.sizes, links)
        # Each cluster's first rows are de-duplicated by themselves. The kept rows that had the most
        # duplicates among them become the cluster's representatives.
        sent = parallel_map(
            lambda n: split_prefixes(self.matcher, large_clusters[n], self._features(n)),
            large_clusters,
        )
        filtered = list(
            parallel_map(functools.partial(filter_prefix, *known), group_by_key(sent).values())
        )
        self._record((matches, filter_summary) for matches, filter_summary, _ in filtered)
        # The rest of each cluster is compared only with its representatives.
        representatives = [rows for _, _, rows in filtered if rows]
        self._record(
            parallel_map(
                lambda n: filter_rest(
                    *known, large_clusters[n], representatives, self._features(n)
                ),
                large_clusters,
            )
        )

    def _find_near_copies(self) -> None:
        """Add to the findings a sample of the images that were almost duplicates."""
        matcher, kept = self.matcher, self.duplicates.kept
        if (rule := near_copies.rule_for(matcher)) is None:
            return
        drawn = list(parallel_map(lambda n: near_copies.draw(kept, self._features(n)), self.ranges))
        parts = parallel_map(
            lambda n: near_copies.compare(rule, matcher, kept, drawn, self._features(n)),
            self.ranges,
        )
        neighbours = functools.reduce(Neighbours.merge, parts)
        self.duplicates = near_copies.with_near_misses(self.duplicates, matcher, neighbours)

    def bar_duplicates(self, partitioning: Partitioning) -> Partitioning:
        """Return a copy of the plan `partitioning` that forbids picking the dropped duplicates.

        That plan is for the next step, which picks k rows cluster by cluster.
        """
        parts = (
            outcome.barred_rows(self.duplicates.kept, all_rows)
            for all_rows in self.all_rows_by_range.values()
        )
        return self.duplicates.bar_duplicates(partitioning, parts)

    def result(self, summary: InputSummary, scales: Scales) -> GroupResult:
        """Return the rows that remain after de-duplication, with the report.

        With `--assignments`, the result also says which kept row each dropped row duplicates.
        """
        kept, matches = self.duplicates.kept, group_by_key(self.matches)
        picks = Rows.concat(
            outcome.picks_of(kept, all_rows)[1] for all_rows in self.all_rows_by_range.values()
        )
        assigned = [
            outcome.assignments_of(self.matcher, kept, all_rows, matches.get(range_number, ()))
            for range_number, all_rows in (
                self.all_rows_by_range.items() if self.job.output.assignments else ()
            )
        ]
        result = self.duplicates.result(self.job, self.matcher, summary, scales)
        return dataclasses.replace(
            result, picks=picks, gains=np.ones(len(picks)), assigned=assigned
        )


def find_links_in_memory(
    job: Job, matcher: Matcher, sizes: RangeSizes, ranges: Mapping[int, Sequence[Rows]]
) -> tuple[list[Links], list[Links]]:
    """Return the pairs of equal rows, and the pairs of rows that hashing finds to be similar.

    `ranges` holds the blocks of rows of each range. Each item of the results is one task's pairs.
    """
    signed = list(parallel_map(lambda item: matcher.sign(sizes, *item), ranges.items()))
    copies = [links for _, links in signed if links is not None]
    buckets = group_by_key(signed.pop()[0] for _ in range(len(signed)))
    found = parallel_map(lambda n: matcher.link(job, n, buckets.pop(n)), list(buckets))
    return copies, list(found)


def group_by_key(outputs: Iterable[Mapping[int, T]]) -> dict[int, list[T]]:
    """Collect the values that several mappings have for each key, in order of rising key.

    This does in memory what a shuffle does on Beam.
    """
    parts = defaultdict(list)
    for output in outputs:
        for key, part in output.items():
            parts[key].append(part)
    return dict(sorted(parts.items()))
