"""Binding the objective to one group's data, which gives the function that the search maximizes.

An `Objective` is only a description, such as "facility location with the cosine". To become a
`Function` that can be evaluated, it needs the statistics of the input, the initial rows, and
perhaps a reference sample, on which sums over all rows are estimated. `bind` puts these together as
a `Problem`, after the first scan of a batch job or at the start of a stream.
"""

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
from subsieve.routes.sample import COPIES, distinct_reference
from subsieve.sieve.sampling import Sampled, theory_samples
from subsieve.solve.constraints.per_cost import PerCost
from subsieve.solve.row_constraints import RowConstraints

# A group with fewer rows than this gets proportionally less effort for its upper bound. At effort 1
# the bound takes 48 steps, so a small group gets one step for every 8 rows.
_ROWS_FOR_A_BOUND = 384


@dataclass(frozen=True)
class Problem:
    """The function to maximize for one group, and all else that later steps know about its data.

    Attributes:
        k: The group's final number of picks. The job of every later step has the same k.
        function: The function to maximize. It is the objective with the initial rows included, and
            with derivatives estimated by sampling where that is needed.
        plain: The objective alone, without initial rows or sampled derivatives.
        initial: The encoded rows that were already chosen before the run.
        found: The marks (see `InitialRows.marks`) of the initial rows that were found in the input.
        inside: Whether every row that can be in a set is among those that the objective sums over.
        summary: The statistics of the group's input.
        reference_rows: The size of the sample on which sums over all rows are estimated.
        copies: How many further rows are ruled out for having the features of an initial row.
        warm_start: The set that greedy picks from a random sample, or the empty set before that.
        warm_start_uids: The `Rows.uid` of each row of the warm start.
        search: The `Search` by which the polish finds its candidates and improves the picks. None
            means the default, `PoolSearch`.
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
    """Return the function that the sieves maximize, whose gains are per cost under a budget."""
    if search.constraints.budget is None:
        return problem.function
    return PerCost(problem.function, search.constraints.budget / search.k)


def constraints_on(job: Job, problem: Problem, rows: Rows) -> RowConstraints:
    """Return the job's constraints (k, budget, quotas, similarity limit) for picking from `rows`.

    The constraints ask for a full set if the job has `exactly_k`. They also do so for a monotone
    objective, where a negative gain can only be a rounding error.
    """
    fill = bool(job.search.exactly_k or problem.function.monotone)
    if not job.search.constraints:
        return RowConstraints.of_count(len(rows), job.k, fill)
    return problem.summary.group_constraints(job).on(rows, fill, problem.initial)


def bounding_effort(search: SearchPlan, rows: int) -> float:
    """Return the effort to spend on the upper bound of a group with that many rows.

    A job may have very many tiny groups, so a small group gets effort in proportion to its size.
    """
    return search.effort * (min(rows / _ROWS_FOR_A_BOUND, 1) if search.grouped else 1)


def needs_all_rows(job: Job, problem: Problem) -> bool:
    """Return whether the exact value of a set takes another scan over all rows of the input."""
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
    """Bind the job's objective to one group's data, and return the problem without a warm start.

    Args:
        job: The job, with the group's final k.
        group: The name of the group.
        summary: The statistics of the group's input.
        reference: The rows that were drawn to estimate sums over all rows. If the user gave
            reference rows, those are used instead.
        found: The encoded initial rows that were recognized in the input.
        scales: What turns extracted rows into feature vectors.
        within_reference: Whether the user's reference rows are known to include every input row.
    """
    initial, inside, marks = initial_rows(job, group, summary, found, scales)
    population_summary = summary
    if job.sides.reference is not None:
        _require_same_width(job.goal, job.sides.reference(), summary, "reference")
        population_summary, reference = _users_reference(job, scales, population_summary.usage)
        inside = inside and within_reference
    population_summary = population_summary.settled(job, scales, len(initial))
    sampled = highest_keys(reference, job.sizes.scan_reference(population_summary.rows))
    population = _population(job, population_summary, summary, sampled, inside, True, scales)
    if job.holds_all_rows(population_summary.rows):
        all_rows = distinct_reference(reference)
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
    """Gather and encode the rows of a group that were already chosen before the run.

    `found` holds the initial rows that were recognized in the input. The others come from the
    features that the user gave.

    Returns:
        The initial rows, whether all of them occur in the input, and the marks (see
        `InitialRows.marks`) of the rows in `found`.
    """
    found = found.in_order()
    marks = found[INITIAL_MARK] if len(found) else np.zeros(0, np.uint64)
    if job.sides.initial is None:
        return Rows(), True, marks
    listed = job.sides.initial().rows.get(group, Rows())
    if not job.has_matrix:
        _require_same_width(job.goal, listed, summary, "initial")
    if len(listed):
        listed = encode(job, _with_default_scores(job.task, listed, summary), scales)
    rows, inside = job.sides.initial().assemble(listed, found, job.search.grouped)
    if job.has_matrix and not inside:
        raise InputError("with a precomputed matrix, the initial rows must be rows of the input")
    if len(rows) and getattr(job.task, "by_cost", False):  # initial rows cost nothing
        rows = rows.adding(**{COST: np.zeros(len(rows))})
    return rows, inside, marks


def _with_default_scores(task: Task, listed: Rows, summary: InputSummary) -> Rows:
    """Return the user's initial rows, with a default for each score column that they lack.

    The default is the lowest score in the input if that is known, and otherwise 0.
    """
    for name in filter(is_score, task.fields().keys() - listed.columns.keys()):
        lowest = -summary.stats.get(f"{name}_max", np.zeros(2))[1]
        listed = listed.adding(**{name: np.full(len(listed), lowest + 0.0)})
    return listed


def polish_function(
    job: Job, problem: Problem, reference: Rows, scales: scaling.Scales
) -> Function:
    """Return the function for the final local search, estimated on a larger sample if possible.

    The sieves estimate sums over all rows on a small sample. The polish can afford the larger
    sample `reference`, or more of the user's reference rows. If there is no larger sample, the
    result is `problem.function`.
    """
    population_summary = problem.summary
    if job.sides.reference is not None and problem.plain.estimated:
        population_summary, reference = _users_reference(job, scales, population_summary.usage)
        reference = highest_keys(reference, job.sizes.reference)
    if not len(reference):
        return problem.function
    uniform = job.sides.reference is not None
    population_summary = population_summary.settled(job, scales, len(problem.initial))
    population = _population(
        job, population_summary, problem.summary, reference, problem.inside, uniform, scales
    )
    return maximized(
        job.search, job.objective.bind(population), problem.initial, problem.summary.rows
    )


def _users_reference(
    job: Job, scales: scaling.Scales, usage: ColumnUsage
) -> tuple[InputSummary, Rows]:
    """Return (the statistics of the rows of `--reference`, those rows encoded and counted once)."""
    assert job.sides.reference is not None
    rows = encode(job, job.sides.reference(), scales).without(INITIAL_MARK)
    summary = InputSummary.of(job, rows, usage, EvaluationSample.of(job, job.sides.reference()))
    return summary, rows.adding(**{COPIES: np.ones(len(rows))})


def _population(
    job: Job,
    population_summary: InputSummary,
    input_summary: InputSummary,
    reference: Rows,
    inside: bool,
    uniform: bool,
    scales: scaling.Scales,
) -> Population:
    """Return the description of the rows that the objective sums over, for `Objective.bind`.

    Args:
        job: The job that is running.
        population_summary: The statistics of the rows that the objective sums over. Those are the
            user's reference rows if there are any, and otherwise the input.
        input_summary: The statistics of the input.
        reference: A sample of the population. The column COPIES gives the rows' relative weights.
        inside: Whether every row that can be in a set belongs to the population.
        uniform: Whether the sample is uniform, so that it is exact if it counts every row.
        scales: What turns extracted rows into feature vectors.
    """
    population = Population(
        population_summary.rows,
        population_summary.stats,
        holds_picks=inside,
        example=input_summary.example,
        names=population_summary.names,
        precomputed=job.sides.precomputed and job.sides.precomputed(),
    )
    if job.sides.like is not None:
        _require_same_width(job.goal, job.sides.like(), input_summary, "like")
        population = dataclasses.replace(population, like=encode(job, job.sides.like(), scales))
    if not job.objective.wants_reference():
        return population
    copies = reference[COPIES]
    weights = copies * reference[MASS] if MASS in population_summary.stats else copies
    weights = weights if weights.any() else copies
    return dataclasses.replace(
        population,
        reference=reference.without(COPIES),
        weights=weights * (population.mass / weights.sum()),
        complete=bool(uniform and copies.sum() == population_summary.rows),
    )


def maximized(search: SearchPlan, plain: Function, initial: Rows, rows: int) -> Function:
    """Return the function to maximize: the objective `plain`, with the initial rows in every set.

    Derivatives are estimated from random sets if the objective has no formula for them, or if the
    job asks for that. `rows` is the number of input rows, on which the paper's sample count
    depends.
    """
    function, parameters = (
        Conditioned(plain, initial) if len(initial) else plain,
        search.parameters,
    )
    if parameters.samples == "theory":
        # The paper's sample count grows with a row's position in the stream, so the count for the
        # last possible row is enough for every row.
        last = 2**40 if search.one_pass else rows
        count = theory_samples(search.k, parameters.p, parameters.grid_step, last)
        return Sampled(function, count, search.seed, fresh=True)
    if parameters.samples is not None or not function.closed_form:
        return Sampled(function, int(search.samples), search.seed)
    return function


def _require_same_width(goal: Goal, rows: Rows, summary: InputSummary, name: str) -> None:
    """Raise InputError if side rows, such as initial rows, have other vectors than the input.

    Both must be sparse, or both dense with the same length. The message calls the rows `name`.
    """
    for column, values in rows.columns.items():
        input_values = summary.example.columns.get(column, values)
        if column == "x" and goal.prepended_features:
            input_values = input_values[:, goal.prepended_features :]
        shapes = [
            isinstance(matrix, np.ndarray) and matrix.shape[1:] for matrix in (values, input_values)
        ]
        # The cells of a raw table are checked later, when they are scaled.
        if shapes[0] != shapes[1] and not holds_cells(values):
            sizes = [f"{shape[0]} values" if shape else "sparse vectors" for shape in shapes]
            raise InputError(f"the {name} rows have {sizes[0]}, but the input's have {sizes[1]}")


def highest_keys(reference: Rows, size: int) -> Rows:
    """Return a uniform sample of up to `size` reference rows: those with the highest order keys."""
    rows = distinct_reference(reference)
    return rows.take(np.arange(max(len(rows) - size, 0), len(rows)))
