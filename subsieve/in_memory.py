"""Runs `select` on data in memory, in this process and without Apache Beam.

`select_in_memory` plans the job, extracts the features, runs the same steps as a pipeline would,
and returns the picks as a `Selection`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import single_blas
from subsieve.columns import foreign, graph
from subsieve.columns.several_columns import lists_names
from subsieve.errors import InputError, option
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.features.memory_tables import table_of
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.plan.planning import check_job, given_sides, plan_job
from subsieve.report.assignments import IN_MEMORY, MatchSource, assignment_table
from subsieve.report.groups import total_report
from subsieve.report.result import GroupResult
from subsieve.routes.batch import run_without_leaks
from subsieve.routes.groups import run_grouped
from subsieve.routes.one_pass import OnePass, find_initial
from subsieve.selection import ListedPicks, Selection, as_picks

if TYPE_CHECKING:
    from subsieve.present.html.pairs import SourceRow
    from subsieve.present.page_data import PageData

# How many picks of each group are kept for the HTML page, whose table has at most that many rows.
_LISTED_PICKS = 1000


def select_in_memory(
    data: Any,
    k: KLike,
    objective: ObjectiveLike,
    options: Mapping[str, Any],
    sides: Mapping[str, Any],
    draws_page: bool,
) -> Selection:
    """Pick up to k rows of data in memory. This does the work of `subsieve.select` for such data.

    Args:
        data: The rows to pick from, such as an array or a data frame.
        k: How many rows to pick.
        objective: What the picks should maximize.
        options: The keyword options of `select`, including `group_by`.
        sides: Any extra tables, by the name of their option, such as "against" for a test set.
        draws_page: Whether to also gather the data for the HTML report.
    """
    options, arrays = _with_arrays_named(options, data)
    group_by = options.pop("group_by")
    sides = {name: foreign.to_plain_data(rows) for name, rows in sides.items()}
    job = plan_job(k, objective, cast(Options, options), given_sides(**sides))
    job = job.with_output(draws_page=draws_page).with_search(grouped=group_by is not None)
    _check_groups(job)
    with single_blas():
        loaded = LoadedInput(job, foreign.to_plain_data(data), arrays=arrays, group_by=group_by)
        job = with_sides_in_memory(job, loaded, **sides)
        check_job(
            job, sum(map(len, loaded.blocks)), job.sides.reference and len(job.sides.reference())
        )
        results, report = _run(job, loaded)
    if job.edge_list_objective:
        (result,) = results
        names = result.picks.columns.get(PAYLOAD, pa.table({"node": pa.array([], pa.string())}))
        nodes = graph.node_table(names, loaded.numeric_nodes)
        return Selection(np.asarray(nodes["node"]), result.gains, nodes, report)
    indices = _joined([result.picks.position.astype(np.int64) for result in results], np.int64)
    gains, weights = _joined([result.gains for result in results], np.float64), None
    if job.output.weights:
        weights = _joined([result.weights for result in results if len(result.picks)], np.int64)
    assignments = _assignments(job, results) if job.output.assignments else None
    rows = foreign.take_rows(data, loaded.table.drop_columns(list(arrays)), indices)
    page: ListedPicks | PageData
    page = listed = _listed_picks(job, results, loaded.table)
    if draws_page and not job.search.grouped:  # the page's other rows need the whole table
        page = listed.page_data(results[0], _MemoryRowFetcher(job, loaded.table, sides))
    return Selection(indices, gains, rows, report, weights, assignments, page)


def _with_arrays_named(
    options: Mapping[str, Any], data: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Replace each array that was given in place of a column's name with a made-up name.

    For example, the array of `score_column=scores` is named "(score)". A list of different strings
    in `balance=` names columns, unless it has exactly one string for each row of `data`.

    Returns:
        The options with those names, and the arrays by their names.
    """
    named, arrays = dict(options), {}
    for name in foreign.COLUMN_OPTIONS:
        value = options.get(name)
        if name == "balance" and lists_names(value) and len(value) != foreign.row_count(data):
            continue
        if hasattr(value, "__len__") and not isinstance(value, str):
            named[name] = f"({name.removesuffix('_column').removesuffix('_by')})"
            arrays[named[name]] = foreign.to_plain_data(value)
    return named, arrays


