"""The objective, bound to one group's data."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import COST, MASS
from subsieve.columns.initial import INITIAL_MARK, is_score
from subsieve.columns.plain import holds_cells
from subsieve.errors import InputError
from subsieve.features import scaling
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.summary import InputSummary, encode
from subsieve.features.usage import ColumnUsage
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import Conditioned
from subsieve.goals.base import Goal
from subsieve.objectives.base import Population
from subsieve.objectives.task import Task
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.sample import COPIES, distinct
from subsieve.sieve.sampling import Sampled, theory_samples
from subsieve.solve.constraints.per_cost import PerCost
from subsieve.solve.row_constraints import RowConstraints

_ROWS_FOR_A_BOUND = 384


@dataclass(frozen=True)
class Problem:
    """What every later step needs to know of one group's data.

    Attributes:
        k: The group's final k, which the job of every later step has.
        function: What is maximized: f given the initial rows, sampled where it must be.
        plain: f itself.
        found: The marks of the initial rows that were recognized in the data.
        inside: Whether every row that can be in a set is among those that f sums over.
        warm_start: Greedy's solution on the start of the sample, whose rows are `warm_start_uids`.
        copies: How many further rows are ruled out for having the features of an initial one.
        search: The `Search`: how the polish looks for its rows and its set.
    """

    k: int
    function: Function
    plain: Function
    initial: Rows
    found: Array
    inside: bool
    summary: InputSummary
    reference_rows: int
    copies: int
    warm_start: Point
    warm_start_uids: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    search: Any = None


def sieved_function(search: SearchPlan, problem: Problem) -> Function:
    """What the sieves maximize."""
    if search.constraints.budget is None:
        return problem.function
    return PerCost(problem.function, search.constraints.budget / search.k)


def constraints_on(job: Job, problem: Problem, rows: Rows) -> RowConstraints:
    """A monotone f is filled up too, since rounding may have made a gain of 0 negative."""
    fill = bool(job.search.exactly_k or problem.function.monotone)
    if not job.search.constraints:
        return RowConstraints.of_count(len(rows), job.k, fill)
    return problem.summary.terms(job).on(rows, fill, problem.initial)


def bounding_effort(search: SearchPlan, rows: int) -> float:
    """Groups may be many and tiny, so each pays for its own bound."""
    return search.effort * (min(rows / _ROWS_FOR_A_BOUND, 1) if search.grouped else 1)


def needs_all_rows(job: Job, problem: Problem) -> bool:
    """Whether exact values take a look at every row of the input."""
    return problem.plain.estimated and job.sides.reference is None


def bind(
    job: Job,
    group: str,
    summary: InputSummary,
    reference: Rows,
    found: Rows,
    scales: scaling.Scales,
    within_reference: bool = False,
) -> Problem:
    """The problem without a draft, from the `reference` and initial rows `found` in the data.

    `within_reference` says that the user's reference holds every row.
    """
    initial, inside, marks = initial_rows(job, group, summary, found, scales)
    whole = summary
    if job.sides.reference is not None:
        _require_same_width(job.goal, job.sides.reference(), summary, "reference")
        whole, reference = _users_reference(job, scales, whole.usage)
        inside = inside and within_reference
    whole = whole.settled(job, scales, len(initial))
    sampled = highest_keys(reference, job.sizes.scan_reference(whole.rows))
    population = _population(job, whole, summary, sampled, inside, True, scales)
    if job.holds_all_rows(whole.rows):
        all_rows = distinct(reference)
        population = dataclasses.replace(population, all_rows=(all_rows, all_rows[COPIES]))
    plain = job.objective.bind(population)
    function = maximized(job.search, plain, initial, summary.rows)
    sizes = (
        len(population.reference),
        job.sides.initial().copies(group, marks) if job.sides.initial else 0,
    )
    empty = function.chosen()
    return Problem(job.k, function, plain, initial, marks, inside, summary, *sizes, empty)


def initial_rows(
    job: Job, group: str, summary: InputSummary, found: Rows, scales: scaling.Scales
) -> tuple[Rows, bool, Array]:
    """A group's initial rows, whether all are rows of the data, and the marks of those `found`."""
    found = found.in_order()
    marks = found[INITIAL_MARK] if len(found) else np.zeros(0, np.uint64)
    if job.sides.initial is None:
        return Rows(), True, marks
    listed = job.sides.initial().rows.get(group, Rows())
    if not job.has_matrix:
        _require_same_width(job.goal, listed, summary, "initial")
    if len(listed):
        listed = encode(job, _scored(job.task, listed, summary), scales)
    rows, inside = job.sides.initial().assemble(listed, found, job.search.grouped)
    if job.has_matrix and not inside:
        raise InputError("with a precomputed matrix, the initial rows must be rows of the input")
    if len(rows) and getattr(job.task, "by_cost", False):  # they cost nothing
        rows = rows.adding(**{COST: np.zeros(len(rows))})
    return rows, inside, marks


