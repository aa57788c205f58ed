"""A split of rows that are all in memory, without Apache Beam.

It calls the same steps as the Beam stage `SplitStage`, with threads in place of workers and dicts
in place of shuffles. So `SplitRun.run` is the easiest place to read the order of the steps.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.features.summary import InputSummary
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.report.split.findings import RangeMeasurements, SplitFindings
from subsieve.routes.batch import BatchRun
from subsieve.routes.distinct.clusters import Recall
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.distinct.run import find_links_in_memory, group_by_key
from subsieve.routes.split import alike, crossing, outcome, placing, shared_values, unit_totals
from subsieve.routes.split.layout import Layout, RangeClasses, RangeLayout, lay_out
from subsieve.routes.split.splitter import Splitter

T = TypeVar("T")


class SplitRun:
    """One split of rows in memory. The constructor plans it, and `run` does the rest."""

    def __init__(self, job: Job, raw: Sequence[Rows], usage: ColumnUsage) -> None:
        first_scan = BatchRun(job, raw, usage)
        self.summary, drawn = first_scan.draw() if first_scan.blocks else (InputSummary(), ())
        self.job, self.splitter = job, Splitter.of(job, self.summary, drawn, first_scan.scales)
        del first_scan  # it holds the encoded rows, which are no longer needed
        compared, others, counts = zip(
            *parallel_map(self.splitter.group_by_range, raw), strict=True
        )
        self.sizes, self.compared = (
            functools.reduce(RangeSizes.merge, counts),
            group_by_key(compared),
        )
        blocks = group_by_key(others)
        numbered = parallel_map(lambda n: self.splitter.numbered(self.sizes, n, blocks[n]), blocks)
        self.ranges = dict(zip(blocks, numbered, strict=True))

    def run(self) -> tuple[Array, SplitFindings]:
        """Return the index of each row's part, in the input's order, and the report's findings."""
        job, splitter, matcher = self.job, self.splitter, self.splitter.matcher
        clusters, pairs, recall = self._clusters() if matcher.match_rule else ([], [], None)
        pairs += parallel_map(functools.partial(alike.alike_pairs, matcher), clusters)
        pairs += self._shared_values() if job.splitting.keep_together else []
        classes = self._each_range(lambda n, rows: RangeClasses.of(job, splitter, rows))
        layout, by_range = lay_out(job, splitter, self.sizes, pairs, classes)
        row_parts = self._place(layout, by_range)

        labelled, measurements = zip(
            *self._each_range(
                lambda n, rows: outcome.label_and_measure(
                    job, splitter, by_range[n], row_parts, rows
                )
            ),
            strict=True,
        )
        measured = functools.reduce(RangeMeasurements.merge, measurements)
        closest = parallel_map(
            functools.partial(crossing.crossing_pairs, matcher, row_parts), clusters
        )
        texts = [crossing.listed_texts(by_range[n], self._compared(n)) for n in self.compared]
        findings = outcome.gather_findings(
            job, self.summary, splitter, layout, row_parts, measured, recall, closest, texts
        )
        rows = Rows.concat(labelled)
        return rows[outcome.PART][np.argsort(rows.position)], findings

    def _each_range(self, work: Callable[[int, Rows], T]) -> list[T]:
        """Return the result of `work` for the number and the rows of each range."""
        return list(parallel_map(lambda item: work(*item), self.ranges.items()))

    def _compared(self, range_number: int) -> Rows:
        """Return the rows of one range with the columns that --match compares."""
        return self.splitter.numbered(self.sizes, range_number, self.compared[range_number])

    def _shared_values(self) -> list[Array]:
        """Return pairs of row numbers that connect all rows with a shared value."""
        pair = functools.partial(shared_values.pair_within_range, self.splitter.rows)
        within, sent = zip(*self._each_range(lambda n, rows: pair(rows)), strict=True)
        buckets = group_by_key(sent).values()
        return [*within, *parallel_map(shared_values.pair_across_ranges, buckets)]

    def _clusters(self) -> tuple[list[Any], list[Array], Recall | None]:
        """Return batches of rows that may be alike, the pairs of equal rows, and the recall."""
        matcher = self.splitter.matcher
        copies, links = find_links_in_memory(self.job, matcher, self.sizes, self.compared)
        members, equal, recall = alike.plan_clusters(matcher, self.sizes, copies, links)
        sent = parallel_map(lambda n: alike.group_by_batch(members[n], self._compared(n)), members)
        return list(group_by_key(sent).values()), [equal], recall

    def _place(self, layout: Layout, by_range: dict[int, RangeLayout]) -> Array:
        """Assign the units to the parts, and return the part of each row by row number."""
        job, splitter = self.job, self.splitter
        sent = self._each_range(lambda n, rows: unit_totals.group_by_destination(by_range[n], rows))
        chunks, batches = (group_by_key(blocks).values() for blocks in zip(*sent, strict=True))
        totals = list(parallel_map(functools.partial(unit_totals.add_up, job, splitter), chunks))
        plan, leading = placing.place_leading(job, layout, totals)
        placed = parallel_map(functools.partial(placing.place_batch, job, splitter, plan), batches)
        return placing.place_closing(layout, plan, [*filter(None, [leading]), *placed])
