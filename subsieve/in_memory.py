"""A selection from data in memory."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import single_blas
from subsieve.columns import foreign, graph
from subsieve.errors import InputError, option
from subsieve.features.loading import LoadedInput, table_of, with_extras, with_initial_in_groups
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.plan.planning import check_job, given_sides, plan_job
from subsieve.report.assignments import IN_MEMORY, MatchSource, assignment_table
from subsieve.report.groups import total_report
from subsieve.report.result import GroupResult
from subsieve.routes.batch import run_without_leaks
from subsieve.routes.groups import run_grouped
from subsieve.routes.one_pass import OnePass, find_initial
from subsieve.selection import PageData, Selection, as_picks

_LISTED = 1000  # picks of a group that a page may show


def select_in_memory(
    data: Any,
    k: KLike,
    objective: ObjectiveLike,
    options: Mapping[str, Any],
    sides: Mapping[str, Any],
    page: bool,
) -> Selection:
    """The `sides` are initial, reference, like and against.

    With `page`, the run also gathers what the page's map, charts and example rows need.
    """
    options, arrays = _with_arrays_named(options)
    group_by, sides = (
        options.pop("group_by"),
        {n: foreign.to_plain_data(s) for n, s in sides.items()},
    )
    job = plan_job(k, objective, cast(Options, options), given_sides(**sides))
    job = job.with_output(draws_page=page).with_search(grouped=group_by is not None)
    if job.search.grouped and (job.edge_list_objective or job.search.one_pass):
        other = (
            "edge lists"
            if job.edge_list_objective
            else f"{option('one_pass', True)} on data in memory"
        )
        raise InputError(f"group_by= does not work with {other}")
    with single_blas():
        loaded = LoadedInput(job, foreign.to_plain_data(data), arrays=arrays, group_by=group_by)
        job = with_extras(job, main=loaded, **sides)
        check_job(
            job, sum(map(len, loaded.blocks)), job.sides.reference and len(job.sides.reference())
        )
        if job.search.grouped:
            job = with_initial_in_groups(job, sides["initial"], group_by)
            results = run_grouped(job, loaded.blocks, loaded.usage, loaded.groups)
            named = zip(loaded.groups, results, strict=True)
            groups = [{"group": json.loads(name), **each.report} for name, each in named]
            report = total_report(job, groups, groups, group_by)
        else:
            results = [_run(job, loaded)]
            report = dict(results[0].report)
    if job.edge_list_objective:
        (result,) = results
        names = result.picks.columns.get(PAYLOAD, pa.table({"node": pa.array([], pa.string())}))
        nodes = graph.node_table(names, loaded.numeric_nodes)
        return Selection(np.asarray(nodes["node"]), result.gains, nodes, report)
    indices = _joined([each.picks.position.astype(np.int64) for each in results], np.int64)
    gains, weights = _joined([each.gains for each in results], np.float64), None
    if job.output.weights:
        weights = _joined([each.weights for each in results if len(each.picks)], np.int64)
    assigned = Rows.concat(rows for each in results for rows in each.assigned)
    assigned = assigned.take(np.argsort(assigned.position))
    assignments = assignment_table(assigned, IN_MEMORY) if job.output.assignments else None
    rows = foreign.take_rows(data, loaded.table.drop_columns(list(arrays)), indices)
    shown = _page(job, results, loaded.table, sides)
    return Selection(indices, gains, rows, report, weights, assignments, shown)


def _with_arrays_named(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """An array that stands for a column becomes one, named after its option."""
    named, arrays = dict(options), {}
    for name in foreign.COLUMN_OPTIONS:
        if hasattr(own := options.get(name), "__len__") and not isinstance(own, str):
            named[name] = f"({name.removesuffix('_column').removesuffix('_by')})"
            arrays[named[name]] = foreign.to_plain_data(own)
    return named, arrays


def _run(job: Job, loaded: LoadedInput) -> GroupResult:
    if not job.search.one_pass:
        return run_without_leaks(job, loaded.blocks, loaded.usage)
    sieves = OnePass(job, initial=find_initial(job.sides, loaded.blocks))
    for block in loaded.blocks:
        sieves.feed(job, block, loaded.usage)
    return sieves.result(job)


def _joined(parts: Sequence[Any], dtype: Any) -> Array:
    return np.concatenate([np.zeros(0, dtype), *parts])


def _page(
    job: Job, results: Sequence[GroupResult], table: pa.Table, sides: Mapping[str, Any]
) -> PageData:
    listed = [min(len(each.picks), _LISTED) for each in results]

    def first(parts: Sequence[Any], dtype: Any) -> Array:
        return _joined([each[:_LISTED] for each in parts if each is not None], dtype)

    numbers = first([each.picks.position.astype(np.int64) for each in results], np.int64)
    ranks = _joined([1 + np.arange(count) for count in listed], np.int64)
    gains = first([each.gains for each in results], np.float64)
    weights = first([each.weights for each in results], np.int64) if job.output.weights else None
    picks = as_picks(table.take(numbers), numbers, ranks, gains, weights)
    page = PageData(picks, listed, [each.plane for each in results])
    if job.search.grouped or not job.output.draws_page:
        return page
    (result,), gallery, cells = results, None, dict[tuple[int, int], Any]()
    if result.examples is not None:
        positions = np.array([each.position for each in result.examples.shown], np.int64)
        own = as_picks(
            table.take(positions),
            positions,
            positions * 0,
            positions * 0.0,
            positions if job.output.weights else None,
        )
        gallery = result.examples, own
    for source in (MatchSource.INPUT, MatchSource.INITIAL, MatchSource.AGAINST):
        audits = filter(None, (result.audit, result.leaks))
        if wanted := {int(position) for audit in audits for position in audit.positions(source)}:
            name = "" if source == MatchSource.INPUT else source.name.lower()
            rows = table_of(job, sides[name]) if name else table
            cells |= {
                (int(source), position): (name, position, rows.take([position]))
                for position in wanted
            }
    return page._replace(gallery=gallery, pairs=(result.audit, result.leaks, cells))
