"""The Beam stages that divide the rows into the parts of a split.

The method is explained in `subsieve.routes.split`, which does the work. This module only runs its
functions as Beam steps, and adapts their arguments. The name of each step's function becomes its
Beam label. Where a function takes `*in_range`, that stands for the sizes of all ranges, the number
of one range, and that range's blocks of rows.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.beam.plumbing.channels import (
    NUMBER,
    Channel,
    ManyPerGroup,
    MergedPerGroup,
    OnePerGroup,
    PerPart,
    Sent,
    Shuffled,
)
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, ForEachPart, Scan, Stage, Step
from subsieve.beam.stages.duplicates import COPIES, LINKS, MATCHER, RANGE, SIZES, hashing_steps
from subsieve.beam.stages.flow import ASSIGNED, SAMPLE_PARTS, SCALES, SUMMARY
from subsieve.beam.stages.summarize import CountedFirstScan
from subsieve.plan.job import Job
from subsieve.report.split.findings import RangeMeasurements, SplitFindings
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.split import alike, crossing, outcome, placing, shared_values, unit_totals
from subsieve.routes.split.layout import Layout, RangeClasses, RangeLayout, lay_out
from subsieve.routes.split.splitter import Splitter

FINDINGS = Channel("findings")  # its one element is (the group's name, the `SplitFindings`)

_SPLITTER = OnePerGroup("splitters")
_ROWS = Shuffled("split_rows", Rows.concat_contiguous)  # by range, without what --match compares
_CLASSES = ManyPerGroup("range_classes")
# For --keep-together: one row for each value, by bucket. For --match: the rows to send to each
# batch of clusters, those rows, and the chance that hashing finds a pair.
_VALUES = Sent("shared_values")
_MEMBERS, _CLUSTERS, _RECALL = PerPart("members"), Sent("clusters"), OnePerGroup("recalls")
# The pairs of rows that must stay together, from each of the four steps that find some.
_WITHIN, _ACROSS, _EQUAL, _ALIKE = (
    ManyPerGroup(f"pairs_{name}") for name in ("within", "across", "equal", "alike")
)
_LAYOUT, _RANGE_LAYOUT = OnePerGroup("unit_layouts"), PerPart("range_layouts")
_CHUNK, _BATCH, _CHUNK_TOTALS = Sent("chunks"), Sent("unit_batches"), ManyPerGroup("chunk_totals")
_PLAN, _LEADING, _PLACED = (
    OnePerGroup("batch_plans"),
    ManyPerGroup("leading"),
    ManyPerGroup("placed"),
)
_ROW_PARTS = OnePerGroup("row_parts")
_MEASURED = MergedPerGroup("measurements", kind=RangeMeasurements)
_CROSSING, _TEXTS = ManyPerGroup("crossing"), ManyPerGroup("unit_texts")


def split_from(
    shards: beam.PCollection, job: Job, rows: int | None = None, uniform: bool = False
) -> Flow:
    """Apply all stages of a split to `shards`. The other arguments are those of `select_from`.

    In the result, "results" holds the rows with their parts as `AssignedRows`, "findings" holds
    what the report is built from, and "rejected" holds lists of the bad rows.
    """
    flow = {"shards": shards}
    for stage in (CountedFirstScan(job, rows, uniform), SplitStage(job)):
        flow = flow | (flow | stage)
    return flow


class SplitStage(Stage):
    """The Beam transform that forms units, assigns them to parts, and measures the parts."""

    def steps(self, flow: Flow) -> Iterator[Step]:
        matches, shares_values = self.job.search.matching, self.job.splitting.keep_together
        in_range, compared = [_SPLITTER, SIZES, NUMBER, _ROWS], [_SPLITTER, SIZES, NUMBER, RANGE]
        planned = [_SPLITTER, MATCHER if matches else None]
        yield ForEachGroup(_plan_split, [SUMMARY, SAMPLE_PARTS, SCALES], planned)
        ranges = [RANGE if matches else None, _ROWS, SIZES]
        yield Scan(_group_by_range, [_SPLITTER], ranges, "Sorting rows", raw=True)

        # Find the pairs of rows that must stay together, and join them into units.
        pairs = [_WITHIN, _ACROSS] * bool(shares_values) + [_EQUAL, _ALIKE] * bool(matches)
        surveyed = [_CLASSES, *([_WITHIN, _VALUES] if shares_values else [None, None])]
        yield ForEachPart(_survey_range, in_range, surveyed, "Grouping rows", _ROWS.name)
        if shares_values:
            yield ForEachPart(_pair_across_ranges, [_VALUES], [_ACROSS], over=_VALUES.name)
        if matches:
            yield from hashing_steps()
            yield ForEachGroup(
                _plan_clusters, [MATCHER, SIZES, COPIES, LINKS], [_MEMBERS, _EQUAL, _RECALL]
            )
            yield ForEachPart(_send_clusters, [_MEMBERS, *compared], [_CLUSTERS], over=RANGE.name)
            yield ForEachPart(
                _pair_alike_rows, [MATCHER, _CLUSTERS], [_ALIKE], "Comparing rows", _CLUSTERS.name
            )
        yield ForEachGroup(
            _form_units, [_SPLITTER, SIZES, _CLASSES, *pairs], [_LAYOUT, _RANGE_LAYOUT]
        )

        # Assign the units to the parts.
        yield ForEachPart(
            _send_units, [_RANGE_LAYOUT, *in_range], [_CHUNK, _BATCH], over=_ROWS.name
        )
        yield ForEachPart(
            unit_totals.add_up, [_SPLITTER, _CHUNK], [_CHUNK_TOTALS], "Adding up units", _CHUNK.name
        )
        yield ForEachGroup(placing.place_leading, [_LAYOUT, _CHUNK_TOTALS], [_PLAN, _LEADING])
        yield ForEachPart(
            placing.place_batch, [_SPLITTER, _PLAN, _BATCH], [_PLACED], "Balancing", _BATCH.name
        )
        yield ForEachGroup(_place_closing, [_LAYOUT, _PLAN, _LEADING, _PLACED], [_ROW_PARTS])

        # Label the rows, and measure the parts.
        takes = [_RANGE_LAYOUT, _ROW_PARTS, *in_range]
        yield ForEachPart(_label_rows, takes, [ASSIGNED, _MEASURED], "Measuring parts", _ROWS.name)
        findings = [SUMMARY, _SPLITTER, _LAYOUT, _ROW_PARTS, _MEASURED]
        if matches:
            takes = [MATCHER, _ROW_PARTS, _CLUSTERS]
            yield ForEachPart(_find_crossing, takes, [_CROSSING], "Checking pairs", _CLUSTERS.name)
            yield ForEachPart(_quote_units, [_RANGE_LAYOUT, *compared], [_TEXTS], over=RANGE.name)
            findings += [_RECALL.or_none(), _CROSSING, _TEXTS]
        yield ForEachGroup(outcome.gather_findings, findings, [FINDINGS])


def findings_in(flow: Flow) -> "beam.PCollection[SplitFindings]":
    """Return a PCollection that holds the `SplitFindings` of a split as its only element."""
    return flow[FINDINGS.name] | "Findings" >> beam.Values().with_output_types(Any)


def _plan_split(job: Job, *first_scan: Any) -> tuple[Splitter, Matcher]:
    splitter = Splitter.of(job, *first_scan)
    return splitter, splitter.matcher


def _group_by_range(job: Job, splitter: Splitter, raw: Rows) -> tuple[Any, ...]:
    return splitter.group_by_range(raw)


def _survey_range(job: Job, splitter: Splitter, *in_range: Any) -> tuple[Any, ...]:
    """Return a range's classes, its pairs with a shared value, and its values for each bucket."""
    rows = splitter.numbered(*in_range)
    if not job.splitting.keep_together:
        return RangeClasses.of(job, splitter, rows), None, None
    pairs, sent = shared_values.pair_within_range(splitter.rows, rows)
    return RangeClasses.of(job, splitter, rows), [pairs], sent


