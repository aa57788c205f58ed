"""Sets up the objective on the data, which gives the function that the search maximizes.

An `Objective` is only a description, such as "facility location with the cosine". To become a
`Function` that can be evaluated, it needs the statistics of the input and the rows chosen before
this run. An objective that sums over all rows also needs a sample on which to estimate that sum.
`bind` puts these together as a `Problem`, after a batch job's first pass or at the start of a
stream.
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
    """The objective set up on the data, with all else that the search needs to know about the data.

    Attributes:
        k: The number of rows to pick. The job of every later step has the same k.
        function: The function to maximize, which is the objective of a set together with `initial`.
            Its expected gains are estimated by sampling where that is needed.
        plain: The objective alone, without `initial` and without sampled gains.
        initial: The rows that were chosen before this run, with their feature vectors.
        found: A number that identifies each row of `initial` that was seen in the input.
        inside: Whether the rows to be represented include all candidates and all of `initial`. Some
            objectives need this for their bounds, or to be sure that they are never negative.
        summary: The statistics of the input.
        reference_rows: The size of the sample on which sums over all rows are estimated.
        copies: How many further rows are ruled out for having the same features as a row of
            `initial`.
        warm_start: Greedy's first solution, picked from a random sample. It is the empty set until
            greedy has run.
        warm_start_uids: The unique id of each row of that solution.
        search: The `Search` strategy of the final local search. None means the default,
            `PoolSearch`.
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
    """Return the objective for the streaming threshold algorithm to maximize.

    This is `problem.function`. If the job has a budget, each row's gain is divided by its cost.
    """
    if search.constraints.budget is None:
        return problem.function
    return PerCost(problem.function, search.constraints.budget / search.k)


def constraints_on(job: Job, problem: Problem, rows: Rows) -> RowConstraints:
    """Return the job's constraints (k, budget, quotas, similarity limit) for picking from `rows`.

    If the job has `exactly_k`, the constraints tell the search to keep picking even if a pick
    lowers the value. The same holds for a monotone objective, where such a loss can only be a
    rounding error.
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
    """Set up the job's objective on the data, so that the value of a set of rows can be computed.

    The returned `Problem` holds that function, the rows chosen before this run, and the input's
    statistics. Nothing has been picked yet.

    Args:
        job: The job, with k as a definite number of rows.
        group: The name of the `--group-by` group that the rows belong to, or "" without groups.
        summary: The statistics of the input rows.
        reference: A sample on which to estimate sums over all rows. If the user gave such a sample
            (`--reference`), that one is used instead.
        found: The rows chosen before this run that were recognized in the input.
        scales: The column statistics that turn raw values into feature vectors.
        within_reference: Whether the rows of `--reference` are known to include every input row.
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
    """Gather the rows that were already chosen before this run (`--initial`), as feature vectors.

    The user may give these rows in full, or only identify them, for example by id. `found` holds
    the ones that were recognized in the input.

    Returns:
        The already chosen rows, whether all of them occur in the input, and an array with an
        identifying number for each row of `found`.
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
    """Return `listed`, the rows chosen before this run, with any missing score column filled in.

    They get the lowest score in the input if that is known, and otherwise 0.
    """
    for name in filter(is_score, task.fields().keys() - listed.columns.keys()):
        lowest = -summary.stats.get(f"{name}_max", np.zeros(2))[1]
        listed = listed.adding(**{name: np.full(len(listed), lowest + 0.0)})
    return listed


def polish_function(
    job: Job, problem: Problem, reference: Rows, scales: scaling.Scales
) -> Function:
    """Return the objective for the final local search, estimated on a larger sample if possible.

    An objective that sums over all rows is estimated on a small sample in `problem.function`. The
    local search can afford the larger sample `reference`. If the user supplied the sample
    (`--reference`), more of its rows are used instead. Without a larger sample, the result is
    `problem.function`.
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
    """Load the rows of `--reference`, the user's sample on which the objective is evaluated.

    Returns:
        The rows' count and the other statistics that the objective needs, and the rows as feature
        vectors. Each row has the weight 1 in the column COPIES.
    """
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
            rows of `--reference` if the user gave any, and otherwise the input.
        input_summary: The statistics of the input.
        reference: A sample of the summed rows. The column COPIES gives their relative weights.
        inside: Whether the summed rows include all candidates, and all rows chosen before this run.
        uniform: Whether the sample is uniform, so that it is exact if it counts every row.
        scales: The column statistics that turn raw values into feature vectors.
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
    """Return the function S -> f(S ∪ initial) that the search maximizes, where f is `plain`.

    `initial` holds the rows that were chosen before this run. The streaming algorithm needs a row's
    expected gain when it is added to a random set. That gain is estimated by sampling if f has no
    formula for it, or if the job asks for that. With `--samples theory`, the number of samples
    depends on `rows`, the number of input rows.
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
    """Raise InputError if the vectors of `rows` differ in length or format from those of the input.

    `rows` is an extra data set from the user, such as that of `--reference`, and the error message
    calls it `name`. Its vectors and the input's must both be sparse, or both be dense with the same
    length.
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
    """Return a uniform subsample of up to `size` distinct rows of the sample `reference`.

    Each row has a random hash as its key, and the rows with the highest keys are taken.
    """
    rows = distinct_reference(reference)
    return rows.take(np.arange(max(len(rows) - size, 0), len(rows)))
