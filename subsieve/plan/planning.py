"""Turns the caller's options into a `Job`, and refuses options that do not work together."""

import dataclasses
from collections.abc import Collection
from fractions import Fraction
from typing import Any

from subsieve import limits
from subsieve.columns.several_columns import entries_of
from subsieve.errors import InputError, option
from subsieve.goals.registry import GOALS, all_objectives, goal_of_objective
from subsieve.objectives.base import Objective
from subsieve.objectives.match_rules import check_limit
from subsieve.objectives.task import Task
from subsieve.plan.count import deduplicates, parse_k
from subsieve.plan.deduplication import DeduplicationByMatch
from subsieve.plan.feasibility import refuse_if_out_of_reach
from subsieve.plan.job import Job
from subsieve.plan.matching import Matching
from subsieve.plan.options import (
    OPTIONS,
    Case,
    Consumer,
    KLike,
    ObjectiveLike,
    Options,
    checked,
    conflict,
    refuse_conflicts,
    switched_on,
    taken_by,
)
from subsieve.plan.partitions import check_splits, most_picks
from subsieve.plan.parts import GivenOptions, OutputPlan, ReadingPlan, SearchPlan
from subsieve.plan.task_choice import choose_deduplication, choose_objective
from subsieve.sieve.parameters import resolve
from subsieve.solve.constraints.request import RequestedConstraints


def plan_job(
    k: KLike,
    objective: ObjectiveLike,
    options: Options,
    sides: Collection[str] = (),
    *,
    scoring: bool = False,
) -> Job:
    """Check the options and return the job, or raise InputError for the first wrong option.

    The job does not yet hold the extra tables that go with the input, such as a test set or the
    rows chosen before this run. Attach those with `Job.with_sides`, and then call `check_job`.

    Args:
        k, objective, options: As for `subsieve.select`.
        sides: The names of the extra tables that the caller will attach, such as "against".
        scoring: Whether the job only evaluates rows that the user chose, and picks nothing.
    """
    given, like = checked(options), "like" in sides
    # Copies by `pixels` must be confirmed on their detail, which only --match meaning does.
    by_default = objective is None and not given.keys() & {"match", "similarity", "standardize"}
    if by_default and given.get("embedder") == "pixels" and "max_similarity" in given:
        given["match"] = "meaning"
    named_goal = GOALS.get(given.get("goal", ""))
    constraints = RequestedConstraints(**taken_by(Consumer.CONSTRAINTS, given))
    if matching := Matching.of(given, k is not None or "budget" in given, "against" in sides):
        limit = matching.limit_among_picks(given.get("match"))
        constraints = dataclasses.replace(constraints, max_similarity=limit)

    task_options = taken_by(Consumer.OBJECTIVE, given)
    task: Task
    if deduplicates(k, constraints, like, matching):
        task = choose_deduplication(objective, task_options, named_goal, matching)
    else:
        task = choose_objective(objective, task_options, named_goal, like, k is not None)
    goal = goal_of_objective(task.name, given.get("goal"))(task)
    constraints = goal.constraints(constraints, given)

    defaults = named_goal.default_options(task) if named_goal else {}
    by_goal = {name: value for name, value in defaults.items() if name not in given}
    if not isinstance(task, Objective) or task.ignores_partitions:
        given.pop("partitions", None)
    count = None if k is None else parse_k(k, most_picks((given | by_goal).get("partitions")))
    job = Job(
        task,
        goal,
        ReadingPlan(automatic=named_goal is not None, **taken_by(Consumer.READING, given)),
        SearchPlan(
            resolve(**taken_by(Consumer.SIEVE, given)),
            count=None if isinstance(count, Fraction) else count,
            share=count if isinstance(count, Fraction) else None,
            has_k=k is not None,
            constraints=constraints,
            matching=matching,
            scoring=scoring,
            **taken_by(Consumer.SEARCH, given),
        ),
        OutputPlan(**taken_by(Consumer.OUTPUT, given)),
        GivenOptions(
            default_objective=objective is None and named_goal is None and not like,
            by_caller=switched_on(given) | frozenset(sides),
            by_goal=by_goal,
            **taken_by(Consumer.GOAL, given),
        ),
    )
    job = _with_goal_defaults(job)
    _check_options(job)
    return _with_embedding(job)


