"""Between the first two scans: bind the objective, and solve it on the sample."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.errors import InputError
from subsieve.fields.initial import MARK
from subsieve.functions.composite import Given
from subsieve.functions.function import Function, Point
from subsieve.intake import scaling
from subsieve.objectives.base import Population
from subsieve.offline.greedy import gains_outside
from subsieve.offline.polish import Pool
from subsieve.planning.job import Job
from subsieve.steps.polish_reference import ReferenceSampler
from subsieve.steps.summary import COPIES, Drawn, Summary, distinct, encode, start_of_sample
from subsieve.streaming.sampling import Sampled, theory_samples


@dataclass(frozen=True)
class Problem:
    """What every later step needs to know of one group's data.

    Attributes:
        function: What is maximized: f given the initial rows, sampled where it must be.
        plain: f itself.
        found: The marks of the initial rows that were recognized in the data.
        draft: Greedy's solution on the start of the sample, whose rows are `draft_uids`.
        gain_floor, single_floor: A row whose gain given the draft, or whose singleton gain, is
            above these may join the pool.
        reference_sampler: Draws the reference of the polish, where the function is an estimate.
    """

    function: Function
    plain: Function
    initial: Rows
    found: Array
    summary: Summary
    reference_rows: int
    draft: Point
    draft_uids: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    gain_floor: float = -math.inf
    single_floor: float = -math.inf
    reference_sampler: ReferenceSampler | None = None


def pose(
    job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: scaling.Scales
) -> Problem:
    """The problem for a group of at least one row."""
    problem = bind(job, group, summary, drawn, scales)
    sample = start_of_sample(job, drawn, summary.rows)
    if not len(sample):
        return problem

    ready = Pool(problem.function, sample, job.k, job.effort)
    picks = ready.extend(np.arange(0), job.k)
    own = np.searchsorted(ready.places, picks)
    function, rows = problem.function, ready.rows
    draft = function.at(rows.take(own))
    # The draft's own rows stay in where they can: without its best rows, the sample would set
    # the floor too low.
    gains = gains_outside(function, draft, rows, own[: 0 if function.builtin else None])
    single_floor = _floor(function.gains(function.chosen(), rows), 2 * job.k / summary.rows)
    sampler = None
    if problem.plain.estimated and job.reference is None:
        served = Rows.concat([problem.initial, sample.take(picks).without(PAYLOAD)])
        uniform = _highest(
            Rows.concat(part.reference for part in drawn), job.scan_reference_size(summary.rows)
        )
        sampler = ReferenceSampler.of(
            problem.plain, served, uniform, job.reference_size / summary.rows
        )
    return dataclasses.replace(
        problem,
        reference_sampler=sampler,
        draft=draft,
        draft_uids=sample.uid[picks],
        gain_floor=_floor(gains, 1.5 * job.pool_size(summary.rows) / summary.rows),
        single_floor=single_floor,
    )


def bind(
    job: Job,
    group: str,
    summary: Summary,
    drawn: Sequence[Drawn],
    scales: scaling.Scales,
    within_reference: bool = False,
    fine: Rows | None = None,
) -> Problem:
    """The problem without a draft.

    `within_reference` says that the user's reference holds every row. `fine` asks for the
    polish's reference: these rows if there are any, and else the user's at full size.
    """
    reference = Rows.concat(part.reference for part in drawn)
    found = Rows.concat(part.initial for part in drawn).in_order()
    initial, inside = Rows(), True
    if job.initial is not None:
        listed = job.initial().rows.get(group, Rows())
        _require_same_width(listed, summary, "initial")
        listed = encode(job, listed, scales) if len(listed) else listed
        initial, inside = job.initial().assemble(listed, found, job.grouped)
    whole = summary
    if job.reference is not None:
        _require_same_width(job.reference(), summary, "reference")
        reference = encode(job, job.reference(), scales).without(MARK)
        whole, inside = Summary.of(job, reference), inside and within_reference
        reference = reference.adding(**{COPIES: np.ones(len(reference))})
    population = Population(whole.rows, whole.stats, holds_picks=inside, example=summary.example)
    if job.objective.wants_reference():
        size = job.scan_reference_size(whole.rows) if fine is None else job.reference_size
        rows = distinct(fine) if fine else _highest(reference, size)
        copies = rows[COPIES]
        population = dataclasses.replace(
            population,
            reference=rows.without(COPIES),
            weights=copies * (whole.rows / copies.sum()),
            complete=bool(not fine and copies.sum() == whole.rows),
        )

    function = plain = job.objective.bind(population)
    if len(initial):
        function = Given(plain, initial)
    if job.parameters.samples == "theory":
        # The count grows with a row's position, so that of the last possible row serves all.
        last = 2**40 if job.one_pass else summary.rows
        count = theory_samples(job.k, job.parameters.p, job.parameters.grid_step, last)
        function = Sampled(function, count, job.seed, fresh=True)
    elif job.parameters.samples is not None or not function.closed_form:
        function = Sampled(function, int(job.samples), job.seed)
    marks = found[MARK] if len(found) else np.zeros(0, np.uint64)
    return Problem(
        function, plain, initial, marks, summary, len(population.reference), function.chosen()
    )


def for_polish(
    job: Job,
    group: str,
    problem: Problem,
    drawn: Sequence[Drawn],
    reference: Iterable[Rows],
    scales: scaling.Scales,
) -> Function:
    """The function on a larger reference, which is a better estimate than the sieves'."""
    fine = Rows.concat(reference)
    if not problem.function.estimated or not (fine or job.reference):
        return problem.function
    return bind(job, group, problem.summary, drawn, scales, fine=fine).function


def _require_same_width(rows: Rows, summary: Summary, name: str) -> None:
    for column, own in rows.columns.items():
        theirs = summary.example.columns.get(column, own)
        dense = [isinstance(each, np.ndarray) and each.shape[1:] for each in (own, theirs)]
        if dense[0] != dense[1]:
            sizes = [f"{shape[0]} values" if shape else "sparse vectors" for shape in dense]
            raise InputError(f"the {name} rows have {sizes[0]}, but the input's have {sizes[1]}")


def _highest(reference: Rows, size: int) -> Rows:
    rows = distinct(reference)
    return rows.take(np.arange(max(len(rows) - size, 0), len(rows)))


def _floor(sampled: Array, share: float) -> float:
    """A value that about `share` of all rows exceed, judging by a sample of them."""
    rank = max(math.ceil(share * len(sampled)), 2)
    return float(np.partition(sampled, -rank)[-rank]) if rank < len(sampled) else -math.inf
