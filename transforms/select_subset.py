"""The transforms for a step of one's own pipeline."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack

import apache_beam as beam
from apache_beam.transforms import trigger, window

from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.hints import Composite, declare
from subsieve.beam.plumbing.results import Assigned, Picked, Reported
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import Stage, flattened
from subsieve.beam.selection import select_from
from subsieve.beam.sources.elements import ToShards, restore, single_rows
from subsieve.beam.stages.nodes import GroupEdges
from subsieve.columns import graph
from subsieve.columns.in_memory import as_record
from subsieve.errors import InputError
from subsieve.features.loading import with_extras, with_initial_by_group
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.report.assignments import BESIDE_MEMORY, assignment_table

_KEY_CODER = beam.coders.FastPrimitivesCoder().as_deterministic_coder("SelectSubsetPerKey")


def plan(
    k: KLike = None,
    objective: ObjectiveLike = None,
    *,
    initial: Any = None,
    reference: Any = None,
    like: Any = None,
    against: Any = None,
    skip_bad_rows: bool = False,
    **options: Unpack[Options],
) -> Job:
    """Check the arguments of `SelectSubset`, and return them as the `job` that each stage takes."""
    job = Job.of(k, objective, options, like is not None, against is not None)
    job = with_extras(job, initial, reference, like=like, against=against)
    job.check(None, job.reference and len(job.reference()))
    return dataclasses.replace(job, skip_bad_rows=skip_bad_rows)


class SelectSubset(Composite):
    """Picks up to k rows.

    Dicts, Rows, NamedTuples or Arrow batches go in, and the picks come out unchanged in the same
    form. For an edge list, they come out as {"node": ...}. The PCollection has five attributes:

        report: The report, as one dict for each window.
        ranked: Each pick as (rank from 1, gain, row).
        weighted: Each pick as (weight, row), with `weights=True` or a goal that gives them.
        assigned: With `assignments=True`, every good row as a dict with the columns of
            `Selection.assignments`. A match among the rows is named by its rank alone.
        rejected: A `BadRow` for each row that was skipped or late.

    Args:
        k, objective, options: As for `subsieve.select`. With `one_pass=True`, the input may be
            unbounded and in fixed or sliding windows.
        initial, reference, like, against: Rows in memory, as for `subsieve.select`.
        skip_bad_rows: Send bad rows to `rejected`, where by default one fails the pipeline.

    Example:
        picks = rows | SelectSubset(k=100, objective=GraphCut(), vector="embedding")
        picks.report | beam.Map(print)
    """

    def __init__(
        self,
        k: KLike = None,
        objective: ObjectiveLike = None,
        *,
        initial: Any = None,
        reference: Any = None,
        like: Any = None,
        against: Any = None,
        skip_bad_rows: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__()
        self._job = plan(
            k,
            objective,
            initial=initial,
            reference=reference,
            like=like,
            against=against,
            skip_bad_rows=skip_bad_rows,
            **options,
        )

    def display_data(self) -> dict[str, Any]:
        return {"k": self._job.k, "objective": self._job.objective.describe()}

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        return self._select(rows, rows.element_type)

    def _select(self, rows: beam.PCollection, element_type: Any) -> beam.PCollection:
        job = self._job
        _check_windowing(job, rows)
        shards = rows | ToShards(job)
        if job.network:
            shards |= GroupEdges(job)
        flows = select_from(shards, job)
        ends = {
            n: flattened([flow[n] for flow in flows if n in flow], f"All {n}")
            for n in ("results", "rejected")
        }
        outputs = ends | ToRows(job)
        picks = outputs.pop("picks")
        if not job.network:
            picks.element_type = element_type
        for name, output in outputs.items():
            setattr(picks, name, output)
            rows.pipeline.transforms_stack[-1].add_output(output, name)
        return picks


class SelectSubsetPerKey(SelectSubset):
    """Picks up to k rows for each key: (key, row) in, (key, row) out.

    `report`, `ranked`, `weighted`, `assigned` and `rejected` are keyed too. `initial` holds
    (key, row) pairs, and one `reference`, `like` or `against` serves all keys. Otherwise it is
    `SelectSubset`.
    """

    def __init__(
        self,
        k: KLike = None,
        objective: ObjectiveLike = None,
        *,
        initial: Any = None,
        reference: Any = None,
        like: Any = None,
        against: Any = None,
        skip_bad_rows: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(
            k,
            objective,
            reference=reference,
            like=like,
            against=against,
            skip_bad_rows=skip_bad_rows,
            **options,
        )
        by_group: dict[str, list[Any]] = {}
        for group, row in map(_name_group, initial or ()):
            by_group.setdefault(group, []).append(row)
        self._job = with_initial_by_group(dataclasses.replace(self._job, grouped=True), by_group)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        return self._select(rows | "NameGroups" >> beam.Map(_name_group), rows.element_type)


class ToRows(Stage):
    """In: "results", "rejected". Out: "picks", "ranked", "weighted", "assigned", "report" and
    "rejected", as documented for `SelectSubset`."""

    def expand(self, flow: Flow) -> Flow:
        tags = ("ranked", "weighted", "assigned", "report")
        split = flow["results"] | "Split" >> beam.FlatMap(_split, self.job).with_outputs(
            *tags, main="picks"
        )
        assigned = split["assigned"]
        if self.job.assignments and not self.job.deduplicates:
            assigned = assigned | _PickOnce(self.job)
        grouped = self.job.grouped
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
    key, row = element if job.grouped else (None, element)
    pick = _KEY_CODER.encode((key, row["_match_rank"]))
    yield (
        beam.pvalue.TaggedOutput("picked", (pick, element))
        if row["_status"] == "picked"
        else element
    )


def _first_is_picked(equal: tuple[bytes, Iterable[Any]], job: Job) -> Iterator[Any]:
    for number, element in enumerate(equal[1]):
        key, row = element if job.grouped else (None, element)
        row = row | {"_status": "represented"} if number else row
        yield (key, row) if job.grouped else row


def _split(element: Picked | Reported | Assigned, job: Job) -> Iterator[Any]:
    def out(value: Any) -> Any:
        return _keyed(job.grouped, element.group, value)

    if isinstance(element, Reported):
        yield beam.pvalue.TaggedOutput("report", out(element.report))
        return
    payload = element.rows[PAYLOAD]
    if isinstance(element, Assigned):
        added = assignment_table(element.rows, BESIDE_MEMORY).to_pylist()
        for row, own in zip(single_rows(payload), added, strict=True):
            yield beam.pvalue.TaggedOutput("assigned", out({**as_record(row), **own}))
        return
    if job.network:
        picks = singly = graph.node_table(payload, numeric=True).to_pylist()
    else:
        picks, singly = restore(payload), single_rows(payload)
    yield from map(out, picks)
    for ranked in zip(element.ranks.tolist(), element.gains.tolist(), singly, strict=True):
        yield beam.pvalue.TaggedOutput("ranked", out(ranked))
    if element.weights is not None:
        for weighted in zip(element.weights.tolist(), singly, strict=True):
            yield beam.pvalue.TaggedOutput("weighted", out(weighted))


def _name_group(pair: Any) -> tuple[str, Any]:
    if isinstance(pair, Mapping) or not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"SelectSubsetPerKey takes (key, row) pairs, not {repr(pair)[:200]}")
    return _KEY_CODER.encode(pair[0]).hex(), pair[1]


def _keyed(grouped: bool, group: str, value: Any) -> Any:
    return (_KEY_CODER.decode(bytes.fromhex(group)), value) if grouped else value


def _check_windowing(job: Job, rows: beam.PCollection) -> None:
    windows = rows.windowing.windowfn
    name = type(windows).__name__
    if not isinstance(rows.windowing.triggerfn, trigger.DefaultTrigger):
        raise InputError(
            "triggers are not supported: a selection is made once, as its window closes"
        )
    if isinstance(windows, window.GlobalWindows):
        if not rows.is_bounded:
            raise InputError(
                "an unbounded input never ends its global window: use one_pass=True, and fixed "
                "or sliding windows"
            )
    elif not isinstance(windows, window.FixedWindows | window.SlidingWindows):
        raise InputError(f"{name} is not supported: use global, fixed or sliding windows")
    elif not job.one_pass:
        raise InputError(f"{name} needs one_pass=True")
    elif job.network and job.initial:
        raise InputError("initial nodes need the global window: a window may lack their edges")
