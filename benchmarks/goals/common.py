"""Real data for the goals, and distances by code that shares nothing with the product."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.contenders import Array

SEEDS = (0, 1, 2)


def nearest(x: Array, picks: Array) -> tuple[Array, Array]:
    """Each row's nearest pick, and its distance."""
    picks = picks.astype(np.float64)
    halves, step = (picks**2).sum(axis=1) / 2, max((1 << 19) // len(picks), 1)
    parts = (x[start : start + step] @ picks.T - halves for start in range(0, len(x), step))
    index = np.concatenate([part.argmax(axis=1) for part in parts])
    return index, np.linalg.norm(x - picks[index], axis=1)


def mean_and_range(values: Iterable[float], digits: int = 3) -> str:
    known = np.array(list(values))
    return f"{known.mean():.{digits}f} ({known.min():.{digits}f}–{known.max():.{digits}f})"


def raw_table(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(
        path, convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True)
    )


def numeric_columns(table: pa.Table) -> list[str]:
    return [
        f.name for f in table.schema if pa.types.is_integer(f.type) or pa.types.is_floating(f.type)
    ]


def standardized(table: pa.Table) -> Array:
    """The numeric columns, with a gap at the mean."""
    x = np.column_stack([np.asarray(table[n].cast(pa.float64())) for n in numeric_columns(table)])
    return np.asarray(np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)))


def with_indicators(table: pa.Table) -> Array:
    """The standardized numbers, and a column of 0 and 1 for each value of each other column."""
    others = [table[n].to_pylist() for n in table.column_names if n not in numeric_columns(table)]
    codes = [np.unique(list(map(str, own)), return_inverse=True)[1] for own in others]
    return np.column_stack([standardized(table), *(np.eye(c.max() + 1)[c] for c in codes)])


def places(path: Path) -> pa.Table:
    towns = json.loads(path.read_text(encoding="utf-8")).values()
    return pa.table(
        {name: [float(town[name]) for town in towns] for name in ("latitude", "longitude")}
    )


def glosses(folder: Path) -> tuple[list[str], Array]:
    """The glosses of nouns and verbs, and the number of the lexicographers' file of each."""
    text = "".join(
        (folder / f"data.{kind}").read_text(encoding="latin-1") for kind in ("noun", "verb")
    )
    lines = [line for line in text.splitlines() if not line.startswith(" ")]
    texts = [line.partition("| ")[2].strip() for line in lines]
    return texts, np.array([int(line.split()[1]) for line in lines])


def embedded(texts: list[str]) -> Array:
    """By the model that --text takes by default, from the weights in its package."""
    import wordllama

    folder = Path(wordllama.__file__).parent
    return np.asarray(
        wordllama.WordLlama.load(cache_dir=folder, disable_download=True).embed(texts)
    )
