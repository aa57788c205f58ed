"""Dataclasses that group the settings of one run by topic, such as reading, search and output.

A `Job` holds one of each. An attribute that is named after a user's option holds that option's
value.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from subsieve.base.rows import Rows
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.initial import InitialRows
from subsieve.columns.several_columns import ColumnNames
from subsieve.errors import InputError, option
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.against import AgainstRows
from subsieve.plan.count import share_as_count
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.matching import CONTAINED, Matching
from subsieve.plan.partitions import most_picks
from subsieve.sieve.parameters import Parameters
from subsieve.sieve.sampling import DEFAULT_SAMPLES
from subsieve.solve.constraints.capacity import rows_for
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.request import RequestedConstraints

# A function that needs only one of these parts takes that part, and not the whole job.
# `plan.options` describes the options that the attributes are named after.


@dataclass(frozen=True)
class ReadingPlan:
    """Which columns of the input a job reads, and how it turns them into feature vectors.

    Attributes:
        automatic: Whether subsieve chooses and preprocesses the columns by itself, as it does if
            the caller gave --goal. It then decides each of the next three settings that is None.
        categories: The names of the columns to one-hot encode.
        fill_missing: Whether to fill in missing values.
        standardize: Whether to standardize the numeric columns.
        embedding: The model that turns texts or images into vectors, together with its cache.
        skip_bad_rows: Whether to skip and count an unusable row, such as one whose vector holds
            NaN. Otherwise such a row stops the run.
    """

    automatic: bool = False
    vector: str | None = None
    columns: tuple[str, ...] | None = None
    categories: tuple[str, ...] | None = None
    fill_missing: bool | None = None
    standardize: bool | None = None
    dates: str | None = None
    text: str | None = None
    lowercase: bool = False
    image: str | None = None
    embedder: str | Callable[[list[Any]], Any] | None = None
    embedder_prompt: str | None = None
    device: str | None = None
    cache: str | None = None
    embedding: Embedder = field(default_factory=Embedder)  # built from the four options above
    match: str | None = None
    keep_empty: bool = False
    against_match: str | None = None
    against_limit: float | None = None
    against_text: str | None = None
    id_column: str | None = None
    weight_column: str | None = None
    cover: ColumnNames | None = None
    skip_bad_rows: bool = False

    @property
    def finds_contained_items(self) -> bool:
        """Whether a row is a leak if a test item occurs anywhere inside the row's text."""
        return self.against_match == CONTAINED

    def with_embedding(self, for_copies: bool) -> "ReadingPlan":
        """Return a copy whose `embedding` is the model that the user's options describe.

        `for_copies` says that the vectors serve only to find copies of images.
        """
        images = self.image is not None
        embedding = Embedder.of(
            self.embedder, images, self.cache, for_copies, self.embedder_prompt, self.device
        )
        return dataclasses.replace(self, embedding=embedding)


