"""What a job handed over, put together: the table of picks and the report."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.beam.plumbing.results import Picked, Reported
from subsieve.beam.plumbing.shards import UNGROUPED
from subsieve.beam.readers import concat_rows
from subsieve.beam.sources.file_shards import file_and_row
from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import PAYLOAD
from subsieve.command.launch.handover import Handover
from subsieve.command.options.request import Request
from subsieve.fields import graph
from subsieve.fields.layout import ADDED_COLUMNS
from subsieve.steps.result import empty_result
from subsieve.steps.summary import Summary

_ADDED_UP = ("value", "size", "rows", "upper_bound", "sieve_value", "random_value", "initial_rows")


@dataclass(frozen=True)
class Outcome:
    picks: pa.Table
    report: dict[str, Any]
    planes: list[tuple[Array, Array] | None]


def collect(request: Request, out: Handover) -> Outcome:
    job = request.job
    reported: list[Reported] = sorted(out.get("reported"), key=lambda each: _order(each.group))
    if job.initial is not None and job.grouped:
        job.initial().require(
            np.concatenate([np.zeros(0, np.uint64), *(r.found for r in reported)])
        )
    # A line that could not be parsed belongs to no group.
    groups = [each for each in reported if not job.grouped or each.group != UNGROUPED]
    places = {each.group: place for place, each in enumerate(groups)}
    picked = sorted(out.get("picked"), key=lambda each: (places[each.group], each.rank))
    report = _totals(request, reported, groups) if job.grouped else groups[0].report
    return Outcome(_table(request, picked, out), report, [each.plane for each in groups])


def _order(group: str) -> tuple[float, str]:
    """Numbers by size, also where they are text; then the rest."""
    value = json.loads(group or "null")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.inf
    return (math.inf if math.isnan(number) else number), str(value)


def _totals(
    request: Request, reported: Sequence[Reported], groups: Sequence[Reported]
) -> dict[str, Any]:
    """The report of the sum over all groups."""
    report = empty_result(request.job, Summary()).report
    reports = [each.report for each in reported]
    counts = {name for own in reports for name in own if name.startswith("rows_")}
    for name in (*_ADDED_UP, *sorted(counts)):
        values = [own[name] for own in reports]
        report[name] = None if None in values else sum(values)
    filled = [own for own in reports if own["rows"]]
    if filled:
        weakest = min(filled, key=lambda own: own["guarantee"] or 0)
        report |= {name: weakest[name] for name in ("guarantee", "guarantee_note")}
        report["parameters"] |= {n: weakest["parameters"][n] for n in ("features", "samples")}
    report["parameters"]["group_by"] = request.shards[0].group_by if request.shards else None
    report["groups"] = [{"group": json.loads(each.group), **each.report} for each in groups]
    return report


def _table(request: Request, picked: Sequence[Picked], out: Handover) -> pa.Table:
    ties = np.concatenate([np.zeros(0, np.uint64), *(each.rows.tie for each in picked)])
    ranks = [each.rank + i for each in picked for i in range(len(each.rows))]
    gains = [gain for each in picked for gain in each.gains.tolist()]
    files, rows = pa.nulls(len(ties), pa.string()), pa.nulls(len(ties), pa.int64())
    if request.job.network:
        nothing = pa.table({"node": pa.array([], pa.large_string())})
        names = pa.concat_tables([nothing, *(each.rows[PAYLOAD] for each in picked)])
        numeric = all(column.kind == "number" for column in request.source.columns)
        table = graph.node_table(names, numeric)
    else:
        table = _whole_rows(request, picked, ties, out)
        file_numbers, row_numbers = file_and_row(ties)
        files = pa.array(request.source.paths, pa.string()).take(file_numbers)
        rows = pa.array(row_numbers)
    table = table.replace_schema_metadata().rename_columns(_free_names(table.column_names))
    added = [pa.array(ranks, pa.int64()), pa.array(gains, pa.float64()), files, rows]
    for name, column in zip(ADDED_COLUMNS, added, strict=True):
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return table.combine_chunks()


def _whole_rows(request: Request, picked: Sequence[Picked], ties: Array, out: Handover) -> pa.Table:
    if not picked:
        return pa.table({column.name: pa.nulls(0) for column in request.source.columns})
    if request.job.one_pass:
        return concat_rows(each.rows[PAYLOAD] for each in picked)
    fetched = list(out.get("rows"))
    positions = np.concatenate([ties[:0], *(own for own, _ in fetched)])
    if not np.isin(ties, positions).all():
        raise RuntimeError("some picked rows are gone: the input changed while the job ran")
    return concat_rows(table for _, table in fetched).take(np.searchsorted(positions, ties))


def _free_names(names: Sequence[str]) -> list[str]:
    """An input column named like one of ours gets "_input" at its end."""
    taken, free = {*names, *ADDED_COLUMNS}, []
    for name in names:
        if name in ADDED_COLUMNS:
            while name in taken:
                name += "_input"
            taken.add(name)
        free.append(name)
    return free