def _check_groups(job: Job) -> None:
    """Raise InputError if `group_by=` is combined with an edge list or with `one_pass=True`."""
    if job.search.grouped and job.edge_list_objective:
        raise InputError("group_by= does not work with edge lists")
    if job.search.grouped and job.search.one_pass:
        one_pass = option("one_pass", True)
        raise InputError(f"group_by= does not work with {one_pass} on data in memory")


def _run(job: Job, loaded: LoadedInput) -> tuple[Sequence[GroupResult], dict[str, Any]]:
    """Pick the rows, and return (a list of results, the report of the whole run).

    A result holds picks and their gains. There is one for each value of the `group_by` column, or a
    single one without that option.
    """
    if job.search.grouped:
        results = run_grouped(job, loaded.blocks, loaded.usage, loaded.groups)
        named = zip(loaded.groups, results, strict=True)
        groups = [{"group": json.loads(name), **result.report} for name, result in named]
        return results, total_report(job, groups, groups, loaded.group_by)
    if job.search.one_pass:
        sieves = OnePass(job, initial=find_initial(job.sides, loaded.blocks))
        for block in loaded.blocks:
            sieves.feed(job, block, loaded.usage)
        result = sieves.result(job)
    else:
        result = run_without_leaks(job, loaded.blocks, loaded.usage)
    return [result], dict(result.report)


def _assignments(job: Job, results: Sequence[GroupResult]) -> pa.Table:
    """Return a table that says, for each input row in order, whether it was picked or dropped.

    The table also names each row's nearest pick, or the row that it duplicates, with the distance.
    """
    assigned = Rows.concat(rows for result in results for rows in result.assigned)
    assigned = assigned.take(np.argsort(assigned.position))
    return assignment_table(assigned, IN_MEMORY, job.reading.finds_contained_items)


def _listed_picks(job: Job, results: Sequence[GroupResult], table: pa.Table) -> ListedPicks:
    """Copy the top-ranked picks of each result out of the input `table`, for the HTML report.

    With these copies, the report can be drawn later without keeping the whole input in memory.
    """

    def best(parts: Sequence[Any], dtype: Any) -> Array:
        return _joined([part[:_LISTED_PICKS] for part in parts if part is not None], dtype)

    numbers = best([result.picks.position.astype(np.int64) for result in results], np.int64)
    return ListedPicks(
        table.take(numbers),
        numbers,
        [min(len(result.picks), _LISTED_PICKS) for result in results],
        best([result.gains for result in results], np.float64),
        best([result.weights for result in results], np.int64) if job.output.weights else None,
        [result.plane for result in results],
    )


def _joined(parts: Sequence[Any], dtype: Any) -> Array:
    """Concatenate arrays. No arrays give an empty array of type `dtype`."""
    return np.concatenate([np.zeros(0, dtype), *parts])


class _MemoryRowFetcher:
    """Looks up, in data in memory, the example rows and duplicates that the HTML report shows.

    `table` is the input. `sides` holds the extra tables that were passed to `select`: the rows
    chosen before this run under "initial", and the test set under "against".
    """

    def __init__(self, job: Job, table: pa.Table, sides: Mapping[str, Any]) -> None:
        self._job, self._table, self._sides = job, table, sides

    def like_picks(self, positions: Array) -> pa.Table:
        numbers = positions.astype(np.int64)
        zeros = np.zeros_like(numbers)  # these rows have no rank, gain or weight
        weights = zeros if self._job.output.weights else None
        return as_picks(self._table.take(numbers), numbers, zeros, zeros * 0.0, weights)

    def source_rows(self, source: MatchSource, positions: Array) -> dict[int, "SourceRow"]:
        from subsieve.present.html.pairs import SourceRow

        name = "" if source == MatchSource.INPUT else source.name.lower()
        table = table_of(self._job, self._sides[name]) if name else self._table
        return {row: SourceRow(name, row, table.take([row])) for row in positions.tolist()}
