"""The table of all options, from which the command's flags and the checks of a job are derived.

To add an option, give it an entry in `Options`. The entry names a `Consumer`, which is the class
that holds the option's value. Give that class a field with the option's name and its default.
"""

import functools
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from numbers import Integral, Real
from typing import Annotated, Any, TypedDict, get_args

from subsieve import limits
from subsieve.columns.cell_text import joined_names
from subsieve.columns.dates import check_date_order
from subsieve.columns.embedding.cache import check_folder
from subsieve.columns.embedding.devices import check_device
from subsieve.columns.embedding.prompts import check_prompt
from subsieve.columns.several_columns import check_names
from subsieve.errors import InputError, check_number, option, suggest
from subsieve.goals.registry import GOALS, check_goal
from subsieve.objectives.base import Objective, column_names
from subsieve.plan.matching import check_against_match, check_match
from subsieve.plan.partitions import parse_partitions
from subsieve.sieve.parameters import ALPHAS, DEFAULT_EPSILON, PRESETS
from subsieve.sieve.sampling import DEFAULT_SAMPLES
from subsieve.solve.constraints.request import (
    check_balance_by,
    parse_shares,
    with_value_columns_joined,
)

# What a caller may pass as `k` and as `objective`.
KLike = int | float | str | None
ObjectiveLike = Objective | Callable[[Any], float] | str | None


class Consumer(Enum):
    """Names the part of a job that an option configures, such as the objective or the output.

    For example, the user's option `gamma` is a setting of the objective, so its consumer is
    `Consumer.OBJECTIVE`.
    """

    # The comment beside each member names what stores the option's value and defines its default.

    READING = auto()  # `ReadingPlan`
    SEARCH = auto()  # `SearchPlan`
    OUTPUT = auto()  # `OutputPlan`
    SIDES = auto()  # `SideRows`
    GOAL = auto()  # `GivenOptions`
    OBJECTIVE = auto()  # each term of the objective that has a field with the option's name
    CONSTRAINTS = auto()  # `RequestedConstraints`
    SIEVE = auto()  # `sieve.parameters.resolve`


class Case(Enum):
    """A property of a job that some option does not work with, such as an edge list as input."""

    EDGES = auto()  # the input is the edge list of a graph
    MATRIX = auto()  # the input is a precomputed matrix of similarities or distances
    NO_VECTORS = auto()  # the task reads no feature vectors
    NOTHING_COMPARED = auto()  # the task reads no feature vectors, and no rows are matched either
    NOTHING_MATCHED = auto()  # no rows are compared by `match`, with each other or with a test set
    MATCHED = auto()  # the job only drops duplicates or leaks, and finds them by `match`
    DEDUPLICATION = auto()  # the job only drops duplicates or leaks, however it finds them
    COVER_KEPT_APART = auto()  # the job has `cover`, and also limits how alike two picks may be
    BUDGET_SHARED_OUT = auto()  # each value of `balance` gets a share of the budget
    SCORING = auto()  # the job only evaluates the initial rows
    EXHAUSTIVE = auto()  # each sieve is solved by exact search
    THEORY = auto()  # derivatives are sampled as often as the paper's proof requires
    NO_SCALES = auto()  # a one-pass job has no rows from which to take the columns' means


@dataclass(frozen=True)
class Option:
    """The description of one option: its help text, its check, and what it conflicts with.

    Attributes:
        section: The heading under which --help lists the option.
        consumer: The part of the job that receives the option's value.
        help: The option's line in --help.
        metavar: The placeholder for the value in --help. A switch has none, unless its flag names a
            file to write.
        check: A function that takes a value other than None, and returns it in its standard form or
            raises InputError.
        needs: The other options that must be given with this one, each with a few words that
            describe it in the error message.
        refuses: The other options, and the kinds of job, that this option does not work with.
        why: The reason to add to the error message, for entries of `refuses` that need one.
        reported: Whether the report lists the option's value under `parameters`.
        repeats: Whether the flag may be repeated, which gives a list of values.
        kind: The type of the value, from the annotation in `Options`. The command uses it to parse
            the flag.
    """

    section: str
    consumer: Consumer
    help: str
    metavar: str | None = None
    check: Callable[[Any], Any] = lambda value: value
    needs: Mapping[str, str] = field(default_factory=dict)
    refuses: Sequence[str | Case] = ()
    why: Mapping[str | Case, str] = field(default_factory=dict)
    reported: bool = False
    repeats: bool = False
    kind: Any = str

    @property
    def is_switch(self) -> bool:
        return self.kind in (bool, bool | None)


