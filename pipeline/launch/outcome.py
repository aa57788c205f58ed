"""What a job handed over, put together: the picks and the report."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.io.filesystems import FileSystems

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.results import PickedRows
from subsieve.beam.plumbing.shards import UNGROUPED
from subsieve.beam.sources.file_shards import file_and_row
from subsieve.columns import graph
from subsieve.command.launch.fetching import INDEX, FetchDestination, FetchedRows, index_of
from subsieve.command.launch.group_reports import GroupReports, LazyGroupValues
from subsieve.command.launch.handover import Handover
from subsieve.command.launch.shown import gallery_of, pairs_of
from subsieve.command.options.request import FileJob
from subsieve.command.output.columns import with_result_columns
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import give_one_schema, write_part
from subsieve.errors import InputError
from subsieve.present.html.examples import ExampleGallery
from subsieve.present.html.pairs import MatchedPairs
from subsieve.readers import concat_rows
from subsieve.readers.folders.features import DatasetFeatures
from subsieve.report.groups import total_report


@dataclass(frozen=True)
class RunOutcome:
    """`picks` and `gains` go group by group, best first. Of a folder, `picks` has only the best.

    Attributes:
        listed: How many of `picks` each group has.
    """

    picks: pa.Table
    listed: Array
    gains: Array
    report: dict[str, Any]
    planes: Sequence[tuple[Array, Array] | None]
    gallery: ExampleGallery | None = None
    pairs: MatchedPairs | None = None


def collect(request: FileJob, out: Handover, destination: FetchDestination) -> RunOutcome:
    job = request.job
    if not any(out.get("reached")):
        raise out.out_of_reach()
    reports = GroupReports((each for batch in out.get("reported") for each in batch), job.scratch)
    if job.sides.initial is not None and job.search.grouped:
        found = np.fromiter((mark for each in reports for mark in each.found), np.uint64)
        job.sides.initial().require(found)
    # A line that could not be parsed belongs to no group.
    real = np.flatnonzero(
        np.asarray(pc.not_equal(reports.names, UNGROUPED)) | (not job.search.grouped)
    )
    report = _totals(request, reports, real) if job.search.grouped else dict(reports[0].report)

    if report["rows_rejected"] and not report["rows"]:
        first = next(out.get("bad"))[0]
        raise InputError(f"all {report['rows_rejected']:,} rows are bad, such as {first}")
    fetched: list[FetchedRows] = list(out.get("rows")) or [
        _carried(request, list(out.get("picked")))
    ]
    if sum(each.size for each in fetched) != report["size"]:
        raise RuntimeError("some picked rows are gone: the input changed while the job ran")
    groups = reports.names.take(real)
    order, listed = _in_order([each.index.slice(0, len(each.rows)) for each in fetched], groups)
    picks = concat_rows(each.rows for each in fetched).take(order)
    if destination.folder is not None:
        _finish_folder(destination.folder, fetched, picks, destination.features)
    gains = np.concatenate([np.asarray(each.index["gain"]) for each in fetched])
    gains = gains[_in_order([each.index for each in fetched], groups)[0]]
    planes = LazyGroupValues(reports, real, lambda each: each.plane)
    if job.search.grouped or not job.output.draws_page:
        return RunOutcome(picks, listed, gains, report, planes)
    shown = list(out.get("shown"))
    beside = gallery_of(reports[0], shown), pairs_of(request, reports[0], shown)
    return RunOutcome(picks, listed, gains, report, planes, *beside)


def _in_order(indexes: Sequence[pa.Table], groups: pa.ChunkedArray) -> tuple[Array, Array]:
    """The order of picks by group and rank, and how many each group has."""
    index = pa.concat_tables(indexes)
    places = np.asarray(pc.index_in(index["group"], value_set=groups), np.int64)
    return np.lexsort((np.asarray(index["rank"]), places)), np.bincount(
        places, minlength=len(groups)
    )


def _finish_folder(
    folder: str, fetched: Sequence[FetchedRows], picks: pa.Table, features: DatasetFeatures
) -> None:
    if fetched[0].part is None:
        write_part(FileSystems.join(folder, part_name(0, 0)), picks, features)
    elif any(each.rows.schema != fetched[0].rows.schema for each in fetched):
        give_one_schema((FileSystems.join(folder, each.part) for each in fetched), features)


def _totals(request: FileJob, reports: GroupReports, real: Array) -> dict[str, Any]:
    """The report of the sum over all groups."""
    everyone = (each.report for each in reports)
    groups = LazyGroupValues(
        reports, real, lambda each: {"group": json.loads(each.group), **each.report}
    )
    group_by = request.shards[0].group_by if request.shards else None
    return total_report(request.job, everyone, groups, group_by)


def _carried(request: FileJob, picked: Sequence[PickedRows]) -> FetchedRows:
    """Picks that came with their rows or their nodes' names, or none at all."""
    index = index_of(picked)
    files, rows = pa.nulls(len(index), pa.string()), pa.nulls(len(index), pa.int64())
    if request.job.edge_list_objective:
        nothing = pa.table({"node": pa.array([], pa.large_string())})
        names = pa.concat_tables([nothing, *(each.rows[PAYLOAD] for each in picked)])
        numeric = all(column.kind == "number" for column in request.source.columns)
        table = graph.node_table(names, numeric)
    else:
        nothing = pa.table({column.name: pa.nulls(0) for column in request.source.columns})
        table = concat_rows(each.rows[PAYLOAD] for each in picked) if picked else nothing
        file_numbers, row_numbers = file_and_row(np.asarray(index["position"]))
        files = pa.array(request.source.paths, pa.string()).take(file_numbers)
        rows = pa.array(row_numbers)
    table = with_result_columns(table, index, files, rows, bool(request.job.output.weights))
    return FetchedRows(len(index), index.select(INDEX), table)
