"""What a run used, filled and left out, and the flags that ask for just that."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from subsieve.columns import embedders
from subsieve.features.choice import fills, standardizes
from subsieve.features.scaling import Scales
from subsieve.features.table_scales import TableScales
from subsieve.features.usage import Origin, Usage
from subsieve.plan.job import Job


def account(job: Job, usage: Usage, scales: Scales) -> dict[str, Any]:
    """The columns behind the feature vectors, ready for JSON.

    Counts are over the rows that the scales were taken from: all groups, or else the reference.
    "source" is "columns", "vector" or "text", or None for an objective that takes no vectors.
    """
    used: list[str] = [] if usage.origins else list(usage.features)
    categories: dict[str, int] = {}
    filled: dict[str, int] = {}
    left_out = dict(usage.left_out) | dict.fromkeys(usage.unused_text, "text")
    standardized, filling = bool(job.standardize), False
    for origin in usage.origins:
        used += origin.columns if origin.vector is None else [origin.vector]
        if isinstance(table := scales.get(origin.field), TableScales):
            recipe = table.recipe
            used += [*(recipe.numbers if origin.vector is None else ()), *recipe.categories]
            categories |= {name: len(values) for name, values in recipe.categories.items()}
            gaps = {name: table.rows - table.columns[name].numbers for name in recipe.numbers}
            filled |= {name: count for name, count in gaps.items() if count}
            left_out |= recipe.left_out
            standardized |= standardizes(job, table.tabular)
            filling |= fills(job, table.tabular)
    names = dict.fromkeys(used)
    text = next((origin.vector for origin in usage.origins if origin.embedded), None)
    return {
        "source": next(map(_source, usage.origins), None),
        "used": list(names),
        "categories": categories,
        "fill_missing": filling,
        "filled": filled,
        "left_out": {name: left_out[name] for name in sorted(left_out) if name not in names},
        "standardized": standardized,
        "text": text,
        "embedder": None if text is None else embedders.name_of(job.embedder),
    }


def column_labels(usage: Usage, scales: Scales) -> dict[str, str | tuple[str, ...]]:
    """For each field of vectors, its list column or the columns of its first positions."""
    labels: dict[str, str | tuple[str, ...]] = {}
    for origin in usage.origins:
        table = scales.get(origin.field)
        plain = table.recipe.numbers if isinstance(table, TableScales) else origin.columns
        labels[origin.field] = origin.vector or plain
    return labels


def flags(account: Mapping[str, Any], named: Sequence[str] | None) -> list[str]:
    """The words of a command line that give the same feature vectors without a goal.

    The columns stay as they were `named`, with their patterns, if that is what was used.
    """
    words = []
    if account["source"] == "text":
        words += _flag("--text", account["text"])
        if account["embedder"] != embedders.DEFAULT_NAME:
            words += _flag("--embedder", account["embedder"])
    elif account["source"] == "vector":
        words += _flag("--vector", account["used"][0])
    elif account["source"] == "columns":
        own = named if named and not account["left_out"] else account["used"]
        words += _flag("--columns", _listed(own))
    if account["categories"]:
        words += _flag("--categories", _listed(account["categories"]))
    words += ["--fill-missing"] * account["fill_missing"]
    words += ["--standardize"] * account["standardized"]
    return words


def _source(origin: Origin) -> str:
    return "text" if origin.embedded else "columns" if origin.vector is None else "vector"


def _flag(name: str, value: str) -> list[str]:
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def _listed(names: Iterable[str]) -> str:
    """A name with a comma can be given only as a pattern."""
    return ",".join(glob.escape(n).replace(",", "?") if "," in n else n for n in names)
