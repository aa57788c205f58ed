"""One selection's options, checked once and shared by every step."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypedDict

from subsieve import limits
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.limiting import NEAR
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, check_number, option, suggest
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.objectives.base import Objective, column_names
from subsieve.objectives.custom import SetFunction
from subsieve.objectives.distinct import Distinct
from subsieve.objectives.graph_cut import GraphCut
from subsieve.objectives.network import Network
from subsieve.objectives.pairwise import Pairwise
from subsieve.objectives.spelling import parse_objective
from subsieve.objectives.targeted import Targeted
from subsieve.plan.combinations import check_constraints, check_like, deduplicates, distinct_by
from subsieve.plan.count import parse_k, rows_of
from subsieve.plan.feasibility import refuse_if_out_of_reach
from subsieve.plan.goals import goal_named, left_to, objective_for
from subsieve.plan.partitions import (
    MOST_COMPARED,
    check_partitions,
    conflicts,
    most_picks,
    parse_partitions,
    partitions_pay,
)
from subsieve.plan.sizes import ClusterSizes, Sizes
from subsieve.sieve.parameters import Parameters, resolve
from subsieve.sieve.sampling import DEFAULT_SAMPLES
from subsieve.solve.constraints.allowance import rows_for
from subsieve.solve.constraints.ledger import Ledger
from subsieve.solve.constraints.request import OPTIONS as CONSTRAINT_OPTIONS
from subsieve.solve.constraints.request import Constraints

if TYPE_CHECKING:
    from subsieve.columns.initial import Initial

KLike = int | float | str | None
ObjectiveLike = Objective | Callable[[Any], float] | str | None


class Options(TypedDict, total=False):
    """The keyword options of `select`, `Stream` and the transforms. Each mirrors a flag."""

    goal: str | None
    similarity: str | None
    redundancy: float | None
    gamma: float | None
    radius: float | None
    score_column: str | None
    items: str | None
    split: str | None
    item_weights: Mapping[Any, float] | None
    directed: bool | None
    concave: str | None
    saturation: float | None
    sigma: float | None
    eta: float | None
    budget: float | None
    cost_column: str | None
    balance: str | None
    shares: Any
    max_similarity: float | None
    vector: str | None
    columns: str | Sequence[str] | None
    categories: str | Sequence[str] | None
    fill_missing: bool | None
    text: str | None
    embedder: str | Callable[[list[str]], Any] | None
    id_column: str | None
    standardize: bool
    seed: int
    effort: float
    polish: bool
    exactly_k: bool
    one_pass: bool
    partitions: int | str | None
    weights: bool
    preset: str
    p: float | None
    c: float | None
    grid_step: float | None
    offline: str | None
    epsilon: float | None
    tau: float | None
    samples: int | str | None


_OBJECTIVE_OPTIONS = (
    "similarity",
    "redundancy",
    "gamma",
    "radius",
    "score_column",
    "items",
    "split",
    "item_weights",
    "directed",
    "concave",
    "saturation",
    "sigma",
    "eta",
)
_PAPER_OPTIONS = ("preset", "p", "c", "grid_step", "offline", "epsilon", "tau", "samples")


@dataclass(frozen=True)
class Job:
    """Everything that decides a selection but the data. See `Options` for the meaning of each.

    Attributes:
        categories, fill_missing, standardize: None leaves them to the goal, if there is one.
        by_default: Whether neither a goal nor an objective was given.
        by_goal: The options that the goal set. They give way to whatever they conflict with.
        share: If k was given as one. Then `k` means nothing until the job is `sized`.
        counted: False if k was not given. Under a budget it is then taken from the costs.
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
    text: str | None = None
    embedder: str | Callable[[list[str]], Any] | None = None
    id_column: str | None = None
    standardize: bool | None = None
    seed: int = 0
    effort: float = 1.0
    polish: bool = True
    exactly_k: bool = False
    one_pass: bool = False
    partitions: int | str | None = None
    weights: bool = False
    by_default: bool = False
    by_goal: frozenset[str] = frozenset()
    share: Fraction | None = None
    constraints: Constraints = dataclasses.field(default_factory=Constraints)
    counted: bool = True
    like: Callable[[], Rows] | None = None
    precomputed: Callable[[], Precomputed] | None = None
    initial: "Callable[[], Initial] | None" = None
    reference: Callable[[], Rows] | None = None
    grouped: bool = False
    skip_bad_rows: bool = False
    scoring: bool = False
    scratch: str | None = None
    draw_map: bool = False

    def __post_init__(self) -> None:
        clash = conflicts(self.parameters, self.one_pass, bool(self.reference))
        if "partitions" in self.by_goal and clash:
            object.__setattr__(self, "partitions", None)
        if "weights" in self.by_goal and (self.one_pass or self.scoring):
            object.__setattr__(self, "weights", False)

    @staticmethod
    def of(k: KLike, objective: ObjectiveLike, options: Options, like: bool = False) -> "Job":
        """Check the options, and raise InputError at the first that is wrong.

        With `like`, rows to resemble will be given.
        """
        given: dict[str, Any] = dict(options)
        for name in given.keys() - Options.__annotations__.keys():
            raise TypeError(f"unknown option {name!r}: {suggest(name, Options.__annotations__)}")
        shared = {name: given.pop(name, None) for name in _OBJECTIVE_OPTIONS}
        shared = {name: value for name, value in shared.items() if value is not None}
        goal = None if given.get("goal") is None else goal_named(given["goal"])
        asked = Constraints.of(**{name: given.pop(name, None) for name in CONSTRAINT_OPTIONS})
        deduplicating = deduplicates(k, asked, like)
        given["by_default"] = objective is None and goal is None and not like
        named = Targeted.name if like and objective is None else objective
        named = objective_for(goal, shared) if goal and named is None else named
        shared = ({"similarity": "rbf"} if goal and "gamma" in shared else {}) | shared
        if deduplicating:
            objective = distinct_by(
                None if objective is None else _objective(named, shared), shared
            )
        else:
            objective = _objective(named, shared)
        if goal is not None:
            objective = _as_the_data_suits(objective, named, shared)
            chosen = {} if deduplicating else left_to(goal, objective, given)
            given |= {**chosen, "by_goal": frozenset(chosen)}
        check_like(objective, like)
        given["partitions"] = parse_partitions(given.get("partitions"))
        if isinstance(objective, Distinct | Targeted):  # neither has pairs of rows to leave out
            given["partitions"] = None
        count = 1 if k is None else parse_k(k, most_picks(given["partitions"]))
        given |= {"constraints": asked, "counted": k is not None}
        if not isinstance(given.get("seed", 0), Integral):
            raise InputError(f"{option('seed')} must be a whole number, not {given['seed']!r}")
        check_number(option("effort"), given.get("effort", 1), positive=True)
        if given.get("effort", 1) > limits.MAX_EFFORT:
            raise InputError(
                f"{option('effort')} must be at most {limits.MAX_EFFORT}, not {given['effort']}"
            )
        if given.get("vector") is not None and given.get("columns") is not None:
            raise InputError(f"give either {option('vector')} or {option('columns')}, not both")
        parameters = resolve(**{name: given.pop(name) for name in _PAPER_OPTIONS if name in given})
        given |= {name: column_names(given.get(name)) for name in ("columns", "categories")}
        given["seed"] = int(given.get("seed", 0))
        if isinstance(count, Fraction):
            return Job(1, objective, parameters, share=count, **given)
        return Job(count, objective, parameters, **given)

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
        """Whether k follows from a scan of the costs, after which the job is `affording` it."""
        return not self.counted and self.constraints.budget is not None

    def affording(self, ledger: Ledger) -> "Job":
        k, most = rows_for(self.constraints, ledger), most_picks(self.partitions)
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
        return partitions_pay(rows, picks, self.objective.spreads)

    def check(self, rows: int | None = None, reference_rows: int | None = None) -> None:
        """Refuse what cannot run, given the numbers of rows where they are known."""
        check_constraints(self)
        if self.partitions is not None:
            check_partitions(self.objective, self.parameters, self.one_pass, bool(self.reference))
        if self.weights and (self.one_pass or self.objective.space() is None):
            why = "take a second pass" if self.one_pass else "need an objective on vectors"
            raise InputError(f"{option('weights', True)} does not apply: weights {why}")
        if self.share is not None and self.one_pass:
            raise InputError(
                f"one pass does not know how many rows there are: give {option('k')} as a number"
            )
        if self.one_pass and self.reference is None:
            if self.objective.depends_on_all_rows():
                raise InputError(
                    f"{self.objective.describe()} depends on all rows, which one pass has not yet "
                    f"seen: give {option('reference')}, a sample of rows that stands in for them"
                )
            for name, value in (
                ("standardize", True),
                ("fill_missing", True),
                ("categories", None),
            ):
                if getattr(self, name):
                    raise InputError(
                        f"{option(name, value)} in one pass needs {option('reference')}, "
                        "to take scales from"
                    )
        if self.network and (self.reference or self.standardize or self.id_column):
            raise InputError(
                f"{option('reference')}, {option('standardize')} and {option('id_column')} "
                "do not apply to edge lists"
            )
        job = self if rows is None or self.grouped else self.sized(rows)
        if self.partitions is not None and (rows is None or self.is_partitioned(rows)):
            job = dataclasses.replace(job, k=min(job.k, limits.MAX_PARTITION_ROWS))
        elif job.k > limits.MAX_K:
            job = dataclasses.replace(job, k=rows or 1)
        compared = min(job.sizes.reference, reference_rows or job.sizes.reference)
        compared *= self.objective.wants_reference()
        refuse_if_out_of_reach(self.parameters, job.k, rows, self.one_pass, compared)

    @property
    def network(self) -> Network | None:
        """The objective's first term, if it takes an edge list."""
        first = self.objective.terms()[0][1]
        return first if isinstance(first, Network) else None

    @property
    def deduplicates(self) -> bool:
        return isinstance(self.objective, Distinct)

    @property
    def has_matrix(self) -> bool:
        """Whether the data is a matrix of similarities or distances."""
        return any(
            getattr(part, "similarity", "") in PRECOMPUTED for _, part in self.objective.terms()
        )

    def fields(self) -> Mapping[str, Field]:
        """What an initial row must have too."""
        own = self.objective.fields()
        if self.constraints.max_similarity is None or self.objective.space() is not None:
            return own
        return {**own, NEAR: Vectors(precise=False)}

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
        return self.polish and whole and self.objective.serves_clusters()

    @property
    def serves_all(self) -> bool:
        """Whether a last scan finds every row's nearest pick."""
        return (self.weights or self.objective.spreads) and not (self.one_pass or self.scoring)

    def holds_everyone(self, rows: int) -> bool:
        """Whether the reference is drawn from so few rows that all go along, for exact sums."""
        return self.objective.sums_pairs() and rows <= self.sizes.everyone

    @property
    def sizes(self) -> Sizes:
        return self.sizes_at(self.k)

    def sizes_at(self, k: float) -> Sizes:
        return (ClusterSizes if self.by_clusters else Sizes)(k, self.parameters.p, self.effort)


def _as_the_data_suits(
    objective: Objective, named: ObjectiveLike, shared: Mapping[str, Any]
) -> Objective:
    """Under a goal, the columns decide the similarity of an objective that was only named."""
    open_ended = isinstance(named, str) and "similarity" not in f"{named} {list(shared)}"
    if open_ended and isinstance(objective, Pairwise):
        return dataclasses.replace(objective, similarity="auto")
    return objective


def _objective(given: ObjectiveLike, shared: Mapping[str, Any]) -> Objective:
    if given is None or isinstance(given, str):
        given = parse_objective(GraphCut.name if given is None else given, shared)
    elif shared:
        raise InputError(f"give {option(next(iter(shared)))} to the objective itself")
    if isinstance(given, type):
        raise InputError(f"the objective must be an instance: write {given.__name__}()")
    if not isinstance(given, Objective):
        if not callable(given):
            raise InputError(f"the objective must be an Objective or a function, not {given!r}")
        return SetFunction(given)
    directions = {getattr(part, "directed", None) for _, part in given.terms()}
    if len(directions) > 1:
        raise InputError("the terms of a sum must all take rows, or all the same kind of edge list")
    return given
