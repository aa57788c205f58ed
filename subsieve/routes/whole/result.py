"""The last steps of a selection: evaluate the chosen rows exactly, and build the report.

The search may have only estimated the picks' value from a sample. `Evaluator` reads all rows once
more to get the exact value, or a tighter upper bound on the best possible value. `conclude` then
returns the final picks with their report.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import candidates
from subsieve.features import scaling
from subsieve.features.summary import encode
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.report.builder import build_report
from subsieve.report.result import GroupResult
from subsieve.routes.problem import Problem, needs_all_rows
from subsieve.routes.whole.combine import Finalists

# The key in `Evaluation.tallies` of the sums from `Function.scatter`. The other keys name sets.
_SCATTER = "scatter"


@dataclass(frozen=True)
class Evaluation:
    """Totals over the input rows, which give the picks' exact value and a bound on the optimum.

    Each block of rows gives one `Evaluation`, and these can be merged in any order.
    """

    # The number of picks, which is the most entries kept in `gains`, `profits` and `excess`.
    k: int = 0
    # For an objective that sums over all rows, the partial sums for each of `Finalists.sets`, by
    # its name. Each set has one sum per pick, which adds up to that pick's gain.
    tallies: Mapping[str, CompensatedSum] = field(default_factory=dict)
    # The highest gains of adding a row to the best set found.
    gains: Array = field(default_factory=lambda: np.zeros(0))
    # The highest gains of adding a row to `Finalists.priced`, which serves only to give a bound.
    profits: Array = field(default_factory=lambda: np.zeros(0))
    # The value of the best set found, raised to an upper bound. No k rows can beat this plus the
    # sum of `gains`.
    base: float = -math.inf
    # Under a budget or quotas, the highest values of a row's gain minus its Lagrangian penalty.
    excess: Array = field(default_factory=lambda: np.zeros(0))

    def merge(self, other: "Evaluation") -> "Evaluation":
        k = max(self.k, other.k)
        shared = self.tallies.keys() & other.tallies.keys()
        tallies = {name: self.tallies[name] + other.tallies[name] for name in shared}
        gains = bounds.best_gains(np.concatenate([self.gains, other.gains]), k)
        profits = bounds.best_gains(np.concatenate([self.profits, other.profits]), k)
        tallies = {**self.tallies, **other.tallies, **tallies}
        excess = bounds.best_gains(np.concatenate([self.excess, other.excess]), k)
        return Evaluation(k, tallies, gains, profits, max(self.base, other.base), excess)


def needs_scan(job: Job, problem: Problem, finalists: Finalists) -> bool:
    """Return whether one more pass over the input is needed after the picks have been chosen.

    The pass may be needed to compute the picks' exact value, or to tighten the upper bound on the
    best possible value.
    """
    return (
        needs_all_rows(job, problem) or not finalists.bound_is_final or bool(finalists.dual_bound)
    )


class Evaluator:
    """The last pass over the input, which measures how good the chosen picks are.

    It computes the exact objective values of the picks and of baselines such as a random set. It
    also finds the most that any unpicked row would add, which bounds the best possible value.
    """

    def __init__(self, job: Job, problem: Problem, finalists: Finalists) -> None:
        self.k, self.fixed = max(job.k, finalists.k), job.search.fixed
        self.function, self.plain = problem.function, problem.plain
        self.tallying = needs_all_rows(job, problem)
        self.sets = {name: _in_full(problem, rows) for name, rows in finalists.sets.items()}
        self.members, self.priced = finalists.sets["answer"].uid, finalists.priced
        self.dual_bound = finalists.dual_bound
        self.point = (
            None if finalists.bound_is_final else self.function.at(finalists.sets["answer"])
        )

    def tallies(self, block: Rows) -> dict[str, CompensatedSum]:
        """Return the contribution of `block` to an objective that is a sum over all input rows.

        Several selections are scored at once, such as the picks and a random baseline. The result
        maps each selection's name to an array with one number per selected row. Summing the arrays
        of all blocks gives each selected row's gain.
        """
        by_set = {name: self.plain.tally(rows, block) for name, rows in self.sets.items() if rows}
        # The further key `_SCATTER` holds statistics of how widely the rows are spread.
        return {
            name: CompensatedSum(sums)
            for name, sums in (by_set | {_SCATTER: self.plain.scatter(block)}).items()
        }

    def evaluate(self, block: Rows) -> Evaluation:
        """Measure the picks on one block of input rows, and return a result to merge with others.

        The result holds the block's contribution to the picks' objective value. It also holds the k
        highest gains of adding a row of the block to the picks. Those gains serve to compute an
        upper bound on the best possible value.
        """
        gains, profits = [np.zeros(0)], [np.zeros(0)]
        if self.point is not None:
            for part in self.function.prepared_blocks(candidates(block)):
                inside = np.isin(part.uid, self.members)
                part_gains = self.function.gains_outside(self.point, part, inside)
                gains.append(bounds.gain_upper_bounds(self.point, part, part_gains))
                profits += [self.function.gains(self.priced, part)] if self.priced else []
        tallies = self.tallies(block) if self.tallying else {}
        top_gains, top_profits = (
            bounds.best_gains(np.concatenate(arrays), self.k) for arrays in (gains, profits)
        )
        base = -math.inf if self.point is None else bounds.value_upper_bound(self.point)
        excess = [np.zeros(0)]
        if self.dual_bound is not None:
            parts = self.function.prepared_blocks(candidates(block))
            excess += [self.dual_bound.excess(self.function, part) for part in parts]
        return Evaluation(
            self.k,
            tallies,
            top_gains,
            top_profits,
            base,
            bounds.best_gains(np.concatenate(excess), self.k),
        )


def conclude(
    job: Job, problem: Problem, finalists: Finalists, evaluation: Evaluation, scales: scaling.Scales
) -> GroupResult:
    """Return the final picks and their report.

    Args:
        finalists: The result of the search: the best sets found, and a random baseline.
        evaluation: Sums over all input rows, from which the exact values of those sets follow.
    """
    job = job.with_k(max(job.k, finalists.k))
    function, plain, sets = problem.function, problem.plain, finalists.sets
    totals = evaluation.tallies
    if plain.estimated and job.sides.reference is not None:
        totals = Evaluator(job, problem, finalists).tallies(
            encode(job, job.sides.reference(), scales)
        )

    def score(name: str) -> tuple[float, Array]:
        tally = totals[name].value if name in totals else None
        return plain.score(_in_full(problem, sets[name]), tally)

    picks, (value, gains), sieved = sets["answer"], score("answer"), sets["sieve"]
    same = np.array_equal(np.sort(picks.uid), np.sort(sieved.uid))
    sieve_value, sieve_gains = (value, gains) if same else score("sieve")
    long_enough = not job.search.exactly_k or len(sieved) == len(picks)
    # The picks are normally the set from local search. But if that search only estimated the
    # objective, the streaming algorithm's set may have the higher exact value.
    if plain.estimated and sieve_value > value and long_enough and not job.search.constraints:
        picks, gains, value = sieved, sieve_gains, sieve_value
    # The report gets the least of all upper bounds.
    bound = min(bounds.from_ceiling(function, function.exact_ceiling(job.k)), finalists.bound)
    if _SCATTER in totals:
        ceiling = problem.plain.scanned_ceiling(
            job.k + len(problem.initial), totals[_SCATTER].value
        )
        bound = min(bound, bounds.from_ceiling(function, ceiling))
    if not finalists.bound_is_final:
        bound = min(bound, bounds.from_gains(evaluation.base, evaluation.gains, job.k))
    if (priced := finalists.priced) is not None:
        bound = min(
            bound, bounds.from_gains(bounds.value_upper_bound(priced), evaluation.profits, job.k)
        )
    if finalists.dual_bound is not None:
        bound = min(bound, bounds.from_gains(finalists.dual_bound.base, evaluation.excess, job.k))
    # So far the fixed picks have counted as initial rows. From here on they are the first picks.
    fixed, initial_count = problem.fixed_rows, len(problem.initial) - len(problem.fixed_rows)
    random = sets["random"].take(slice(0, None if job.search.constraints else len(picks)))
    top = finalists.top.take(slice(0, len(picks)))
    picks, random, top = (
        Rows.concat([fixed, rows]) if fixed else rows for rows in (picks, random, top)
    )
    report = build_report(
        job,
        problem.summary,
        size=len(picks),
        value=value,
        random_value=score("random")[0],
        initial_rows=initial_count,
        initial_copies=problem.copies,
        maximized=(function, finalists.facts),
        bound=bound,
        sieve_value=sieve_value,
        fields={**finalists.counts, "sieves": list(finalists.sieves)},
        parameters={"reference_rows": problem.reference_rows},
    )
    basis = finalists.basis
    plane = None if basis is None else (basis.sample, basis.place(picks))
    space, gains = job.objective.space() or "", gains[initial_count:]
    others = random.only(space, "score"), problem.initial.only(space).take(slice(0, initial_count))
    picks, top = picks.only(PAYLOAD, space, "score"), top.only(space, "score")
    return GroupResult(picks, gains, report, problem.found, plane, *others, top=top)


def _in_full(problem: Problem, picks: Rows) -> Rows:
    """Return the initial rows (those that the user already has) followed by `picks`."""
    return Rows.concat([problem.initial, picks.without(PAYLOAD)])