def _scored(task: Task, listed: Rows, summary: InputSummary) -> Rows:
    """Initial rows that have no score get the input's lowest, where that is known, or else 0."""
    for name in filter(is_score, task.fields().keys() - listed.columns.keys()):
        lowest = -summary.stats.get(f"{name}_max", np.zeros(2))[1]
        listed = listed.adding(**{name: np.full(len(listed), lowest + 0.0)})
    return listed


def for_polish(job: Job, problem: Problem, reference: Rows, scales: scaling.Scales) -> Function:
    """The function on a larger reference, where that is a better estimate than the sieves'."""
    whole = problem.summary
    if job.sides.reference is not None and problem.plain.estimated:
        whole, reference = _users_reference(job, scales, whole.usage)
        reference = highest_keys(reference, job.sizes.reference)
    if not len(reference):
        return problem.function
    uniform = job.sides.reference is not None
    whole = whole.settled(job, scales, len(problem.initial))
    population = _population(
        job, whole, problem.summary, reference, problem.inside, uniform, scales
    )
    return maximized(
        job.search, job.objective.bind(population), problem.initial, problem.summary.rows
    )


def _users_reference(
    job: Job, scales: scaling.Scales, usage: ColumnUsage
) -> tuple[InputSummary, Rows]:
    assert job.sides.reference is not None
    rows = encode(job, job.sides.reference(), scales).without(INITIAL_MARK)
    whole = InputSummary.of(job, rows, usage, EvaluationSample.of(job, job.sides.reference()))
    return whole, rows.adding(**{COPIES: np.ones(len(rows))})


def _population(
    job: Job,
    whole: InputSummary,
    data: InputSummary,
    reference: Rows,
    inside: bool,
    uniform: bool,
    scales: scaling.Scales,
) -> Population:
    population = Population(
        whole.rows,
        whole.stats,
        holds_picks=inside,
        example=data.example,
        names=whole.names,
        precomputed=job.sides.precomputed and job.sides.precomputed(),
    )
    if job.sides.like is not None:
        _require_same_width(job.goal, job.sides.like(), data, "like")
        population = dataclasses.replace(population, like=encode(job, job.sides.like(), scales))
    if not job.objective.wants_reference():
        return population
    copies = reference[COPIES]
    weights = copies * reference[MASS] if MASS in whole.stats else copies
    weights = weights if weights.any() else copies
    return dataclasses.replace(
        population,
        reference=reference.without(COPIES),
        weights=weights * (population.mass / weights.sum()),
        complete=bool(uniform and copies.sum() == whole.rows),
    )


def maximized(search: SearchPlan, plain: Function, initial: Rows, rows: int) -> Function:
    """f given the initial rows, and sampled if it must be or the job asks for that."""
    function, parameters = (
        Conditioned(plain, initial) if len(initial) else plain,
        search.parameters,
    )
    if parameters.samples == "theory":
        # The count grows with a row's position, so that of the last possible row serves all.
        last = 2**40 if search.one_pass else rows
        count = theory_samples(search.k, parameters.p, parameters.grid_step, last)
        return Sampled(function, count, search.seed, fresh=True)
    if parameters.samples is not None or not function.closed_form:
        return Sampled(function, int(search.samples), search.seed)
    return function


def _require_same_width(goal: Goal, rows: Rows, summary: InputSummary, name: str) -> None:
    for column, own in rows.columns.items():
        theirs = summary.example.columns.get(column, own)
        if column == "x" and goal.prepended_features:
            theirs = theirs[:, goal.prepended_features :]
        dense = [isinstance(each, np.ndarray) and each.shape[1:] for each in (own, theirs)]
        if dense[0] != dense[1] and not holds_cells(own):  # those are checked as they are scaled
            sizes = [f"{shape[0]} values" if shape else "sparse vectors" for shape in dense]
            raise InputError(f"the {name} rows have {sizes[0]}, but the input's have {sizes[1]}")


def highest_keys(reference: Rows, size: int) -> Rows:
    rows = distinct(reference)
    return rows.take(np.arange(max(len(rows) - size, 0), len(rows)))