@dataclass(frozen=True)
class SearchPlan:
    """How many rows a job picks, under which constraints, and how it searches for them.

    Attributes:
        parameters: The settings of the selection algorithm, such as its accuracy.
        count: The number of rows to pick. It is None until the input has been scanned if k is a
            share of the rows or follows from a budget. It stays None in de-duplication. It does
            not include the `fixed` picks.
        share: The share of the rows to pick, if k was given as a share.
        has_k: Whether the caller gave k, as a number or as a share.
        matching: The settings for dropping duplicates and rows that match a test set, or None.
        grouped: Whether each value of --group-by gets a selection of its own.
        windowed: Whether each window of a Beam pipeline gets a selection of its own. This is set
            only for the step that fits the goal's model.
        scoring: Whether the job only evaluates rows that the user chose, as `subsieve score` does.
        fixed: The rows of the input that are picked before the search, once those are known.
    """

    parameters: Parameters
    count: int | None = None
    share: Fraction | None = None
    has_k: bool = True
    constraints: RequestedConstraints = field(default_factory=RequestedConstraints)
    matching: Matching | None = None
    seed: int = 0
    effort: float = 1.0
    polish: bool = True
    exactly_k: bool = False
    one_pass: bool = False
    sieve_workers: int = 1
    partitions: int | str | None = None
    grouped: bool = False
    windowed: bool = False
    scoring: bool = False
    fixed: FixedPicks | None = None

    @property
    def k(self) -> int:
        """The number of rows to pick.

        If the user gave a percentage of the rows or only a cost budget, this fails until the input
        has been read.
        """
        assert self.count is not None, "k is not known before the input has been scanned"
        return self.count

    @property
    def fixed_count(self) -> int:
        """How many rows are picked before the search. They have the first ranks in the output."""
        return len(self.fixed.positions) if self.fixed else 0

    @property
    def total_k(self) -> int:
        """The most picks in the output: the fixed ones, and the `k` that the search adds."""
        return self.fixed_count + self.k

    @property
    def needs_costs(self) -> bool:
        """Whether the user gave a cost budget but no number of rows to pick.

        That number is then worked out from the rows' costs, which must be read first.
        """
        return not self.has_k and self.constraints.budget is not None

    @property
    def compares_rows(self) -> bool:
        """Whether the job compares the input's rows with each other to find duplicates."""
        within = self.matching is not None and self.matching.within
        return within or self.constraints.max_similarity is not None

    @property
    def samples(self) -> int | str:
        """How many Monte Carlo draws are used to estimate the objective's mean over random sets.

        This is the user's option `samples`, or its default. The string "theory" asks for enough
        draws to guarantee the estimate's accuracy.
        """
        # The streaming algorithm keeps each row only with some probability, so its solution is a
        # random set. Each draw is one outcome of that set. "theory" is as many as its proof
        # requires.
        # The draws also estimate each row's expected gain. They are needed only if the objective
        # has no formula for these expectations.
        return self.parameters.samples or DEFAULT_SAMPLES

    def sized(self, rows: int) -> "SearchPlan":
        """Return this plan with a k such as "10%" turned into a count, for that many input rows."""
        if self.share is None:
            return self
        k, most = share_as_count(self.share, rows), most_picks(self.partitions)
        if k > most:
            advice = "" if self.partitions else "; partitions allow more"
            raise InputError(
                f"{float(100 * self.share):g}% of {rows:,} rows is above the limit of {most:,} "
                f"picks{advice}"
            )
        return dataclasses.replace(self, count=k)

    def affordable_k(self, cost_histogram: CostHistogram) -> int:
        """Return the most rows that the budget could buy, to use as k if the user gave none.

        Raise InputError if that is above the limit on the number of picks.
        """
        k, most = rows_for(self.constraints, cost_histogram), most_picks(self.partitions)
        if k > most:
            raise InputError(
                f"{option('budget')} may buy {k:,} rows, above the limit of {most:,} picks: give "
                f"{option('k')}{'' if self.partitions else ', or use partitions'}"
            )
        return k


@dataclass(frozen=True)
class OutputPlan:
    """What a job gives back besides its picks and its report.

    Attributes:
        weights: Whether each pick gets a weight, which is the number of rows nearest to it.
        assignments: Whether to give a table that says what became of each input row, such as which
            pick is nearest to it.
        draws_page: Whether to gather the data for an HTML page about the run: a 2-D scatter plot of
            the rows and picks, other charts, and example rows.
        is_trial: Whether the run is a trial, which gives only the goal's measurements of the picks.
        baseline_start: Where in the rows' random order the report's random rows are taken from, as
            a share from 0 to 1. It lets each trial compare its picks with other random rows.
    """

    weights: bool = False
    assignments: bool = False
    draws_page: bool = False
    is_trial: bool = False
    baseline_start: float = 0.0

    @property
    def needs_nearest_picks(self) -> bool:
        """Whether the output depends on which pick is nearest to each row of the input."""
        return self.weights or self.assignments


@dataclass(frozen=True)
class SideRows:
    """Functions that load the data that a job uses besides its input, such as a test set.

    An attribute is None if the job has no such data.

    Attributes:
        initial: Loads the rows that the user chose before this run.
        reference: Loads the rows that the picks should represent, if those are not the input's.
        like: Loads the rows that the picks should resemble.
        against: Loads a test set. Input rows that duplicate a test row are dropped.
        precomputed: Loads a matrix of similarities between rows, if the user gave one.
    """

    # These are functions so that workers can read large files themselves, and the rows need not
    # travel with the job. A precomputed matrix is the input itself, but it is here because every
    # worker needs all of it.

    initial: Callable[[], InitialRows] | None = None
    reference: Callable[[], Rows] | None = None
    like: Callable[[], Rows] | None = None
    against: Callable[[], AgainstRows] | None = None
    precomputed: Callable[[], Precomputed] | None = None

    @property
    def needed_to_pick(self) -> bool:
        """Whether the search itself needs extra data besides the input, such as earlier picks.

        The test set `against` does not count, because its matches are removed before the search.
        """
        return any((self.initial, self.reference, self.like, self.precomputed))


@dataclass(frozen=True)
class GivenOptions:
    """Records which options of a job the caller set, as opposed to those filled in by default.

    Attributes:
        goal: The value of --goal, if given. It names a preset of options, such as "training".
        default_objective: Whether the caller gave neither --goal nor --objective.
        by_caller: The names of the options that the caller set.
        by_goal: The preset's values for the options that the caller did not set.
    """

    # Messages, advice and the checks for conflicting options depend on this record.

    goal: str | None = None
    default_objective: bool = False
    by_caller: frozenset[str] = frozenset()
    # This includes defaults that were not applied, because they conflict with the rest of the job.
    by_goal: Mapping[str, Any] = field(default_factory=dict)
