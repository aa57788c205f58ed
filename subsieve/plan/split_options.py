"""The options of `subsieve split`, `subsieve.split` and `SplitRows`, and the job that they make.

A split has four options of its own. It shares the rest with `select`, from the table in `options`.
"""

import functools
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypedDict

from subsieve.errors import InputError, option, suggest
from subsieve.goals.registry import SPLIT_GOAL
from subsieve.plan.job import Job
from subsieve.plan.matching import Matching
from subsieve.plan.options import KEYWORDS, Consumer, Option, checked, switched_on, taken_by
from subsieve.plan.parts import GivenOptions, OutputPlan, ReadingPlan, SearchPlan
from subsieve.plan.planning import check_job
from subsieve.plan.splitting import Splitting
from subsieve.sieve.parameters import resolve

# What a caller may pass as `parts`, and as the names of some columns.
PartsLike = Mapping[str, float | str] | str | None
ColumnsLike = str | Sequence[str] | None

_MAX_PARTS = 1000  # the search takes time in proportion to the number of parts
# The shares may miss 100% by this much, so that three times 33.3% is accepted.
_ROUNDING = 0.0025
# A part's name becomes the name of a folder, and of a split for Hugging Face's `datasets`.
_PART_NAME = re.compile(r"\w{1,100}")
_EXAMPLE = "train=80%,test=20%"


class SplitOptions(TypedDict, total=False):
    """The options of `select` that a split takes too."""

    match: str | None
    max_similarity: float | None
    vector: str | None
    columns: ColumnsLike
    categories: ColumnsLike
    fill_missing: bool | None
    dates: str | None
    text: ColumnsLike
    lowercase: bool
    image: str | None
    embedder: str | Callable[[list[Any]], Any] | None
    embedder_prompt: str | None
    device: str | None
    cache: str | os.PathLike[str] | None
    id_column: str | None
    standardize: bool
    seed: int
    effort: float


def _check_parts(parts: Any) -> dict[str, float]:
    """Return the share of each part by its name, from a dict or from text such as "a=80%,b=20%"."""
    if isinstance(parts, str):
        pairs = [item.partition("=")[::2] for item in parts.split(",")]
    elif isinstance(parts, Mapping):
        pairs = list(parts.items())
    else:
        raise InputError(f"{option('parts')} must give each part a name and a share: {_EXAMPLE}")
    names, shares = [str(name).strip() for name, _ in pairs], [_share(*pair) for pair in pairs]
    if not 2 <= len(names) <= _MAX_PARTS:
        raise InputError(f"{option('parts')} must name 2 to {_MAX_PARTS:,} parts, as in {_EXAMPLE}")
    for number, name in enumerate(names):
        if not _PART_NAME.fullmatch(name) or name.startswith("_") or name.lower() == "all":
            raise InputError(
                f"a part cannot be called {name!r}: use letters, digits and underscores, do not "
                "start with an underscore, and avoid the name 'all'"
            )
        if name.casefold() in map(str.casefold, names[:number]):
            raise InputError(f"{option('parts')} names the part {name!r} twice")
    total = math.fsum(shares)
    if min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDING:  # "80,20" means percentages
        shown = f"{total:g}" if total > 2 else f"{100 * total:g}%"
        raise InputError(f"the shares in {option('parts')} add up to {shown}, and not to 100%")
    return {name: share / total for name, share in zip(names, shares, strict=True)}


def _share(name: Any, share: Any) -> float:
    """Return one part's share, given as a number or as text such as "0.8" or "80%"."""
    try:
        is_number = isinstance(share, Real) or not share.strip().endswith("%")
        value = float(share) if is_number else float(share.strip()[:-1]) / 100
    except (ValueError, AttributeError):
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"in {option('parts')}, {name!r} needs a share above 0, such as 20% or 0.2, but has "
            f"{share!r}. An example is {_EXAMPLE}"
        )
    return value


def _check_folds(folds: Any) -> dict[str, float]:
    """Return equal shares for the given number of parts, which are named "0", "1" and so on."""
    if not isinstance(folds, Integral) or not 2 <= int(folds) <= _MAX_PARTS:
        raise InputError(
            f"{option('folds')} must be a whole number from 2 to {_MAX_PARTS:,}, not {folds!r}"
        )
    return dict.fromkeys(map(str, range(int(folds))), 1 / int(folds))


