"""Describes which columns became features, for the report's field `columns`.

With --goal, subsieve chooses and scales the columns automatically. This module also turns those
choices into explicit flags, such as `--columns a,b --standardize`. The command prints the flags, so
that a user can get the same features in a run without --goal.
"""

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

# The report lists this many values of a column whose spellings were merged, and this many spellings
# of each. The value is a guess at what a reader will look at.
_EXAMPLES = 8


def account(job: Job, usage: ColumnUsage, scales: Scales) -> dict[str, Any]:
    """Return the report's field `columns`, which says how the feature vectors were made.

    The result holds only JSON types. Its "source" is "columns", "vector", "text" or "image", or
    None if the job reads no vectors. "categories" counts the values of each categorical column, and
    "filled" counts the missing values of each numeric column. Those counts come from `scales`, the
    columns' statistics. "tags" counts all tags of each column of lists, of which "categories"
    counts those that are used. "merged" describes the spellings that were taken for one value.
    "unused_prompts" holds the model's prompts by name, if it has some and none was chosen.
    """
    # The counts cover the rows of --reference if given, and else the whole input.
    used: list[str] = [] if usage.sources else list(usage.features)
    categories: dict[str, int] = {}
    filled: dict[str, int] = {}
    tags: dict[str, int] = {}
    merged: dict[str, Any] = {}
    left_out = dict(usage.left_out) | dict.fromkeys(usage.unused_text, "text")
    standardized, filling = bool(job.reading.standardize), False
    for source in usage.sources:
        used += source.columns if source.vector is None else [source.vector]
        if isinstance(table := scales.get(source.field), TableScales):
            encoder = table.encoder
            used += [*(encoder.numbers if source.vector is None else ()), *encoder.categories]
            categories |= {name: len(values) for name, values in encoder.categories.items()}
            missing = {name: table.rows - table.columns[name].numbers for name in encoder.numbers}
            filled |= {name: count for name, count in missing.items() if count}
            tags |= {n: len(table.columns[n].spellings.by_value) for n in sorted(encoder.tags)}
            merged |= _merged_spellings(table)
            left_out |= encoder.left_out
            standardized |= standardizes(job.reading, table.tabular)
            filling |= fills(job.reading, table.tabular)
    names = dict.fromkeys(used)
    embedded = next((source.vector for source in usage.sources if source.embedded), None)
    images = job.reading.image is not None
    same_name = (name for name in usage.features if folded(name) == folded(job.reading.image or ""))
    return {
        "source": next((_source_name(source, images) for source in usage.sources), None),
        "used": list(names),
        "categories": categories,
        "tags": tags,
        "merged": merged,
        "fill_missing": filling,
        "filled": filled,
        "left_out": {name: left_out[name] for name in sorted(left_out) if name not in names},
        "standardized": standardized,
        "text": None if images else embedded,
        "image": embedded or next(same_name, job.reading.image) if images else None,
        "embedder": None if embedded is None else job.reading.embedding.name,
        "embedder_prompt": None if embedded is None else job.reading.embedder_prompt,
        "unused_prompts": {} if embedded is None else job.reading.embedding.unused_prompts,
        "lowercase": job.reading.lowercase,
    }


def _merged_spellings(table: TableScales) -> dict[str, dict[str, Any]]:
    """Return how many values of each column have several spellings, with a few examples.

    This covers the categories, and the columns that are constant only because spellings are merged.
    """
    encoder, found = table.encoder, {}
    constant = [name for name, why in encoder.left_out.items() if why == "constant"]
    for name in [*encoder.categories, *constant]:
        merged = [own for own in table.columns[name].spellings.by_value.values() if len(own) > 1]
        if merged:
            examples = [own[:_EXAMPLES] for own in merged[:_EXAMPLES]]
            found[name] = {"values": len(merged), "examples": examples}
    return found


def column_labels(usage: ColumnUsage, scales: Scales) -> dict[str, str | tuple[str, ...]]:
    """Return the input columns that each feature matrix was made from, for use in error messages.

    The keys are the matrices' internal names, such as "x". A value is the name of one column of
    vectors, or else the names of the numeric columns in the order of their features. For example:
    {"x": "embedding"} or {"x": ("age", "pay")}.
    """
    labels: dict[str, str | tuple[str, ...]] = {}
    for source in usage.sources:
        table = scales.get(source.field)
        plain = table.encoder.numbers if isinstance(table, TableScales) else source.columns
        labels[source.field] = source.vector or plain
    return labels


def flags(account: Mapping[str, Any], named: Sequence[str] | None) -> list[str]:
    """Return explicit flags that reproduce a run's features, such as `--columns a,b --standardize`.

    A run with --goal makes such choices automatically, and the flags repeat them in a run without
    it. `account` is the report's field `columns`. `named` holds the names and patterns that the
    user gave to --columns, if any. They are repeated as given, unless the run left a column out.
    """
    words = []
    if images := account["image"] is not None:
        words += _flag("--image", account["image"])
    if account["source"] == "text":
        words += _flag("--text", account["text"]) + ["--lowercase"] * account["lowercase"]
    if account["embedder"] not in (None, name_of(None, images)):
        words += _flag("--embedder", account["embedder"])
    if account["embedder_prompt"] is not None:
        words += _flag("--embedder-prompt", account["embedder_prompt"])
    if account["source"] == "vector":
        words += _flag("--vector", account["used"][0])
    elif account["source"] == "columns":
        columns = named if named and not account["left_out"] else account["used"]
        words += _flag("--columns", _column_list(columns))
    if account["categories"]:
        words += _flag("--categories", _column_list(account["categories"]))
    words += ["--fill-missing"] * account["fill_missing"]
    words += ["--standardize"] * account["standardized"]
    return words


def _source_name(source: VectorSource, images: bool) -> str:
    """Return a word for the kind of input that the feature vectors are made from.

    "image" and "text" mean embedded images or text. "vector" means one column that holds a list of
    numbers in each row. "columns" means several ordinary columns.
    """
    if source.embedded:
        return "image" if images else "text"
    return "columns" if source.vector is None else "vector"


def _flag(name: str, value: str) -> list[str]:
    """Return a flag and its value as arguments, joined by "=" if the value looks like a flag."""
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def _column_list(names: Iterable[str]) -> str:
    """Join column names with commas, as --columns and --categories take them.

    A name that contains a comma is written as a pattern with "?" in place of the comma.
    """
    return ",".join(glob.escape(n).replace(",", "?") if "," in n else n for n in names)
