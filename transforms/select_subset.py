"""`SelectSubset` and `SelectSubsetPerKey`, which pick rows as one step of a user's Beam pipeline.

They check their arguments, batch the input's elements, and read the features of each batch. Then
they run the stages of `subsieve.beam.selection`, and emit the picked elements in their original
form.
"""

import warnings
from typing import Any, Unpack

import apache_beam as beam
from apache_beam.transforms import trigger, window
from apache_beam.typehints import schemas
from apache_beam.typehints.row_type import RowTypeConstraint

from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.steps import flattened
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.beam.selection import select_from
from subsieve.beam.sources.elements import ToShards
from subsieve.beam.stages.nodes import GroupEdges
from subsieve.beam.stages.to_rows import ToRows, name_group
from subsieve.columns.in_memory import as_record
from subsieve.errors import InputError, option
from subsieve.features.memory_sides import with_initial_by_group, with_sides_in_memory
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.plan.planning import check_job, given_sides, plan_job

# The outputs that exist only with an option, each with the name of that option.
_OPTIONAL = {"weighted": "weights", "assigned": "assignments"}


class _NoSuchOutput(InputError, AttributeError):
    """The error for using an optional output of `SelectSubset` that was not turned on.

    It is also an AttributeError, so `hasattr` treats the output as absent.
    """


class _PicksCollection(beam.PCollection):
    """The PCollection that `SelectSubset` returns, which has its further outputs as attributes.

    Two attributes need an option: `weighted` (the picks with their weights) and `assigned` (what
    became of each input row). Using one without its option raises an error that names the option,
    because an empty PCollection would go unnoticed.

    There is one exception, for compatibility. In a batch job without windows, `weighted` gives a
    warning and an empty PCollection.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in _OPTIONAL:
            raise AttributeError(f"the picks have no attribute {name!r}")
        takes = f"that takes {option(_OPTIONAL[name], True)}"
        if name == "weighted" and "_no_weights" in vars(self):
            warnings.warn(f"this run's .weighted is empty: {takes}", stacklevel=2)
            return self._no_weights
        raise _NoSuchOutput(f"this run has no .{name}: {takes}")


def plan(
    k: KLike = None,
    objective: ObjectiveLike = None,
    *,
    initial: Any = None,
    reference: Any = None,
    like: Any = None,
    skip_bad_rows: bool = False,
    **options: Unpack[Options],
) -> Job:
    """Check the arguments of `SelectSubset`, and return them as a `Job` for a custom pipeline.

    Use it to chain stages such as `Summarize` yourself, in place of the whole `SelectSubset`. Each
    stage takes the job. There is no argument `against`, because the stages by themselves do not
    drop rows that match a test set.
    """
    return _plan(k, objective, options, initial, reference, like, None, skip_bad_rows)


def _plan(
    k: KLike,
    objective: ObjectiveLike,
    options: Options,
    initial: Any,
    reference: Any,
    like: Any,
    against: Any,
    skip_bad_rows: bool,
) -> Job:
    """Check the arguments of `SelectSubset`, and return a `Job` that holds them all."""
    job = plan_job(
        k, objective, options, given_sides(reference=reference, like=like, against=against)
    )
    job = with_sides_in_memory(
        job, initial=initial, reference=reference, like=like, against=against
    )
    check_job(job, None, job.sides.reference and len(job.sides.reference()))
    return job.with_reading(skip_bad_rows=skip_bad_rows)


class SelectSubset(Composite):
    """A Beam transform that picks the best k rows of a PCollection.

    The input holds dicts, Rows, NamedTuples or Arrow batches. The output holds the picks, unchanged
    and in the same form. For an edge list, each pick is {"node": ...}. Each fixed or sliding window
    gets a selection of its own.

    The output PCollection has five attributes, which are PCollections too:

        report: The report, as one dict for each window.
        ranked: Each pick as (rank from 1, gain, row).
        weighted: Each pick as (weight, row), where the weight counts the rows nearest to the pick.
            It needs `weights=True`, which `goal="representative"` turns on by itself.
        assigned: Every usable row as a dict, which says whether the row was picked or dropped. It
            needs `assignments=True`. The dict has the columns of `Selection.assignments`. A row's
            nearest pick is given by its rank, as a PCollection has no row numbers.
        rejected: A `BadRow` for each row that was skipped or came late.

    Asking for `weighted` or `assigned` without its option is an error. The exception is `weighted`
    in a batch job without windows, which is then empty and gives a warning.

    Args:
        k: The most rows to pick, or a share of all rows such as 0.1 or "10%".
        objective: What to maximize: an `Objective`, its name, or your own function of a set of
            rows. By default the option `goal` chooses it. Without that option it is `GraphCut()`.
        initial: Rows in memory that are already chosen, which the picks should add to.
        reference: Rows in memory that the picks should represent, in place of the whole input.
        like: Rows in memory that the picks should resemble.
        against: Rows in memory, such as a test set. Input rows that match one are dropped.
        skip_bad_rows: Whether to send bad rows to `rejected`. By default one fails the pipeline.
        weights_as: The name of a field to add to each pick, with its weight. The picks are then
            Rows if the input has a schema, as in Beam YAML, and otherwise dicts.
        options: The options of `subsieve.select`, such as `vector="embedding"` or `text="body"`.
            The option `goal` says what the picks are for, as in `goal="diverse"`, and
            `help(subsieve.select)` lists its values. With `one_pass=True`, the input may be
            unbounded.

    Example:
        picks = rows | SelectSubset(k=100, goal="representative", vector="embedding")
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
        weights_as: str | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__()
        if weights_as is not None:
            if not str(weights_as).isidentifier() or weights_as.startswith("_"):
                raise InputError(
                    f"weights_as= must be a name that starts with a letter, not {weights_as!r}"
                )
            options["weights"] = True
        self._weights_as = weights_as
        self._job = _plan(k, objective, options, initial, reference, like, against, skip_bad_rows)

    def display_data(self) -> dict[str, Any]:
        return {"k": self._job.search.count, "objective": self._job.task.describe()}

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        return self._select(rows, rows.element_type)

    def _select(self, rows: beam.PCollection, element_type: Any) -> beam.PCollection:
        """Add the selection's steps to the pipeline, and return a PCollection of the picks.

        Further PCollections, such as `report`, are set as attributes of the result. `element_type`
        is the type of the user's elements, which the picks keep.
        """
        job = self._job
        _check_windowing(job, rows)
        _check_checkpoints(rows)
        shards = rows | ToShards(job)
        if job.edge_list_objective:
            shards |= GroupEdges(job)
        flows = select_from(shards, job)
        ends = {
            n: flattened([flow[n] for flow in flows if n in flow], f"All {n}")
            for n in ("results", "rejected")
        }
        outputs = ends | ToRows(job)
        picks = outputs.pop("picks")
        if self._weights_as is not None:
            picks = _with_weights(outputs["weighted"], self._weights_as, element_type, job)
        elif not job.edge_list_objective:
            picks.element_type = element_type
        picks.__class__ = _PicksCollection
        for name, output in outputs.items():
            if name not in _OPTIONAL or getattr(job.output, _OPTIONAL[name]):
                setattr(picks, name, output)
            elif name == "weighted" and not (job.search.one_pass or is_windowed(rows)):
                picks._no_weights = output
            rows.pipeline.transforms_stack[-1].add_output(output, name)
        return picks


