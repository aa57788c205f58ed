"""The report's field `columns`, and the flags that would give the same features."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from subsieve.columns.embedding.embedder import name_of
from subsieve.columns.schema import folded
from subsieve.features.choice import fills, standardizes
from subsieve.features.scaling import Scales
from subsieve.features.table_scales import TableScales
from subsieve.features.usage import ColumnUsage, VectorSource
from subsieve.plan.job import Job


def account(job: Job, usage: ColumnUsage, scales: Scales) -> dict[str, Any]:
    """The columns behind the feature vectors, ready for JSON.

    Counts are over the rows that the scales were taken from: all groups, or else the reference.
    "source" is "columns", "vector", "text" or "image", or None if no vectors are taken.
    """
    used: list[str] = [] if usage.sources else list(usage.features)
    categories: dict[str, int] = {}
    filled: dict[str, int] = {}
    left_out = dict(usage.left_out) | dict.fromkeys(usage.unused_text, "text")
    standardized, filling = bool(job.reading.standardize), False
    for source in usage.sources:
        used += source.columns if source.vector is None else [source.vector]
        if isinstance(table := scales.get(source.field), TableScales):
            encoder = table.encoder
            used += [*(encoder.numbers if source.vector is None else ()), *encoder.categories]
            categories |= {name: len(values) for name, values in encoder.categories.items()}
            gaps = {name: table.rows - table.columns[name].numbers for name in encoder.numbers}
            filled |= {name: count for name, count in gaps.items() if count}
            left_out |= encoder.left_out
            standardized |= standardizes(job.reading, table.tabular)
            filling |= fills(job.reading, table.tabular)
    names = dict.fromkeys(used)
    embedded = next((source.vector for source in usage.sources if source.embedded), None)
    images = job.reading.image is not None
    same_name = (name for name in usage.features if folded(name) == folded(job.reading.image or ""))
    return {
        "source": next((_kind(source, images) for source in usage.sources), None),
        "used": list(names),
        "categories": categories,
        "fill_missing": filling,
        "filled": filled,
        "left_out": {name: left_out[name] for name in sorted(left_out) if name not in names},
        "standardized": standardized,
        "text": None if images else embedded,
        "image": embedded or next(same_name, job.reading.image) if images else None,
        "embedder": None if embedded is None else job.reading.embedding.name,
        "lowercase": job.reading.lowercase,
    }


def column_labels(usage: ColumnUsage, scales: Scales) -> dict[str, str | tuple[str, ...]]:
    """For each field of vectors, its list column or the columns of its first positions."""
    labels: dict[str, str | tuple[str, ...]] = {}
    for source in usage.sources:
        table = scales.get(source.field)
        plain = table.encoder.numbers if isinstance(table, TableScales) else source.columns
        labels[source.field] = source.vector or plain
    return labels


def flags(account: Mapping[str, Any], named: Sequence[str] | None) -> list[str]:
    """The words of a command line that give the same feature vectors without a goal.

    The columns stay as they were `named`, with their patterns, if that is what was used.
    """
    words = []
    if images := account["image"] is not None:
        words += _flag("--image", account["image"])
    if account["source"] == "text":
        words += _flag("--text", account["text"]) + ["--lowercase"] * account["lowercase"]
    if account["embedder"] not in (None, name_of(None, images)):
        words += _flag("--embedder", account["embedder"])
    if account["source"] == "vector":
        words += _flag("--vector", account["used"][0])
    elif account["source"] == "columns":
        own = named if named and not account["left_out"] else account["used"]
        words += _flag("--columns", _listed(own))
    if account["categories"]:
        words += _flag("--categories", _listed(account["categories"]))
    words += ["--fill-missing"] * account["fill_missing"]
    words += ["--standardize"] * account["standardized"]
    return words


def _kind(source: VectorSource, images: bool) -> str:
    if source.embedded:
        return "image" if images else "text"
    return "columns" if source.vector is None else "vector"


def _flag(name: str, value: str) -> list[str]:
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def _listed(names: Iterable[str]) -> str:
    """A name with a comma can be given only as a pattern."""
    return ",".join(glob.escape(n).replace(",", "?") if "," in n else n for n in names)