def _check_columns(name: str, columns: Any) -> tuple[str, ...]:
    """Return the names in a text such as "a,b", or in a list of such texts."""
    texts = [columns] if isinstance(columns, str) else columns
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{option(name)} must name one or more columns, not {repr(columns)[:80]}")
    names = [column.strip() for text in texts for column in text.split(",")]
    if not all(names):
        raise InputError(f"{option(name)} has an empty name in {columns!r}")
    return tuple(dict.fromkeys(names))


_own = functools.partial(Option, "the split", Consumer.OBJECTIVE)
_OWN_OPTIONS = {
    "parts": _own(f"each part's name and share, as in {_EXAMPLE}", "NAME=SHARE,...", _check_parts),
    "folds": _own("make N equal parts for cross-validation", "N", _check_folds, kind=int),
    "keep_together": _own(
        "rows that share a value in any of these columns go to the same part",
        "A,B",
        functools.partial(_check_columns, "keep_together"),
        repeats=True,
    ),
    "stratify": _own(
        "give every part the same shares of these columns' values",
        "A,B",
        functools.partial(_check_columns, "stratify"),
        repeats=True,
    ),
}
# The options of `select` whose help must read differently for a split.
_HELP = {
    "match": "keep alike rows together: those with equal cells, shared words or close vectors. "
    "Text and images are matched by default",
    "max_similarity": "rows are alike above this similarity (words 0.8, meaning 0.95)",
    "effort": "more time for closer balance and a more thorough match: 1 (default), 2, 4",
}
# Every option of a split, with the heading of --help under which it is listed.
SPLIT_OPTIONS = (
    _OWN_OPTIONS
    | {name: replace(KEYWORDS[name], section="the split", help=h) for name, h in _HELP.items()}
    | {name: KEYWORDS[name] for name in SplitOptions.__annotations__ if name not in _HELP}
)
SPLIT_OPTIONS["seed"] = replace(KEYWORDS["seed"], help="another seed gives another split (0)")
SPLIT_OPTIONS["columns"] = replace(
    KEYWORDS["columns"], help="the columns to balance and to compare (default: all usable ones)"
)
SPLIT_OPTIONS["id_column"] = replace(
    KEYWORDS["id_column"], help="a column of row ids, which is neither balanced nor compared"
)


def plan_split(options: Mapping[str, Any]) -> Job:
    """Check the options of a split and return its job, or raise InputError for a wrong option."""
    for name in sorted(options.keys() - SPLIT_OPTIONS.keys()):
        raise TypeError(f"a split has no option {name!r}: {suggest(name, SPLIT_OPTIONS)}")
    given = checked({name: value for name, value in options.items() if name not in _OWN_OPTIONS})
    task = _splitting({name: options.get(name) for name in _OWN_OPTIONS})
    reading = ReadingPlan(automatic=True, **taken_by(Consumer.READING, given))
    matching = None
    if given.keys() & {"match", "max_similarity", "text", "image"}:
        matching = Matching(given.get("max_similarity"), within=True, only_leaks=False)
        matching.limit_for(reading.match or "meaning")  # refuses a wrong threshold before any work
    # As in de-duplication, copies of images are by default found by their pixels.
    reading = reading.with_embedding(for_copies=reading.match is None)
    reading.embedding.check_runs_on(reading.device)
    search = SearchPlan(resolve(), matching=matching, **taken_by(Consumer.SEARCH, given))
    job = Job(
        task,
        SPLIT_GOAL(task),
        reading,
        search,
        OutputPlan(),
        GivenOptions(by_caller=switched_on(given)),
    )
    check_job(job)
    if reading.text is not None:
        reading.embedding.require()
    return job


def _splitting(options: Mapping[str, Any]) -> Splitting:
    """Check the four options that only a split has, and return them as the job's task."""
    given = {n: _OWN_OPTIONS[n].check(value) for n, value in options.items() if value is not None}
    if ("parts" in given) == ("folds" in given):
        raise InputError(
            f"give either {option('parts')}, as in {_EXAMPLE}, or {option('folds')}, such as 5"
        )
    parts = given.pop("parts", None) or given.pop("folds")
    return Splitting(names=tuple(parts), shares=tuple(parts.values()), **given)