# Each of these makes an entry with a heading in --help and a consumer.
_pick = functools.partial(Option, "the pick", Consumer.SEARCH)
_output = functools.partial(Option, "the pick", Consumer.OUTPUT)
_limit = functools.partial(Option, "limits beside k", Consumer.CONSTRAINTS)
_leaks = functools.partial(Option, "limits beside k", Consumer.READING, reported=True)
_objective = functools.partial(Option, "the objective", Consumer.OBJECTIVE)
_input = functools.partial(Option, "the input", Consumer.READING)
_algorithm = functools.partial(Option, "the algorithm", Consumer.SEARCH)
_sieve = functools.partial(Option, "the algorithm", Consumer.SIEVE)

# What several options refuse: the constraints, the encoding of plain columns, and embeddings.
_NO_LIMITS = ("one_pass", Case.EDGES, "offline", Case.EXHAUSTIVE)
_NO_FEATURES = (Case.MATRIX, Case.MATCHED, Case.NO_VECTORS)
_NO_EMBEDDING = (Case.MATRIX, Case.NOTHING_COMPARED, "vector", "columns", "categories")


def _check_effort(effort: Any) -> Any:
    check_number(option("effort"), effort, positive=True)
    if effort > limits.MAX_EFFORT:
        raise InputError(f"{option('effort')} must be at most {limits.MAX_EFFORT}, not {effort}")
    return effort


def _check_budget(budget: Any) -> float:
    check_number(option("budget"), budget)
    return float(budget)


def _check_threshold(name: str, limit: Any) -> float:
    if not (isinstance(limit, Real) and math.isfinite(limit)):
        raise InputError(f"{option(name)} must be a number, not {limit!r}")
    return float(limit)


def _check_workers(count: Any) -> int:
    if not isinstance(count, Integral) or not 1 <= int(count) <= limits.MAX_SIEVE_WORKERS:
        raise InputError(
            f"{option('sieve_workers')} must be a whole number from 1 to "
            f"{limits.MAX_SIEVE_WORKERS}, not {count!r}"
        )
    return int(count)


def _check_seed(seed: Any) -> int:
    if not isinstance(seed, Integral):
        raise InputError(f"{option('seed')} must be a whole number, not {seed!r}")
    return int(seed)