def given_sides(**sides: object) -> set[str]:
    """Return the names of the optional extra tables that the caller gave.

    For example, `given_sides(reference=table, like=None)` is {"reference"}.
    """
    return {name for name, rows in sides.items() if rows is not None}


def check_job(job: Job, rows: int | None = None, reference_rows: int | None = None) -> None:
    """Raise InputError if the job's options conflict, or if it would be too large to finish.

    `rows` is the number of input rows. `reference_rows` is the size of the user's own sample for
    estimating the objective (--reference). Each is None if it is not known before the run.
    """
    # The checks look at the extra tables, such as a test set, so `Job.with_sides` must come first.
    search, in_use = job.search, _in_use(job)
    if search.partitions is not None:
        check_splits(job.objective)
    if search.share is not None and search.one_pass:
        raise InputError(
            f"one pass does not know how many rows there are: give {option('k')} as a number"
        )
    if search.one_pass and job.sides.reference is None and job.given.goal is None:
        in_use.add(Case.NO_SCALES)
        if job.objective.depends_on_all_rows():
            raise InputError(
                f"{job.objective.describe()} depends on all rows, which one pass has not yet "
                f"seen: give {option('reference')}, a sample of rows that stands in for them, "
                f"or a {option('goal')}"
            )
    refuse_conflicts(in_use)
    if job.maximizes:
        _check_size(job, rows, reference_rows)


def as_batch(job: Job) -> Job:
    """Return a copy of a streaming (`one_pass`) job that may read its input several times.

    A streaming run uses the copy to select from the rows that it has kept in memory.
    """
    by_caller = job.given.by_caller - {"one_pass", "sieve_workers"}
    job = dataclasses.replace(job, given=dataclasses.replace(job.given, by_caller=by_caller))
    return _with_goal_defaults(job.with_search(one_pass=False))


def reported_options(job: Job) -> dict[str, Any]:
    """Return the job's value of each option that the report lists under `parameters`."""
    values = vars(job.reading) | vars(job.search) | vars(job.output) | {"goal": job.given.goal}
    values["cover"] = job.reading.cover and ",".join(entries_of(job.reading.cover))
    return {
        name: bool(values[name]) if entry.is_switch else values[name]
        for name, entry in OPTIONS.items()
        if entry.reported
    } | job.search.constraints.parameters()


def _with_goal_defaults(job: Job) -> Job:
    """Return the job with the default options of its `--goal` preset filled in.

    A default that conflicts with the job is left out, such as `partitions="auto"` with `one_pass`.
    """
    in_use = _in_use(job)
    defaults = {
        name: value for name, value in job.given.by_goal.items() if not conflict(name, in_use)
    }
    job = job.with_reading(**taken_by(Consumer.READING, defaults))
    job = job.with_search(**taken_by(Consumer.SEARCH, defaults))
    return job.with_output(**taken_by(Consumer.OUTPUT, defaults))


def _in_use(job: Job) -> set[str | Case]:
    """Return everything about a job that an option could conflict with.

    The set holds the names of the options that are set, and a `Case` for each special property of
    the job, such as `Case.EDGES` for graph input.
    """
    parameters = job.search.parameters
    # An option of the objective may also have been written inside the objective's own brackets.
    holds: dict[str | Case, Any] = {
        name: getattr(job.task, name, None)
        for name, entry in OPTIONS.items()
        if entry.consumer is Consumer.OBJECTIVE and entry.refuses
    }
    holds |= {
        Case.EDGES: job.edge_list_objective,
        Case.MATRIX: job.has_matrix,
        Case.NO_VECTORS: job.task.space() is None,
        Case.NOTHING_COMPARED: not (job.task.space() or job.search.matching),
        Case.NOTHING_MATCHED: job.search.matching is None,
        Case.MATCHED: isinstance(job.task, DeduplicationByMatch),
        Case.DEDUPLICATION: job.deduplicates,
        Case.COVER_KEPT_APART: job.reading.cover and job.search.compares_rows,
        Case.BUDGET_SHARED_OUT: job.search.constraints.by_cost,
        Case.SCORING: job.search.scoring,
        Case.EXHAUSTIVE: parameters.offline == "exact",
        Case.THEORY: parameters.samples == "theory",
    }
    return {*job.given.by_caller, *(case for case, value in holds.items() if value)}


