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
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.score_sample import SCORE_SAMPLE
from subsieve.columns.constraint_columns import COST, MASS
from subsieve.columns.initial import FIXED_MARK, INITIAL_MARK, is_score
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
from subsieve.plan.fixed_picks import FixedPicks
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
    """The optimization problem to solve: the function to maximize, with facts about the data.

    Some objectives, such as facility location, are a sum with one term for each row of a data set.

    Attributes:
        k: The number of rows that the search picks.
        function: The function to maximize. For a set S of picks, it is `plain`(S ∪ `initial`).
        plain: The objective, which gives a value to any set of rows.
        initial: The rows that were chosen before this run and then the fixed picks, with features.
        found: An array with the ids of the rows of `initial` that occur in the input.
        inside: Whether the summed data set includes `initial` and every row that can be picked.
        summary: The statistics of the input.
        reference_rows: The size of the random sample on which the sum is estimated.
        copies: How many other input rows cannot be picked, because they equal a row of `initial`.
        warm_start: A first solution, which greedy picks from a random sample. It starts out empty.
        warm_start_uids: The unique id of each row of that solution.
        search: The strategy of the final local search, or None for the default.
        fixed_rows: The fixed picks in the order of the output, with the user's original rows.
    """

    # The job of every later step has the same k.
    k: int
    # Where needed, `function` estimates expected gains by sampling. `plain` never does.
    function: Function
    plain: Function
    initial: Rows
    found: Array
    # Some objectives need this for their bounds, or to be sure that they are never negative.
    inside: bool
    summary: InputSummary
    reference_rows: int
    copies: int
    warm_start: Point
    warm_start_uids: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    # This is a `Search`, and the default is `PoolSearch`.
    search: Any = None
    fixed_rows: Rows = field(default_factory=Rows)

    @property
    def fixed(self) -> FixedPicks | None:
        """The picks that were fixed before the search, which the job of every later step has."""
        return self.summary.fixed


def sieved_function(search: SearchPlan, problem: Problem) -> Function:
    """Return the function whose gains decide which rows are kept during the scan of the input.

    Without a budget, this is `problem.function`. With a budget, it is a wrapper around that
    function which divides each row's gain by the row's cost.
    """
    if search.constraints.budget is None:
        return problem.function
    return PerCost(problem.function, search.constraints.budget / search.k)


def constraints_on(job: Job, problem: Problem, rows: Rows) -> RowConstraints:
    """Return the job's constraints, such as k or a budget, in a form for picking from `rows`."""
    # With `exactly_k`, the search keeps picking even if a pick lowers the value. The same holds for
    # a monotone objective, where such a loss can only be a rounding error.
    fill = bool(job.search.exactly_k or problem.function.monotone)
    if not job.search.constraints:
        return RowConstraints.of_count(len(rows), job.k, fill)
    return problem.summary.group_constraints(job).on(rows, fill, problem.initial)


def bounding_effort(search: SearchPlan, rows: int) -> float:
    """Return how hard to work on an upper bound for the objective's best possible value.

    The result is a factor on the amount of work, and is normally the value of `--effort`. With
    `--group-by` it is scaled down if this selection has only a few `rows`, because the job may make
    very many such selections.
    """
    return search.effort * (min(rows / _ROWS_FOR_A_BOUND, 1) if search.grouped else 1)