class Options(TypedDict, total=False):
    """The keyword arguments that `select`, `Stream` and subsieve's Beam transforms accept.

    Each is also a command-line flag. For example, `max_similarity` is --max-similarity.
    """

    effort: Annotated[
        float,
        _pick("more time for a better pick: 1 (default), 2, 4", "X", _check_effort, reported=True),
    ]
    weights: Annotated[
        bool,
        _output(
            "add _weight: the rows nearest each",
            refuses=(Case.DEDUPLICATION, Case.NO_VECTORS, Case.SCORING),
            reported=True,
        ),
    ]
    assignments: Annotated[
        bool,
        _output(
            "what became of every row; as for --output",
            "FILE",
            refuses=("one_pass", Case.EDGES, Case.SCORING),
            why={"one_pass": "assignments take a second pass"},
        ),
    ]
    exactly_k: Annotated[
        bool,
        _pick(
            "fill up to k even if that lowers the value",
            refuses=[Case.DEDUPLICATION],
            reported=True,
        ),
    ]

    budget: Annotated[
        float | None,
        _limit(
            "the most that the picks cost; --k is optional",
            "B",
            _check_budget,
            needs={"cost_column": "the costs"},
            refuses=_NO_LIMITS,
        ),
    ]
    cost_column: Annotated[
        str | None,
        _limit(
            "each row's cost: a number, or a text or chat, which costs its tokens; or a sum A,B",
            "COLUMN",
            needs={"budget": "the most to spend"},
        ),
    ]
    balance: Annotated[
        str | Sequence[str] | None,
        _limit(
            "a quota for each value of a column (or _file), or combination of several; repeatable",
            "A,B",
            functools.partial(check_names, "balance"),
            refuses=_NO_LIMITS,
            repeats=True,
        ),
    ]
    shares: Annotated[
        Any,
        _limit(
            "the quotas; FILE has value, least and most",
            "equal|data|each|FILE",
            parse_shares,
            needs={"balance": "the column to balance"},
        ),
    ]
    balance_by: Annotated[
        str | None,
        _limit(
            "whether the shares are of k (default) or of the budget",
            "rows|cost",
            check_balance_by,
            needs={"balance": "the column to balance"},
        ),
    ]
    cover: Annotated[
        str | Sequence[str] | None,
        Option(
            "limits beside k",
            Consumer.READING,
            "pick each value of these columns, or the least and greatest number; repeatable",
            "A,B",
            functools.partial(check_names, "cover"),
            refuses=(
                "one_pass",
                Case.EDGES,
                Case.MATRIX,
                Case.DEDUPLICATION,
                Case.BUDGET_SHARED_OUT,
            ),
            why={
                "one_pass": "all values must be known before any row is picked",
            },
            reported=True,
            repeats=True,
        ),
    ]
    max_similarity: Annotated[
        float | None,
        _limit(
            "no two picks above X; without --k, keep all but the duplicates",
            "X",
            functools.partial(_check_threshold, "max_similarity"),
            refuses=_NO_LIMITS,
        ),
    ]

    match: Annotated[
        str | None,
        Option(
            "limits beside k",
            Consumer.READING,
            "what alike means: equal cells, shared words, or close vectors",
            "exact|words|meaning",
            check_match,
            refuses=(*_NO_LIMITS, Case.MATRIX),
            reported=True,
        ),
    ]
    against_match: Annotated[
        str | None,
        _leaks(
            "how a row matches a test row; contained finds test items inside longer texts",
            "exact|words|meaning|contained",
            check_against_match,
        ),
    ]
    against_limit: Annotated[
        float | None,
        _leaks(
            "the threshold for a leak; for contained, the share of an item's words (0.7)",
            "X",
            functools.partial(_check_threshold, "against_limit"),
        ),
    ]
    against_text: Annotated[
        str | Sequence[str] | None,
        _leaks(
            "the columns of --against that hold the test items; repeatable",
            "A,B",
            joined_names,
            refuses=["image"],
            repeats=True,
        ),
    ]
    keep_empty: Annotated[
        bool,
        Option(
            "limits beside k",
            Consumer.READING,
            "keep every row whose compared cells are empty; by default they count as duplicates",
            refuses=(Case.NOTHING_MATCHED,),
            why={Case.NOTHING_MATCHED: "it is for --goal distinct, --match or --against"},
        ),
    ]

    goal: Annotated[
        str | None,
        Option(
            "the objective",
            Consumer.GOAL,
            f"{', '.join(GOALS)}: chooses the other flags",
            "NAME",
            check_goal,
            reported=True,
        ),
    ]
    similarity: Annotated[
        str | None,
        _objective(
            "cosine (default), dot, rbf or tanimoto; for a matrix, precomputed or "
            "precomputed-distance",
            "NAME",
        ),
    ]
    redundancy: Annotated[float | None, _objective("how much similar picks cost", "X")]
    gamma: Annotated[float | None, _objective("rbf: exp(-gamma * squared distance)")]
    radius: Annotated[float | None, _objective("diverse, best: only closer pairs cost", "X")]
    score_column: Annotated[
        str | None,
        _objective("best, representative, utility, duplicates: each row's own score", "COLUMN"),
    ]
    score_weight: Annotated[
        float | None,
        _objective("representative: how much the score counts beside coverage (default 1)", "B"),
    ]
    lower_is_better: Annotated[
        bool | None, _objective("best, representative, duplicates: low scores come first")
    ]
    label: Annotated[
        str | None,
        _objective("training: each row's class", "COLUMN", refuses=(*_NO_LIMITS, "reference")),
    ]
    weight_column: Annotated[
        str | None,
        Option(
            "the objective",
            Consumer.READING,
            "representative, sample, training, --weights: how many times each row counts",
            "COLUMN",
            refuses=("one_pass", "reference", Case.EDGES, Case.DEDUPLICATION),
            reported=True,
        ),
    ]
    items: Annotated[
        str | None, _objective("coverage: a list or text column, or columns of 0 and 1", "COLUMN")
    ]
    split: Annotated[
        str | None, _objective("coverage: text into words (default), characters or pairs", "NAME")
    ]
    item_weights: Annotated[
        Mapping[Any, float] | None, _objective("coverage: a table of item and weight", "FILE")
    ]
    directed: Annotated[bool | None, _objective("max-cut, revenue: edges point")]
    concave: Annotated[
        str | None, _objective("feature-based: sqrt (default), log1p or saturate", "NAME")
    ]
    saturation: Annotated[
        float | None, _objective("saturated-coverage: the share that is enough", "X")
    ]
    sigma: Annotated[float | None, _objective("log-det: the noise level (1)")]
    eta: Annotated[float | None, _objective("targeted: how much resembling counts (1)", "X")]

    vector: Annotated[
        str | None, _input("the list column with the features", "COLUMN", refuses=["columns"])
    ]
    columns: Annotated[
        str | Sequence[str] | None,
        _input("the numeric columns with the features", "A,B,'C*'", column_names),
    ]
    categories: Annotated[
        str | Sequence[str] | None,
        _input(
            "columns whose values each become a feature (one-hot)",
            "A,B",
            column_names,
            refuses=(*_NO_FEATURES, Case.NO_SCALES),
        ),
    ]
    fill_missing: Annotated[
        bool | None,
        _input("a gap takes its column's mean", refuses=(*_NO_FEATURES, Case.NO_SCALES)),
    ]
    dates: Annotated[
        str | None, _input("how to read 3/4/2024", "day-first|month-first", check_date_order)
    ]
    text: Annotated[
        str | Sequence[str] | None,
        _input(
            "free text or chats to embed as the features; repeatable",
            "A,B",
            joined_names,
            refuses=_NO_EMBEDDING,
            repeats=True,
        ),
    ]
    lowercase: Annotated[
        bool, _input("embed the text in lower case", refuses=[Case.NOTHING_COMPARED, "image"])
    ]
    image: Annotated[
        str | None,
        _input("images to embed: paths or bytes", "COLUMN", refuses=(*_NO_EMBEDDING, "text")),
    ]
    embedder: Annotated[
        str | Callable[[list[Any]], Any] | None,
        _input(
            "owner/name[@revision] on Hugging Face, a model's folder, or module:name of a function",
            "NAME",
            refuses=[Case.NOTHING_COMPARED],
        ),
    ]
    embedder_prompt: Annotated[
        str | None,
        _input(
            "put this before each text, such as 'query: '; or name one of the model's prompts",
            "TEXT",
            check_prompt,
            needs={"embedder": "the model that takes the prompt"},
            refuses=["image"],
        ),
    ]
    device: Annotated[
        str | None,
        _input(
            "where a Hugging Face model runs: cpu, cuda, cuda:1, mps (default: a GPU if found)",
            "NAME",
            check_device,
            refuses=[Case.NOTHING_COMPARED],
        ),
    ]
    cache: Annotated[
        str | os.PathLike[str] | None,
        _input(
            "keep embeddings here, so that none is made twice",
            "DIR",
            check_folder,
            refuses=[Case.NOTHING_COMPARED],
        ),
    ]
    id_column: Annotated[
        str | None,
        _input(
            "makes the picks independent of the rows' order",
            "COLUMN",
            refuses=[Case.EDGES],
            reported=True,
        ),
    ]
    standardize: Annotated[
        bool,
        _input(
            "scale each feature to mean 0 and deviation 1",
            refuses=(Case.MATRIX, Case.MATCHED, Case.EDGES, Case.NO_SCALES),
            reported=True,
        ),
    ]
    seed: Annotated[
        int,
        Option(
            "the input",
            Consumer.SEARCH,
            "the same seed and input give the same picks (0)",
            check=_check_seed,
            reported=True,
        ),
    ]

    partitions: Annotated[
        int | str | None,
        Option(
            "the job",
            Consumer.SEARCH,
            "for a large k: compare rows only within patches of about 1,000",
            "auto|N",
            parse_partitions,
            refuses=(
                Case.MATRIX,
                "one_pass",
                "reference",
                "offline",
                Case.EXHAUSTIVE,
                Case.THEORY,
                Case.COVER_KEPT_APART,
            ),
            reported=True,
        ),
    ]

    one_pass: Annotated[
        bool,
        _algorithm(
            "read the input only once (Algorithm 2)",
            refuses=[Case.MATRIX, Case.DEDUPLICATION],
            reported=True,
        ),
    ]
    sieve_workers: Annotated[
        int, _algorithm("one pass: spread the guesses over W workers (1)", "W", _check_workers)
    ]
    # The flag is --no-polish, so the help text describes switching the option off.
    polish: Annotated[bool, _algorithm("give the sieves' own answer", reported=True)]
    preset: Annotated[str, _sieve(", ".join(PRESETS), "NAME")]
    p: Annotated[float | None, _sieve("the weight with which a row joins a sieve")]
    c: Annotated[float | None, _sieve("a row joins when its derivative is at least c*tau/k")]
    grid_step: Annotated[float | None, _sieve("the guesses of the optimum are powers of 1+X", "X")]
    offline: Annotated[str | None, _sieve(f"always run this solver: {', '.join(ALPHAS)}", "NAME")]
    epsilon: Annotated[
        float | None, _sieve(f"sets p and the grid step to an eighth ({DEFAULT_EPSILON})")
    ]
    tau: Annotated[float | None, _sieve("run one sieve, for this guess (Algorithm 1)")]
    samples: Annotated[
        int | str | None,
        _sieve(
            f"sample the derivatives (Algorithm 3); {DEFAULT_SAMPLES} where there is no formula",
            "N|theory",
        ),
    ]