def _check_options(job: Job) -> None:
    """Raise InputError if some of the job's options do not work together."""
    search, in_use = job.search, _in_use(job)
    if search.sieve_workers > 1 and not search.one_pass:
        raise InputError(f"{option('sieve_workers')} needs {option('one_pass', True)}")
    refuse_conflicts(in_use)
    job.goal.check_options(in_use)
    if job.has_matrix and job.task.space() != "x":
        raise InputError("a precomputed matrix does not work with a sum")
    if not job.deduplicates:
        _check_objective(job)
    limit = search.constraints.max_similarity
    if limit is not None and not (search.matching and search.matching.within):
        check_limit(job.task, limit)


def _check_objective(job: Job) -> None:
    """Raise InputError if the job uses its objective in a way that the objective does not allow.

    Some objectives cannot be a term of a weighted sum, and some cannot use --weight-column.
    """
    objective = job.objective
    for _, term in objective.terms():
        # A goal's model and columns exist only for a job whose whole objective is that goal's.
        if term is not objective and goal_of_objective(term.name).fitting_sample_factor:
            raise InputError(f"{term.name} does not work in a sum")
    is_sum = objective.terms()[0][1] is not objective
    weights = job.output.weights or (job.search.scoring and "weights" in job.given.by_goal)
    if job.reading.weight_column and (is_sum or not (objective.takes_weights or weights)):
        *names, last = (name for name, kind in all_objectives().items() if kind.takes_weights)
        raise InputError(
            f"{option('weight_column')} is for {', '.join(names)} and {last}, each by itself, "
            f"or for {option('weights', True)}: not for {objective.describe()}"
        )


def _with_embedding(job: Job) -> Job:
    """Return a copy of `job` that holds the model for turning texts or images into vectors.

    A job that needs no vectors, such as one that only drops exact duplicates, is returned
    unchanged.
    """
    reading, reads_vectors = job.reading, job.task.space() is not None
    by_meaning = "meaning" in (reading.match, reading.against_match)
    if reads_vectors or by_meaning or reading.match is None:
        for_copies = not (reads_vectors or by_meaning)
        job = dataclasses.replace(job, reading=reading.with_embedding(for_copies))
    job.reading.embedding.check_runs_on(reading.device)
    if reading.text is not None and (reads_vectors or by_meaning):
        job.reading.embedding.require()
    return job


def _check_size(job: Job, rows: int | None, reference_rows: int | None) -> None:
    """Raise InputError if picking the job's rows would need far too much time or memory.

    Args:
        job: The job to check.
        rows: The number of input rows, or None if it is not known.
        reference_rows: The size of the user's own sample for estimating the objective
            (--reference), if there is one.
    """
    search = job.search
    if rows is not None and not search.grouped:
        job = job.sized(rows)
    k = job.search.count or 1  # where k is not known yet, at least the smallest k must be feasible
    if search.partitions is not None and (rows is None or job.with_k(k).is_partitioned(rows)):
        k = min(k, limits.MAX_PARTITION_ROWS)
    elif k > limits.MAX_K:
        k = rows or 1
    compared = job.sizes_at(k).reference
    compared = min(compared, reference_rows or compared) * job.objective.wants_reference()
    refuse_if_out_of_reach(search.parameters, k, rows, search.one_pass, compared)
