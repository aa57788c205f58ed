"""--goal sample: a table's figures from the picks, beside random and stratified samples."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.goals.common import SEEDS
from benchmarks.processes import Subsieve, measure, show

# Each table's k, and the column that a stratified sample would go by.
_TABLES = {"lending_club": (300, "Class"), "ames": (150, "Neighborhood"), "diamonds": (500, "cut")}
_DRAWS = 30


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["table", "k", "picks", "means", "worst share", "worst decile", "correlations"]
    show("sample: errors", header, _tables(args))
    runs = {
        goal: Subsieve(data.many_clusters(10**6), f"--k 10% --goal {goal}", args.work / goal, True)
        for goal in ("sample", "representative")
    }
    costs = measure({goal: each.command for goal, each in runs.items()}, args.repeat)
    table = ([goal, cost.time(), f"{cost.gigabytes:.2f}"] for goal, cost in costs.items())
    show("A tenth of 1,000,000 × 128", ["goal", "seconds", "peak GB"], table)
    print("\nsample's fit:", runs["sample"].report["fit"])


def _tables(args: argparse.Namespace) -> Iterator[list[Any]]:
    for name, (k, by) in _TABLES.items():
        places = (
            Path(folder) / f"{name}.csv" for folder in (args.tables, args.more_tables) if folder
        )
        if (path := next((each for each in places if each.exists()), None)) is None:
            continue
        table, rngs = pyarrow.csv.read_csv(path), list(map(np.random.default_rng, range(_DRAWS)))
        strata = np.unique(np.asarray(table[by]), return_inverse=True)[1]
        ways = {
            "random": [rng.choice(len(table), k, replace=False) for rng in rngs],
            f"stratified by {by}": [_stratified(strata, k, rng) for rng in rngs],
            "subsieve": [subsieve.select(table, k, goal="sample", seed=s).indices for s in SEEDS],
        }
        judge = _Judge(table)
        for way, draws in ways.items():
            errors = np.mean([*map(judge.errors, draws)], axis=0) * [1, 100, 100, 1]
            yield [name, k, way, *(f"{e:.{d}f}" for e, d in zip(errors, (3, 1, 1, 3), strict=True))]


def _stratified(strata: Array, k: int, rng: np.random.Generator) -> Array:
    """Evenly spaced among the rows, once those are shuffled and sorted by stratum."""
    order = np.lexsort((rng.random(len(strata)), strata))
    return np.asarray(order[((rng.random() + np.arange(k)) * len(strata) / k).astype(int)])


class _Judge:
    """The mean error of the means in deviations, the worst of a share and of a decile's share,
    and the mean error of the correlations."""

    def __init__(self, table: pa.Table) -> None:
        columns = [np.asarray(column) for column in table.columns]
        numbers = np.stack([c for c in columns if c.dtype.kind in "if" and c.std() > 0], axis=1)
        self.z = (numbers - numbers.mean(axis=0)) / numbers.std(axis=0)
        self.shares = np.hstack([c[:, None] == np.unique(c) for c in columns if c.dtype == object])
        self.below = np.hstack(
            [numbers <= q for q in np.quantile(numbers, np.arange(1, 10) / 10, 0)]
        )

    def errors(self, rows: Array) -> list[float]:
        worst = (
            np.abs(x[rows].mean(axis=0) - x.mean(axis=0)).max() for x in (self.shares, self.below)
        )
        with np.errstate(invalid="ignore", divide="ignore"):  # a column may be constant in a sample
            apart = np.nan_to_num(np.corrcoef(self.z[rows].T)) - np.corrcoef(self.z.T)
        pairs = np.triu_indices(len(apart), 1)
        return [np.abs(self.z[rows].mean(axis=0)).mean(), *worst, np.abs(apart[pairs]).mean()]
