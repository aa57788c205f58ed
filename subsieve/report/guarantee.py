"""The report's `guarantee`: the share of the best possible value that the picks provably reach.

The share holds in expectation, and comes from Alaluf and Feldman's proof for their streaming
algorithm. The proof has conditions, such as an objective that is never negative. `guarantee` checks
them, and writes a note that states either the claim or the condition that failed.
`docs/algorithm.md` lists the conditions under "When the guarantee holds".
"""

from dataclasses import dataclass

from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan


@dataclass(frozen=True)
class ProofFacts:
    """The facts about a finished search that decide whether its approximation guarantee holds.

    The guarantee says that the picks reach a certain share of the best possible value, in
    expectation. It is proved for the streaming algorithm, under certain conditions.

    Attributes:
        nonnegative: Whether the objective is at least 0 on every set that the proof considers.
        leaned_on_solver: Whether the guarantee depends on the approximation ratio of the offline
            solver, which picks from the rows that the streaming algorithm kept.
        filled_at_a_loss: Whether rows that lowered the value were added to reach exactly k picks.
        abridged: Whether the streaming algorithm ran on an estimate of the objective, or did less
            work than the proof needs. The guarantee then holds only if the value reaches the
            guaranteed share of an upper bound on the optimum.
        partitioned: Whether the rows were split into clusters, with no similarity between clusters.
    """

    nonnegative: bool
    leaned_on_solver: bool
    filled_at_a_loss: bool = False
    abridged: bool = False
    partitioned: bool = False


def proven_share(search: SearchPlan) -> float:
    """Return the streaming algorithm's approximation ratio for the parameters in `search`.

    The picks' expected value is at least this share of the best possible value. This function only
    evaluates the formula. It does not check that a run meets the conditions of the proof.
    """
    parameters = search.parameters
    step = parameters.grid_step
    if parameters.samples == "theory":
        return (parameters.paper_share - step / 20) * (1 - step / 20) / (1 + step)
    return parameters.share / (1 + step)


def guarantee(
    job: Job, function: Function, facts: ProofFacts, value: float, bound: float
) -> tuple[float | None, str]:
    """Return the run's approximation guarantee, and a note that explains it to the user.

    A guarantee of 0.4 means that the picks' expected value is at least 40% of the best possible
    value. It is None if nothing can be promised for this run.

    `value` is the objective's value for the picks, and `bound` is an upper bound on the best
    possible value. `facts` records how the search was run.
    """
    reason = _unmet_condition(job, function, facts)
    # A run that skipped work which the paper's proof needs still gets the guarantee, if its value
    # reaches the guaranteed share of the upper bound.
    if not reason and facts.abridged and value < proven_share(job.search) * bound:
        reason = "the sieves ran on an estimate or a stand-in"
        reason = "the proof covers a limit on the count alone" if job.search.constraints else reason
        reason += ", and the upper bound is too loose to certify the share"
    if reason:
        return None, " ".join([f"No guarantee: {reason}.", *_caveats(job, function, facts, False)])
    share = proven_share(job.search)
    claim = (
        f"In expectation over the seed, the value is at least {int(share * 1e4) / 1e4} "
        "of the optimum."
    )
    return share, " ".join([claim, *_caveats(job, function, facts, True)])


def _unmet_condition(job: Job, function: Function, facts: ProofFacts) -> str | None:
    """Return why a run gets no approximation guarantee, as text for the user, or else None.

    The guarantee is that the picks reach a certain share of the best possible value. Its proof has
    conditions, such as an objective that is never negative. The first that fails is described.
    """
    parameters = job.search.parameters
    if job.search.count == 0:
        return "the fixed picks take up all of k, so nothing was searched for"
    if not facts.nonnegative:
        declare = " (a SetFunction can declare nonnegative=True)" * job.has_user_code
        return f"the proof needs an objective that cannot go negative, and this one may{declare}"
    if not function.closed_form and parameters.samples != "theory":
        return (
            f"derivatives were estimated from {job.search.samples} samples, and the proof needs "
            "those of --samples theory"
        )
    if proven_share(job.search) <= 0:
        return f"the proof gives no positive share at c = {parameters.c:g} and p = {parameters.p:g}"
    if function.inexact:
        return "the value is an estimate"
    if parameters.tau is not None and job.search.constraints:
        return "the proof covers a limit on the count alone"
    if parameters.tau is not None and function.estimated:
        return "it is not known how near τ is to the optimum, and the sieve ran on an estimate"
    if parameters.tau is not None:
        promise = proven_share(job.search) * (1 + parameters.grid_step) * parameters.tau
        return (
            f"it is not known how near τ is to the optimum. If τ is no more than the optimum, "
            f"the expected value is at least {promise:.6g}"
        )
    if facts.filled_at_a_loss:
        return "--exactly-k added rows that lowered the value"
    return None


def _caveats(job: Job, function: Function, facts: ProofFacts, proven: bool) -> list[str]:
    """Return sentences that tell the user what the report's objective values and bounds assume.

    An example is that the values include the rows chosen before this run. The sentences go into the
    report's `guarantee_note`. `proven` says whether the picks are guaranteed to reach a certain
    share of the best possible value.
    """
    notes = []
    if job.sides.reference is not None and job.objective.needs_all_rows():
        notes.append("Sums over all rows run over the rows of --reference, in every figure here.")
    if facts.abridged and proven:
        notes.append("This very run reaches that share of the upper bound.")
    if function.inexact:
        notes.append("Values are estimates, since the saturation limits are taken on a sample.")
    if job.sides.initial is not None:
        notes.append(
            "Values include the initial rows, and the optimum is the best way to add to them."
        )
    if job.search.fixed_count:
        notes.append(
            "The optimum, the upper bound and the random rows are those of selections that include "
            "the fixed picks."
        )
    if job.has_user_code:
        notes.append("Bounds assume that your function is submodular and as you declared it.")
    if proven and facts.leaned_on_solver and job.search.parameters.offline == "double-greedy":
        notes.append("It uses double greedy's ratio, which is proved for the limit of many steps.")
    if facts.partitioned:
        notes.append("Similarities across partitions count as 0 in every figure.")
    return notes