# The entry of each option in `Options`, by name.
KEYWORDS: dict[str, Option] = {
    name: replace(get_args(hint)[1], kind=get_args(hint)[0])
    for name, hint in Options.__annotations__.items()
}
# All options. The four that are added here take rows, so they are separate arguments in Python, and
# their rows are attached to the job once they are loaded.
OPTIONS = KEYWORDS | {
    "initial": Option(
        "the pick", Consumer.SIDES, "rows already chosen, to build on and not pick again", "FILE"
    ),
    "against": Option(
        "limits beside k",
        Consumer.SIDES,
        "drop the rows that match a row of this file",
        "FILE",
        refuses=("one_pass", Case.EDGES, Case.MATRIX, Case.SCORING),
    ),
    "like": Option(
        "the objective",
        Consumer.SIDES,
        "targeted: rows that the picks should resemble",
        "FILE",
        refuses=[Case.MATRIX],
    ),
    "reference": Option(
        "the job",
        Consumer.SIDES,
        "rows that stand in for all rows in the objective",
        "FILE",
        refuses=(Case.DEDUPLICATION, Case.MATRIX, Case.EDGES),
    ),
}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check each option by itself, and return those that are not None in their standard form.

    Raise TypeError for an unknown name. Raise InputError for a bad value, or for an option that
    lacks another option that it needs. Conflicts between options are checked later.
    """
    for name in options.keys() - KEYWORDS.keys():
        raise TypeError(f"unknown option {name!r}: {suggest(name, KEYWORDS)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        for needed, what in KEYWORDS[name].needs.items():
            if needed not in given:
                raise InputError(f"{option(name)} needs {option(needed)}, {what}")
    if "shares" in given:
        balance = KEYWORDS["balance"].check(given["balance"])
        given["shares"] = with_value_columns_joined(given["shares"], balance)
    return {name: KEYWORDS[name].check(value) for name, value in given.items()}


def taken_by(consumer: Consumer, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return only those of the user's `options` that configure one part of the job.

    `consumer` is an enum member that names the part. For example, `Consumer.OBJECTIVE` keeps the
    objective's options, such as `similarity` and `gamma`.
    """
    return {name: value for name, value in options.items() if OPTIONS[name].consumer is consumer}


