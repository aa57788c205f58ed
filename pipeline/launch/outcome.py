"""Puts together the picks and the report from the files that a finished job's workers wrote."""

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
from subsieve.command.launch.fetching import (
    INDEX_COLUMNS,
    FetchDestination,
    FetchedRows,
    pick_index,
)
from subsieve.command.launch.group_reports import GroupReports, LazyGroupValues
from subsieve.command.launch.handover import Handover
from subsieve.command.launch.large_file import write_if_large
from subsieve.command.launch.shown import FileRowFetcher
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.columns import with_result_columns
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import give_one_schema, write_part
from subsieve.command.output.publishing import Outputs
from subsieve.errors import InputError
from subsieve.present.page_data import PageData, assemble_page
from subsieve.readers import concat_rows
from subsieve.readers.folders.features import DatasetFeatures
from subsieve.report.groups import total_report


@dataclass(frozen=True)
class RunOutcome:
    """The picks and the report of a finished job on files.

    Attributes:
        report: The run's statistics, as the dict that is saved as JSON.
        gains: How much each pick adds to the objective, in the order of the picks.
        page: The picked rows, with the example rows and plot coordinates for the HTML report.
        is_written: Whether the run has already written the picks to the output.
    """

    # With --group-by, `report` holds the totals and a report for each group, and the picks come
    # group after group. If the picks are already written, `page` holds only the top-ranked
    # ones, and so may `gains`.

    report: dict[str, Any]
    gains: Array
    page: PageData
    is_written: bool = False

    @property
    def picks(self) -> pa.Table:
        """The picked rows, sorted by their value of --group-by, if any, and then by rank.

        If the picks are already written, this table holds only the top-ranked ones, which the
        printed summary and the HTML report show.
        """
        return self.page.picks


def collect(
    file_job: FileJob, out: Handover, destination: FetchDestination, outputs: Outputs
) -> RunOutcome:
    """Return the picks and the report of a finished job, from the workers' temporary folder `out`.

    It also checks that no pick is missing, and completes the output folder if there is one. A large
    output file may be written here too, to `outputs`.
    """
    job = file_job.job
    if not any(out.get("reached")):
        raise out.out_of_reach()
    reports = GroupReports(
        (result for batch in out.get("reported") for result in batch), job.scratch
    )
    if job.sides.initial is not None and job.search.grouped:
        found = np.fromiter((mark for result in reports for mark in result.found), np.uint64)
        job.sides.initial().require(found)
    # Lines that could not be parsed are reported under `UNGROUPED`, which is not a real group.
    real = np.flatnonzero(
        np.asarray(pc.not_equal(reports.names, UNGROUPED)) | (not job.search.grouped)
    )
    report: dict[str, Any] = (
        _totals(file_job, reports, real) if job.search.grouped else dict(reports[0].report)
    )

    if report["rows_rejected"] and not report["rows"]:
        first = next(out.get("bad"))[0]
        raise InputError(f"all {report['rows_rejected']:,} rows are bad, such as {first}")
    written = None if job.search.grouped else write_if_large(out, destination, outputs)
    fetched = (
        written or list(out.get("rows")) or [_carried_picks(file_job, list(out.get("picked")))]
    )
    if sum(batch.size for batch in fetched) != report["size"]:
        raise RuntimeError("some picked rows are gone: the input changed while the job ran")
    report["warnings"] = [*report["warnings"], *_about_late_columns(file_job, fetched)]
    groups = reports.names.take(real)
    order, listed = _in_order([batch.index.slice(0, len(batch.rows)) for batch in fetched], groups)
    picks = concat_rows(batch.rows for batch in fetched).take(order)
    if destination.folder is not None:
        _finish_folder(destination.folder, fetched, picks, destination.features)
    gains = np.concatenate([np.asarray(batch.index["gain"]) for batch in fetched])
    gains = gains[_in_order([batch.index for batch in fetched], groups)[0]]
    planes = LazyGroupValues(reports, real, lambda result: result.plane)
    result, fetcher = None, None
    if job.output.draws_page and not job.search.grouped:
        result, fetcher = reports[0], FileRowFetcher(file_job, list(out.get("shown")))
    page = assemble_page(picks, listed.tolist(), planes, result, fetcher)
    return RunOutcome(report, gains, page, bool(written or destination.folder))