def _pair_across_ranges(job: Job, blocks: Sequence[Rows]) -> list[Array]:
    return [shared_values.pair_across_ranges(blocks)]


def _plan_clusters(job: Job, *links: Any) -> tuple[Any, ...]:
    members, equal, recall = alike.plan_clusters(*links)
    return members, [equal], recall


def _send_clusters(job: Job, members: Array, splitter: Splitter, *in_range: Any) -> dict[int, Rows]:
    return alike.group_by_batch(members, splitter.numbered(*in_range))


def _pair_alike_rows(job: Job, matcher: Matcher, blocks: Sequence[Rows]) -> list[Array]:
    return [alike.alike_pairs(matcher, blocks)]


def _form_units(
    job: Job, splitter: Splitter, sizes: RangeSizes, classes: Sequence[RangeClasses], *pairs: Any
) -> tuple[Layout, dict[int, RangeLayout]]:
    # Each array of pairs travels in a list, because a channel tests whether a value is empty.
    arrays = (array for of_step in pairs for (array,) in of_step)
    return lay_out(job, splitter, sizes, arrays, classes)


def _send_units(
    job: Job, layout: RangeLayout, splitter: Splitter, *in_range: Any
) -> tuple[Any, ...]:
    return unit_totals.group_by_destination(layout, splitter.numbered(*in_range))


def _place_closing(
    job: Job, layout: Layout, plan: placing.BatchPlan, leading: list[Any], placed: list[Any]
) -> Array:
    return placing.place_closing(layout, plan, leading + placed)


def _label_rows(
    job: Job, layout: RangeLayout, row_parts: Array, splitter: Splitter, *in_range: Any
) -> tuple[Rows, RangeMeasurements]:
    return outcome.label_and_measure(job, splitter, layout, row_parts, splitter.numbered(*in_range))


def _find_crossing(job: Job, matcher: Matcher, row_parts: Array, blocks: Sequence[Rows]) -> Any:
    return crossing.crossing_pairs(matcher, row_parts, blocks)


def _quote_units(job: Job, layout: RangeLayout, splitter: Splitter, *in_range: Any) -> Any:
    return (
        crossing.listed_texts(layout, splitter.numbered(*in_range)) if len(layout.listed) else None
    )