def switched_on(options: Mapping[str, Any]) -> frozenset[str]:
    """Return the names of the options that are in effect.

    An option is not in effect if its value is None or an empty tuple, or if it is a switch that is
    off.
    """
    return frozenset(
        name
        for name, value in options.items()
        if value or not (value is None or OPTIONS[name].is_switch or isinstance(value, tuple))
    )


def conflict(name: str, in_use: Collection[str | Case]) -> str | Case | None:
    """Return the first item of `in_use` that the option `name` does not work with, or None.

    An item is another option's name, or a `Case`: a property of the job, such as graph input.
    """
    return next((other for other in OPTIONS[name].refuses if other in in_use), None)


def refuse_conflicts(in_use: Collection[str | Case]) -> None:
    """Raise InputError if an option in `in_use` does not work with another item of it.

    An item is an option's name, or a `Case`: a property of the job, such as graph input.
    """
    for name, entry in OPTIONS.items():
        if name in in_use and (other := conflict(name, in_use)):
            why = f": {entry.why[other]}" if other in entry.why else ""
            raise InputError(f"{_spelled(name)} does not work with {_spelled(other)}{why}")


def _spelled(option_or_case: str | Case) -> str:
    """Return the words by which an error message refers to an option or to a kind of job."""
    if isinstance(option_or_case, str):
        return option(option_or_case, OPTIONS[option_or_case].is_switch or None)
    return {
        Case.EDGES: "edge lists",
        Case.MATRIX: "a precomputed matrix",
        Case.NO_VECTORS: "an objective that takes no feature vectors",
        Case.NOTHING_COMPARED: "an objective that takes no feature vectors",
        Case.NOTHING_MATCHED: "a run that matches no rows by their cells or words",
        Case.MATCHED: f"de-duplication by {option('match')}, which takes columns as they are",
        Case.DEDUPLICATION: f"de-duplication, which is a run without {option('k')}",
        Case.COVER_KEPT_APART: f"{option('cover')} if the picks' similarity is limited too",
        Case.BUDGET_SHARED_OUT: option("balance_by", "cost"),
        Case.SCORING: "subsieve score",
        Case.EXHAUSTIVE: option("preset", "exhaustive"),
        Case.THEORY: option("samples", "theory"),
        Case.NO_SCALES: f"one pass, unless it has {option('reference')} or a {option('goal')}",
    }[option_or_case]