def _about_late_columns(file_job: FileJob, fetched: Sequence[FetchedRows]) -> list[dict[str, str]]:
    """Return a warning if every column was to be compared, but some were discovered too late.

    The known columns are those at the start of the first file. A later file may have more, and so
    may a later line of JSON, which is noticed only when the picks are read in full.
    """
    if not file_job.matches_all_columns:
        return []
    names = [name for piece in file_job.source.pieces() for name in piece.names]
    names += [name for batch in fetched for name in batch.rows.column_names]
    known = {column.name for column in file_job.source.columns}
    # The names of the columns that subsieve adds, or renames in its own output, start with "_".
    late = [name for name in names if name not in known and not name.startswith("_")]
    if not late:
        return []
    message = (
        f"Some rows have columns that the start of the first file lacks, such as {late[0]!r}. "
        "Those were not compared, so rows that differ only in them counted as the same. To compare "
        "them, give all files the same columns, and put a row that has all of them first."
    )
    return [{"code": "late_columns", "message": message}]


def _in_order(indexes: Sequence[pa.Table], groups: pa.ChunkedArray) -> tuple[Array, Array]:
    """Return (the permutation that sorts picks by group and rank, each group's count of picks).

    A group is the rows with one value of --group-by. `indexes` are tables of the picks' groups and
    ranks, and `groups` gives the order of the groups.
    """
    index = pa.concat_tables(indexes)
    places = np.asarray(pc.index_in(index["group"], value_set=groups), np.int64)
    return np.lexsort((np.asarray(index["rank"]), places)), np.bincount(
        places, minlength=len(groups)
    )


def _finish_folder(
    folder: str, fetched: Sequence[FetchedRows], picks: pa.Table, features: DatasetFeatures
) -> None:
    """Complete an output folder by giving one schema to the Parquet files that workers wrote there.

    If the workers wrote no files, the picked rows in `picks` are written as a single file.
    """
    if fetched[0].part is None:
        write_part(FileSystems.join(folder, part_name(0, 0)), picks, features)
    elif any(batch.rows.schema != fetched[0].rows.schema for batch in fetched):
        give_one_schema((FileSystems.join(folder, batch.part) for batch in fetched), features)


def _totals(file_job: FileJob, reports: GroupReports, real: Array) -> dict[str, Any]:
    """Return the overall report of a run that made one selection for each value of --group-by.

    It adds up the counts in `reports`, such as rows and picks, and lists each value's own report.
    `real` holds the indices of those per-value reports, since `reports` may also hold one that only
    counts unparsable lines.
    """
    # Unparsable lines belong to no group, and are counted in a report of their own. `real` leaves
    # that report out.
    all_reports = (result.report for result in reports)
    groups = LazyGroupValues(
        reports, real, lambda result: {"group": json.loads(result.group), **result.report}
    )
    group_by = file_job.shards[0].group_by if file_job.shards else None
    return total_report(file_job.job, all_reports, groups, group_by)


def _carried_picks(file_job: FileJob, picked: Sequence[PickedRows]) -> FetchedRows:
    """Build the output table of picks for a run that did not read its input files a second time.

    With --one-pass, each pick in `picked` already holds all its input columns. If the input is a
    graph, the table holds only the names of the picked nodes.
    """
    # If nothing was picked, the table is empty.
    index = pick_index(picked)
    files, rows = pa.nulls(len(index), pa.string()), pa.nulls(len(index), pa.int64())
    if file_job.job.edge_list_objective:
        nothing = pa.table({"node": pa.array([], pa.large_string())})
        names = pa.concat_tables([nothing, *(batch.rows[PAYLOAD] for batch in picked)])
        numeric = all(column.kind == "number" for column in file_job.source.columns)
        table = graph.node_table(names, numeric)
    else:
        nothing = pa.table({column.name: pa.nulls(0) for column in file_job.source.all_columns})
        table = concat_rows(batch.rows[PAYLOAD] for batch in picked) if picked else nothing
        file_numbers, row_numbers = file_and_row(np.asarray(index["position"]))
        files = pa.array(file_job.source.paths, pa.string()).take(file_numbers)
        rows = pa.array(row_numbers)
    table = with_result_columns(table, index, files, rows, bool(file_job.job.output.weights))
    return FetchedRows(len(index), index.select(INDEX_COLUMNS), table)
