"""What the paper proves about one run, and why it proves nothing about some."""

from dataclasses import dataclass

from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan


@dataclass(frozen=True)
class ProofFacts:
    """What a run found out that bears on its proof."""

    nonnegative: bool  # on every set that the proof looks at
    leaned_on_solver: bool  # some sieve's share rests on the offline solver's α
    filled_at_a_loss: bool = False
    abridged: bool = False  # the sieves ran on an estimate, or less than their proof needs
    partitioned: bool = False


def proven_share(search: SearchPlan) -> float:
    """The expected share of the optimum, if the proof covers the run."""
    parameters = search.parameters
    step = parameters.grid_step
    if parameters.samples == "theory":
        return (parameters.paper_share - step / 20) * (1 - step / 20) / (1 + step)
    return parameters.share / (1 + step)


def guarantee(
    job: Job, function: Function, facts: ProofFacts, value: float, bound: float
) -> tuple[float | None, str]:
    """The report's `guarantee` and `guarantee_note`."""
    gap = _gap(job, function, facts)
    if not gap and facts.abridged and value < proven_share(job.search) * bound:
        gap = "the sieves ran on an estimate or a stand-in"
        gap = "the proof covers a limit on the count alone" if job.search.constraints else gap
        gap += ", and the upper bound is too loose to certify the share"
    if gap:
        return None, " ".join([f"No guarantee: {gap}.", *_scope(job, function, facts, False)])
    share = proven_share(job.search)
    claim = (
        f"In expectation over the seed, the value is at least {int(share * 1e4) / 1e4} "
        "of the optimum."
    )
    return share, " ".join([claim, *_scope(job, function, facts, True)])


def _gap(job: Job, function: Function, facts: ProofFacts) -> str | None:
    parameters = job.search.parameters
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


def _scope(job: Job, function: Function, facts: ProofFacts, proven: bool) -> list[str]:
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
    if job.has_user_code:
        notes.append("Bounds assume that your function is submodular and as you declared it.")
    if proven and facts.leaned_on_solver and job.search.parameters.offline == "double-greedy":
        notes.append("It uses double greedy's ratio, which is proved for the limit of many steps.")
    if facts.partitioned:
        notes.append("Similarities across partitions count as 0 in every figure.")
    return notes