def needs_all_rows(job: Job, problem: Problem) -> bool:
    """Return whether the input must be read again to compute the objective's exact value.

    That is so if the objective is a sum over all input rows, which the search has only estimated on
    a sample.
    """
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
        found: The rows chosen before this run that were recognized in the input, and the fixed
            picks.
        scales: The column statistics that turn raw values into feature vectors.
        within_reference: Whether the rows of `--reference` are known to include every input row.
    """
    initial, inside, marks = initial_rows(job, group, summary, found, scales)
    fixed = fixed_rows(job, found)
    initial = Rows.concat([initial, fixed.without(PAYLOAD)]) if fixed else initial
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
    fields = job.k, function, plain, initial, marks, inside, summary, *sizes, empty
    return Problem(*fields, fixed_rows=fixed)


def fixed_rows(job: Job, found: Rows) -> Rows:
    """Return the job's fixed picks in the order of the output.

    `found` holds the rows that the first scan set aside, because the search may not pick them.
    """
    if job.search.fixed is None or not job.search.fixed_count:
        return Rows()
    rows = found.where(found[INITIAL_MARK] == FIXED_MARK).in_order() if found else found
    if len(rows) != job.search.fixed_count:
        raise RuntimeError("some picked rows are gone: the input changed while the job ran")
    return rows.without(INITIAL_MARK).take(np.argsort(job.search.fixed.ranks_of(rows)))


def initial_rows(
    job: Job, group: str, summary: InputSummary, found: Rows, scales: scaling.Scales
) -> tuple[Rows, bool, Array]:
    """Gather the rows that were already chosen before this run (`--initial`), as feature vectors.

    The user may give these rows in full, or only refer to them, for example by id. `found` holds
    the ones that were recognized in the input. It may also hold fixed picks, which count only in
    the returned ids.

    Returns:
        Three things: the already chosen rows, whether all of them occur in the input, and an array
        with the ids by which the rows of `found` were recognized.
    """
    found = found.in_order()
    marks = found[INITIAL_MARK] if len(found) else np.zeros(0, np.uint64)
    if job.sides.initial is None:
        return Rows(), True, marks
    found = found.where(marks != FIXED_MARK)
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
    """Return `listed` with a default score, if the task ranks rows by a score column that it lacks.

    `listed` holds the rows that were chosen before this run. Every row gets the lowest score in the
    input if that is known, and otherwise 0. If scores are weighed against coverage, the rows get
    the highest score instead, so that they cover their neighbours in full.
    """
    if SCORE_SAMPLE in summary.stats and "score" not in listed.columns:
        return listed.adding(score=np.full(len(listed), summary.stats[SCORE_SAMPLE].highest))
    for name in filter(is_score, task.fields().keys() - listed.columns.keys()):
        lowest = -summary.stats.get(f"{name}_max", np.zeros(2))[1]
        listed = listed.adding(**{name: np.full(len(listed), lowest + 0.0)})
    return listed


def polish_function(
    job: Job, problem: Problem, reference: Rows, scales: scaling.Scales
) -> Function:
    """Return a more accurate estimate of the objective, for the final local search.

    If the objective is a sum over all rows, `problem.function` estimates it on a small sample. The
    returned function uses `reference`, a larger sample. If there is no larger sample, the result is
    `problem.function` itself.
    """
    population_summary = problem.summary
    # If the user supplied the rows to sum over (`--reference`), the larger sample is drawn from
    # those rows, and replaces the argument.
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
        A pair: statistics of these rows, such as their number, and the rows as feature vectors.
    """
    assert job.sides.reference is not None
    rows = encode(job, job.sides.reference(), scales).without(INITIAL_MARK)
    summary = InputSummary.of(job, rows, usage, EvaluationSample.of(job, job.sides.reference()))
    # The column COPIES says how many rows a sampled row stands for. Here each stands for itself.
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
    """Return the size, the statistics and a weighted sample of the data that picks must represent.

    That data is called the population. It is normally the input, but the user may supply other
    rows. An objective such as facility location needs these facts, because it adds up a term for
    each row of the population.

    Args:
        job: The job that is running.
        population_summary: The statistics of the population, such as its number of rows.
        input_summary: The statistics of the input.
        reference: A weighted sample of the population.
        inside: Whether the population includes every row that can be in a solution.
        uniform: Whether every row of the population had the same chance to be in `reference`.
        scales: The column statistics that turn raw values into feature vectors.
    """
    # The user supplies other rows with `--reference`. The sample's relative weights are in its
    # column COPIES. A solution also holds the rows that were chosen before this run.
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
        # A uniform sample that counts every row gives the exact sum.
        complete=bool(uniform and copies.sum() == population_summary.rows),
    )


def maximized(search: SearchPlan, plain: Function, initial: Rows, rows: int) -> Function:
    """Return the function S -> f(S ∪ initial) that the search maximizes, where f is `plain`.

    S is a set of picks, and `initial` holds the rows that were chosen before this run. `rows` is
    the number of input rows.
    """
    function, parameters = (
        Conditioned(plain, initial) if len(initial) else plain,
        search.parameters,
    )
    # The streaming algorithm needs a row's expected gain when it is added to a random set.
    # `Sampled` estimates that gain by sampling, if f has no formula for it or if the job asks for
    # that. `--samples theory` takes as many samples as the paper's proof needs.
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