class SelectSubsetPerKey(SelectSubset):
    """A Beam transform that picks the best k rows for each key of a PCollection of (key, row).

    It works like `SelectSubset`, run once for each key, and outputs the picks as (key, row) pairs.
    The extra outputs, such as `picks.report`, are keyed too.

    The arguments are described in `help(SelectSubset)`, with these differences:

    - `initial`, the rows that are already chosen, holds (key, row) pairs.
    - The other tables (`reference`, `like` and `against`) hold plain rows, and apply to every key.
    - The argument `weights_as` is not supported.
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
        for group, row in map(name_group, initial or ()):
            by_group.setdefault(group, []).append(row)
        self._job = with_initial_by_group(self._job.with_search(grouped=True), by_group)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        return self._select(rows | "NameGroups" >> beam.Map(name_group), rows.element_type)


def _with_weights(
    weighted: beam.PCollection, name: str, element_type: Any, job: Job
) -> beam.PCollection:
    """Turn a PCollection of (weight, row) into rows that have their weight in the field `name`.

    The results are Beam Rows if `element_type`, the input's type, has a schema, and else dicts.
    """
    try:
        fields = schemas.named_fields_from_element_type(element_type)
    except (TypeError, ValueError):  # the input has no schema
        fields = None

    def with_weight(weight: float, row: Any) -> Any:
        record = as_record(row)
        if name in record:
            raise InputError(f"the rows have a field {name!r}: give weights_as= another name")
        return {**record, name: weight} if fields is None else beam.Row(**record, **{name: weight})

    def keyed(key: Any, pick: tuple[float, Any]) -> tuple[Any, Any]:
        return key, with_weight(*pick)

    picks = weighted | "AddWeights" >> beam.MapTuple(keyed if job.search.grouped else with_weight)
    added = name, float if job.reading.weight_column else int
    picks.element_type = Any if fields is None else RowTypeConstraint.from_fields([*fields, added])
    return picks


def _check_checkpoints(rows: beam.PCollection) -> None:
    """Warn if an unbounded pipeline uses Flink's checkpoints in a way that can lose rows.

    The flags belong to Flink's job server, so Beam's Python SDK knows their values only as text.
    """
    if rows.is_bounded:
        return
    flags = rows.pipeline.options.get_all_options(drop_default=True, retain_unknown_options=True)
    safe = str(flags.get("finish_bundle_before_checkpointing")).lower() == "true"
    if "checkpointing_interval" in flags and not safe:
        warnings.warn(
            "with checkpoints, Beam on Flink may drop rows and whole windows as late: add "
            "--finish_bundle_before_checkpointing",
            stacklevel=2,
        )


def _check_windowing(job: Job, rows: beam.PCollection) -> None:
    """Raise InputError if the job cannot run with the windows or the trigger of its input."""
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
    elif not (job.search.one_pass or rows.is_bounded):
        raise InputError(f"on unbounded input, {name} needs one_pass=True")
    elif job.edge_list_objective and job.sides.initial:
        raise InputError("initial nodes need the global window: a window may lack their edges")
