"""The last stage of the transforms: from results to the user's own rows and keys."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam

from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.results import AssignedRows, PickedRows, ReportedResult
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import Stage, flattened
from subsieve.beam.sources.elements import restore, single_rows
from subsieve.columns import graph
from subsieve.columns.in_memory import as_record
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.report.assignments import BESIDE_MEMORY, assignment_table

_KEY_CODER = beam.coders.FastPrimitivesCoder().as_deterministic_coder("SelectSubsetPerKey")


class ToRows(Stage):
    """In: "results", "rejected". Out: "picks", "ranked", "weighted", "assigned", "report" and
    "rejected", as documented for `SelectSubset`."""

    def expand(self, flow: Flow) -> Flow:
        tags = ("ranked", "weighted", "assigned", "report")
        split = flow["results"] | "Split" >> beam.FlatMap(_split, self.job).with_outputs(
            *tags, main="picks"
        )
        assigned = split["assigned"]
        if self.job.output.assignments and not self.job.deduplicates:
            assigned = assigned | _PickOnce(self.job)
        grouped = self.job.search.grouped
        rejected = flow["rejected"] | "Rejected" >> beam.FlatMap(
            lambda rows: [_keyed(grouped, group, row) for group, row in rows]
        )
        outputs = {tag: split[tag] for tag in ("picks", *tags)}
        return outputs | {"rejected": rejected, "assigned": assigned}


class _PickOnce(Stage):
    """Rows that are equal in everything all take themselves for the pick. One of them is."""

    def expand(self, assigned: beam.PCollection) -> beam.PCollection:
        split = assigned | beam.FlatMap(_by_pick, self.job).with_outputs("picked", main="others")
        declare(tuple[bytes, Any], split.picked)
        once = split.picked | beam.GroupByKey() | beam.FlatMap(_first_is_picked, self.job)
        return flattened([once, split.others])


def _by_pick(element: Any, job: Job) -> Iterator[Any]:
    key, row = element if job.search.grouped else (None, element)
    if row["_status"] != "picked":
        yield element
        return
    pick = _KEY_CODER.encode((key, row["_match_rank"]))
    yield beam.pvalue.TaggedOutput("picked", (pick, element))


def _first_is_picked(equal: tuple[bytes, Iterable[Any]], job: Job) -> Iterator[Any]:
    for number, element in enumerate(equal[1]):
        key, row = element if job.search.grouped else (None, element)
        row = row | {"_status": "represented"} if number else row
        yield (key, row) if job.search.grouped else row


def _split(element: PickedRows | ReportedResult | AssignedRows, job: Job) -> Iterator[Any]:
    def out(value: Any) -> Any:
        return _keyed(job.search.grouped, element.group, value)

    if isinstance(element, ReportedResult):
        yield beam.pvalue.TaggedOutput("report", out(element.report))
        return
    payload = element.rows[PAYLOAD]
    if isinstance(element, AssignedRows):
        added = assignment_table(element.rows, BESIDE_MEMORY).to_pylist()
        for row, own in zip(single_rows(payload), added, strict=True):
            yield beam.pvalue.TaggedOutput("assigned", out({**as_record(row), **own}))
        return
    if job.edge_list_objective:
        picks = singly = graph.node_table(payload, numeric=True).to_pylist()
    else:
        picks, singly = restore(payload), single_rows(payload)
    yield from map(out, picks)
    for ranked in zip(element.ranks.tolist(), element.gains.tolist(), singly, strict=True):
        yield beam.pvalue.TaggedOutput("ranked", out(ranked))
    if element.weights is not None:
        for weighted in zip(element.weights.tolist(), singly, strict=True):
            yield beam.pvalue.TaggedOutput("weighted", out(weighted))


def name_group(pair: Any) -> tuple[str, Any]:
    if isinstance(pair, Mapping) or not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"SelectSubsetPerKey takes (key, row) pairs, not {repr(pair)[:200]}")
    return _KEY_CODER.encode(pair[0]).hex(), pair[1]


def _keyed(grouped: bool, group: str, value: Any) -> Any:
    return (_KEY_CODER.decode(bytes.fromhex(group)), value) if grouped else value
