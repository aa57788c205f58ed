"""One selection's options, checked once and shared by every step."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from subsieve import limits
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.initial import InitialRows
from subsieve.columns.limiting import NEAR, WEIGHT, WeightField
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, option
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.objectives.against import AgainstRows
from subsieve.objectives.base import Mixture, Objective
from subsieve.objectives.class_cover import ClassCover
from subsieve.objectives.custom import SetFunction
from subsieve.objectives.distinct import Distinct, Matched
from subsieve.objectives.distinct_utility import DistinctUtility
from subsieve.objectives.edge_lists import EdgeListObjective
from subsieve.objectives.match_rules import check_limit
from subsieve.objectives.targeted import Targeted
from subsieve.plan.count import deduplicates, parse_k, rows_of
from subsieve.plan.feasibility import refuse_if_out_of_reach
from subsieve.plan.goals import set_by_goal
from subsieve.plan.matching import Matching
from subsieve.plan.objective import choose_objective, matched_objective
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
from subsieve.plan.partitions import MOST_COMPARED, check_splits, most_picks, partitions_pay
from subsieve.plan.sizes import ClusterSampleSizes, SampleSizes
from subsieve.sieve.parameters import Parameters, resolve
from subsieve.sieve.sampling import DEFAULT_SAMPLES
from subsieve.solve.constraints.capacity import rows_for
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.request import RequestedConstraints


@dataclass(frozen=True)
class Job:
    """Everything that decides a selection but the data. See `Options` for the meaning of each.

    Attributes:
        categories, fill_missing, standardize: None leaves them to the goal, if there is one.
        embedding: The model that `embedder` names, with its cache.
        by_default: Whether neither a goal nor an objective was given.
        by_caller: The options that the caller gave.
        by_goal: The options that the goal set. They give way to whatever they conflict with.
        share: If k was given as one. Then `k` means nothing until the job is `sized`.
        counted: False if k was not given. Under a budget it is then taken from the costs.
        matching: None unless rows are compared as --match says.
        against: Gives the rows that the input's rows must not match.
        like: Gives the rows, as extracted, that the picks should resemble.
        precomputed: Gives the similarity, where the data is its matrix.
        initial: Gives the rows that are already chosen.
        reference: Gives the rows, as extracted, that stand in for V.
        grouped: Whether each group of rows gets a selection of its own.
        skip_bad_rows: Whether a bad row is set aside and counted, and does not stop the run.
        scoring: Whether only the value of the initial rows is wanted.
        scratch: A folder of all workers, where rows wait in place of the runner's shuffle.
        draw_map: Whether results carry a 2-D map.
    """

    k: int
    objective: Objective
    parameters: Parameters
    goal: str | None = None
    vector: str | None = None
    columns: tuple[str, ...] | None = None
    categories: tuple[str, ...] | None = None
    fill_missing: bool | None = None
    dates: str | None = None
    text: str | None = None
    lowercase: bool = False
    image: str | None = None
    embedder: str | Callable[[list[Any]], Any] | None = None
    cache: str | None = None
    embedding: Embedder = dataclasses.field(default_factory=Embedder)
    id_column: str | None = None
    weight_column: str | None = None
    standardize: bool | None = None
    seed: int = 0
    effort: float = 1.0
    polish: bool = True
    exactly_k: bool = False
    one_pass: bool = False
    sieve_workers: int = 1
    partitions: int | str | None = None
    weights: bool = False
    assignments: bool = False
    match: str | None = None
    matching: Matching | None = None
    by_default: bool = False
    by_caller: frozenset[str] = frozenset()
    by_goal: frozenset[str] = frozenset()
    share: Fraction | None = None
    constraints: RequestedConstraints = dataclasses.field(default_factory=RequestedConstraints)
    counted: bool = True
    against: Callable[[], AgainstRows] | None = None
    like: Callable[[], Rows] | None = None
    precomputed: Callable[[], Precomputed] | None = None
    initial: Callable[[], InitialRows] | None = None
    reference: Callable[[], Rows] | None = None
    grouped: bool = False
    skip_bad_rows: bool = False
    scoring: bool = False
    scratch: str | None = None
    draw_map: bool = False

    def __post_init__(self) -> None:
        in_use = self._in_use() if self.by_goal else set()
        for name in self.by_goal:
            if conflict(name, in_use):
                object.__setattr__(self, name, getattr(Job, name))

    @staticmethod
    def of(
        k: KLike,
        objective: ObjectiveLike,
        options: Options,
        like: bool = False,
        against: bool = False,
    ) -> "Job":
        """Check the options, and raise InputError at the first that is wrong.

        `like` and `against` say whether such rows will be given.
        """
        given = checked(options)
        goal, constraints = (
            given.get("goal"),
            RequestedConstraints(**taken_by(Consumer.CONSTRAINTS, given)),
        )
        if matching := Matching.of(given, k is not None or "budget" in given, against):
            limit = matching.limit_among_picks(given.get("match"))
            constraints = dataclasses.replace(constraints, max_similarity=limit)
        deduplicating = deduplicates(k, constraints, like, matching)
        own = taken_by(Consumer.OBJECTIVE, given)
        if deduplicating and matching and (matching.within or matching.only_leaks):
            chosen: Objective = matched_objective(objective, own)
        else:
            chosen = choose_objective(objective, own, goal, like, deduplicating)
        if objective is None and k is None and isinstance(chosen, DistinctUtility):
            chosen = dataclasses.replace(chosen, by_cost=True)  # only the budget ends the picks
        if isinstance(chosen, ClassCover):
            constraints = _for_classes(chosen, constraints, given)
        by_goal = set_by_goal(goal, chosen, given) if goal else {}
        if deduplicating or isinstance(chosen, Targeted):  # no pairs of rows to leave out
            given.pop("partitions", None)
        settings = taken_by(Consumer.JOB, given | by_goal)
        count = 1 if k is None else parse_k(k, most_picks(settings.get("partitions")))
        job = Job(
            k=1 if isinstance(count, Fraction) else count,
            share=count if isinstance(count, Fraction) else None,
            counted=k is not None,
            objective=chosen,
            parameters=resolve(**taken_by(Consumer.SIEVE, given)),
            constraints=constraints,
            matching=matching,
            by_default=objective is None and goal is None and not like,
            by_caller=switched_on(given | {"like": like or None, "against": against or None}),
            by_goal=frozenset(by_goal),
            **settings,
        )
        if job.sieve_workers > 1 and not job.one_pass:
            raise InputError(f"{option('sieve_workers')} needs {option('one_pass', True)}")
        refuse_conflicts(job._in_use())
        if job.has_matrix and chosen.space() != "x":
            raise InputError("a precomputed matrix does not work with a sum")
        for _, part in chosen.terms() if isinstance(chosen, Mixture) else ():
            if part.has_traits or isinstance(part, ClassCover):
                raise InputError(f"{part.name} does not work in a sum")
        if job.weight_column and (
            isinstance(chosen, Mixture) or not (chosen.takes_weights or job.weights)
        ):
            raise InputError(
                f"{option('weight_column')} is for facility-location, herding and class-cover, "
                f"each by itself, or for {option('weights', True)}: not for {chosen.describe()}"
            )
        if constraints.max_similarity is not None and not (matching and matching.within):
            check_limit(chosen, constraints.max_similarity)
        if chosen.space() or job.match in (None, "meaning"):
            for_copies = not chosen.space() and job.match is None
            embedding = Embedder.of(job.embedder, job.image is not None, job.cache, for_copies)
            job = dataclasses.replace(job, embedding=embedding)
        if job.text is not None and (chosen.space() or job.match == "meaning"):
            job.embedding.require()
        return job

    def reported_options(self) -> dict[str, Any]:
        """For the report's `parameters`."""
        return {
            name: bool(getattr(self, name)) if entry.is_switch else getattr(self, name)
            for name, entry in OPTIONS.items()
            if entry.reported
        } | self.constraints.parameters()

    def _in_use(self) -> set[str | Case]:
        """The options that were given, and the cases that hold."""
        holds: dict[str | Case, Any] = {
            "initial": self.initial,
            "reference": self.reference,
            "label": self.label,
            Case.EDGES: self.network,
            Case.MATRIX: self.has_matrix,
            Case.NO_VECTORS: self.objective.space() is None,
            Case.NOTHING_COMPARED: not (self.objective.space() or self.matching),
            Case.MATCHED: isinstance(self.objective, Matched),
            Case.DEDUPLICATION: self.deduplicates,
            Case.SAMPLE: self.objective.has_traits,
            Case.SCORING: self.scoring,
            Case.EXHAUSTIVE: self.parameters.offline == "exact",
            Case.THEORY: self.parameters.samples == "theory",
        }
        return {*self.by_caller, *(each for each, value in holds.items() if value)}

    def sized(self, rows: int) -> "Job":
        """This job for a group of so many good rows, where k may be a share of them."""
        if self.share is None:
            return self
        k, most = rows_of(self.share, rows), most_picks(self.partitions)
        if k > most:
            advice = "" if self.partitions else "; partitions allow more"
            raise InputError(
                f"{float(100 * self.share):g}% of {rows:,} rows is above the limit of {most:,} "
                f"picks{advice}"
            )
        return dataclasses.replace(self, k=k)

    @property
    def needs_costs(self) -> bool:
        """Whether k follows from the budget, so that the costs must be scanned first."""
        return not self.counted and self.constraints.budget is not None

    def affording(self, cost_histogram: CostHistogram) -> "Job":
        """This job with the k that its budget buys."""
        k, most = rows_for(self.constraints, cost_histogram), most_picks(self.partitions)
        if k > most:
            raise InputError(
                f"{option('budget')} may buy {k:,} rows, above the limit of {most:,} picks: give "
                f"{option('k')}{'' if self.partitions else ', or use partitions'}"
            )
        return dataclasses.replace(self, k=k)

    def is_partitioned(self, rows: int, initial: int = 0) -> bool:
        """Whether a group of so many rows, with so many initial ones, has several partitions."""
        if self.partitions != "auto":
            return self.partitions not in (None, 1)
        k = self.k if self.share is None else rows_of(self.share, rows)
        picks = max(k, initial) if self.scoring else k + initial
        if self.constraints.max_similarity is not None and picks <= MOST_COMPARED:
            return False
        return partitions_pay(rows, picks, self.objective)

    def check(self, rows: int | None = None, reference_rows: int | None = None) -> None:
        """Once the rows beside the input are in place, refuse what cannot run.

        The numbers of rows are None where they are not known.
        """
        if self.partitions is not None:
            check_splits(self.objective)
        if self.share is not None and self.one_pass:
            raise InputError(
                f"one pass does not know how many rows there are: give {option('k')} as a number"
            )
        in_use = self._in_use()
        if self.one_pass and self.reference is None and self.goal is None:
            in_use.add(Case.NO_SCALES)
            if self.objective.depends_on_all_rows():
                raise InputError(
                    f"{self.objective.describe()} depends on all rows, which one pass has not yet "
                    f"seen: give {option('reference')}, a sample of rows that stands in for them, "
                    f"or a {option('goal')}"
                )
        refuse_conflicts(in_use)
        job = self if rows is None or self.grouped else self.sized(rows)
        if self.partitions is not None and (rows is None or self.is_partitioned(rows)):
            job = dataclasses.replace(job, k=min(job.k, limits.MAX_PARTITION_ROWS))
        elif job.k > limits.MAX_K:
            job = dataclasses.replace(job, k=rows or 1)
        compared = min(job.sizes.reference, reference_rows or job.sizes.reference)
        compared *= self.objective.wants_reference()
        refuse_if_out_of_reach(self.parameters, job.k, rows, self.one_pass, compared)

    @property
    def network(self) -> EdgeListObjective | None:
        """The objective's first term, if it takes an edge list."""
        first = self.objective.terms()[0][1]
        return first if isinstance(first, EdgeListObjective) else None

    @property
    def deduplicates(self) -> bool:
        return isinstance(self.objective, Distinct | Matched)

    @property
    def label(self) -> str | None:
        """The column of the classes, if the picks are to train on."""
        return self.objective.label if isinstance(self.objective, ClassCover) else None

    @property
    def compares_rows(self) -> bool:
        """Whether some of the input's rows may be duplicates of others."""
        within = self.matching is not None and self.matching.within
        return within or self.constraints.max_similarity is not None

    @property
    def has_matrix(self) -> bool:
        """Whether the data is a matrix of similarities or distances."""
        return any(
            getattr(part, "similarity", "") in PRECOMPUTED for _, part in self.objective.terms()
        )

    def fields(self) -> Mapping[str, Field]:
        """What is read from each row to compare it with others, initial rows included."""
        own = self.objective.fields()
        lacking = self.compares_rows and self.objective.space() is None
        return {**own, NEAR: Vectors(precise=False)} if self.matching or lacking else own

    def limiting_fields(self) -> Mapping[str, Field]:
        """What is read from the input's rows alone."""
        weights = {WEIGHT: WeightField(self.weight_column)} if self.weight_column else {}
        return self.constraints.fields() | weights

    @property
    def has_user_code(self) -> bool:
        """Whether a function of the user's own runs, which threads may not be safe for."""
        return any(isinstance(part, SetFunction) for _, part in self.objective.terms())

    @property
    def has_side_files(self) -> bool:
        """Whether it reads rows or a matrix beside its input."""
        return any((self.initial, self.reference, self.like, self.precomputed))

    @property
    def samples(self) -> int | str:
        return self.parameters.samples or DEFAULT_SAMPLES

    @property
    def by_clusters(self) -> bool:
        """Whether the polish searches by clusters, and not in a pool."""
        whole = self.reference is None and not self.one_pass
        return self.polish and whole and self.objective.suits_cluster_search()

    @property
    def assigns_all_rows(self) -> bool:
        """Whether a last scan finds every row's nearest pick."""
        return (self.weighs or self.objective.spreads) and not (self.one_pass or self.scoring)

    @property
    def weighs(self) -> bool:
        """Whether the output depends on every row's nearest pick."""
        return self.weights or self.assignments

    def holds_all_rows(self, rows: int) -> bool:
        """Whether the rows are so few that the workers get all of them, for exact sums."""
        return self.objective.sums_pairs() and rows <= self.sizes.all_rows

    @property
    def sizes(self) -> SampleSizes:
        return self.sizes_at(self.k)

    def sizes_at(self, k: float) -> SampleSizes:
        return (ClusterSampleSizes if self.by_clusters else SampleSizes)(
            k, self.parameters.p, self.effort
        )


def _for_classes(
    objective: ClassCover, asked: RequestedConstraints, given: Mapping[str, Any]
) -> RequestedConstraints:
    """Unless other quotas are asked for, each class gets a pick, and then its share."""
    if "max_similarity" in given and "match" not in given:
        raise InputError(f"in training, {option('max_similarity')} needs {option('match')}")
    if asked.balance is not None:
        return asked
    return dataclasses.replace(asked, balance=objective.label, shares="each")
