"""The last stage of `SelectSubset`, which converts results into the user's own rows and keys.

`SelectSubsetPerKey` accepts keys of many types, but the pipeline uses strings. So `name_group`
encodes each key as a string, and `ToRows` decodes it again.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam

from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.results import AssignedRows, PickedRows, ReportedResult
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import Stage, flattened
from subsieve.beam.sources.elements import restore, single_rows
from subsieve.columns import graph
from subsieve.columns.in_memory import as_record
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.report.assignments import SIDES_IN_MEMORY, assignment_table

_KEY_CODER = beam.coders.FastPrimitivesCoder().as_deterministic_coder("SelectSubsetPerKey")


class ToRows(Stage):
    """The last stage: converts the results into rows of the same form as your input.

    It takes a dict of named PCollections: "results" from `PickBest`, and "rejected" from
    `Summarize`. For a job that only removes duplicates, both come from `Summarize`. It returns a
    dict of:

        picks: The picked rows.
        ranked: A (rank, gain, row) tuple for each pick.
        weighted: A (weight, row) pair for each pick, if the job computes weights.
        assigned: With `assignments=True`, each usable input row as a dict. Added fields say whether
            the row was picked or dropped, and which pick is nearest to it.
        report: One report for each key and window.
        rejected: A `BadRow` for each row that could not be used, such as one that holds NaN.

    If the input has keys, each element is a (key, value) pair.

    Args:
        job: The job, from `plan`.
    """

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
    """Ensures that only one of several identical input rows is labelled as picked.

    It takes and returns a PCollection of all input rows, each with a `_status`. Identical rows
    cannot be told apart, so every copy of a pick arrives with the status "picked". All but one are
    changed to "represented", which means that a pick stands for the row.
    """

    def expand(self, assigned: beam.PCollection) -> beam.PCollection:
        split = assigned | beam.FlatMap(_by_pick, self.job).with_outputs("picked", main="others")
        declare_type(tuple[bytes, Any], split.picked)
        once = split.picked | beam.GroupByKey() | beam.FlatMap(_first_is_picked, self.job)
        return flattened([once, split.others])


def _by_pick(element: Any, job: Job) -> Iterator[Any]:
    """Send a row whose `_status` is "picked" to the output "picked", keyed by the pick's rank.

    If the input holds identical rows and one is picked, all of them have that status. The key lets
    a GroupByKey collect them, so that only one keeps it. Any other row goes to the main output.
    """
    # The Beam key also holds the user's key, because each group has its own ranks.
    key, row = element if job.search.grouped else (None, element)
    if row["_status"] != "picked":
        yield element
        return
    pick = _KEY_CODER.encode((key, row["_match_rank"]))
    yield beam.pvalue.TaggedOutput("picked", (pick, element))


def _first_is_picked(copies: tuple[bytes, Iterable[Any]], job: Job) -> Iterator[Any]:
    """Yield a set of identical input rows, with only the first one labelled as picked.

    `copies` is (key, rows), and all these rows arrive with "picked" in the output column `_status`.
    The others are changed to "represented", which means that a pick stands for them.
    """
    for number, element in enumerate(copies[1]):
        key, row = element if job.search.grouped else (None, element)
        row = row | {"_status": "represented"} if number else row
        yield (key, row) if job.search.grouped else row


def _split(element: PickedRows | ReportedResult | AssignedRows, job: Job) -> Iterator[Any]:
    """Convert a block of picks, a report or a block of assignments into the user's output elements.

    The picked rows go to the main output. The tagged outputs are "ranked" for (rank, gain, row)
    tuples, "weighted" for (weight, row) pairs, "assigned" for each input row with its nearest pick,
    and "report".
    """

    def with_key(value: Any) -> Any:
        return _keyed(job.search.grouped, element.group, value)

    if isinstance(element, ReportedResult):
        yield beam.pvalue.TaggedOutput("report", with_key(element.report))
        return
    payload = element.rows[PAYLOAD]
    if isinstance(element, AssignedRows):
        with_stretches = job.reading.finds_contained_items
        added = assignment_table(element.rows, SIDES_IN_MEMORY, with_stretches).to_pylist()
        for row, assignment in zip(single_rows(payload), added, strict=True):
            yield beam.pvalue.TaggedOutput("assigned", with_key({**as_record(row), **assignment}))
        return
    if job.edge_list_objective:
        picks = one_by_one = graph.node_table(payload, numeric=True).to_pylist()
    else:
        picks, one_by_one = restore(payload), single_rows(payload)
    yield from map(with_key, picks)
    for ranked in zip(element.ranks.tolist(), element.gains.tolist(), one_by_one, strict=True):
        yield beam.pvalue.TaggedOutput("ranked", with_key(ranked))
    if element.weights is not None:
        for weighted in zip(element.weights.tolist(), one_by_one, strict=True):
            yield beam.pvalue.TaggedOutput("weighted", with_key(weighted))


def name_group(pair: Any) -> tuple[str, Any]:
    """Return a user's (key, row) pair with the key encoded as a hex string."""
    if isinstance(pair, Mapping) or not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"SelectSubsetPerKey takes (key, row) pairs, not {repr(pair)[:200]}")
    return _KEY_CODER.encode(pair[0]).hex(), pair[1]


def _keyed(grouped: bool, group: str, value: Any) -> Any:
    """Return an output element: (key, value) if the input was keyed, and otherwise just `value`.

    `grouped` says whether the input PCollection was keyed. `group` is the key, encoded as a hex
    string. The result holds the decoded key, as the user gave it.
    """
    return (_KEY_CODER.decode(bytes.fromhex(group)), value) if grouped else value
