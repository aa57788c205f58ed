"""--goal diverse beside farthest-point sampling on all rows."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.goals import common
from benchmarks.goals.common import SEEDS, mean_and_range, nearest
from benchmarks.processes import show

_COUNTS = (10, 100, 1000, 10_000)


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "rows", "k", "subsieve", "random rows"]
    show("diverse: the largest distance, over farthest-point sampling's", header, _rows(args, data))


def _radii(x: Array, counts: Sequence[int], seed: int) -> list[float]:
    """What farthest-point sampling from a random row reaches at each count."""
    columns, norms = np.ascontiguousarray(x.T), (x**2).sum(axis=1)
    away, pick, radii = (
        np.full(len(x), np.inf, x.dtype),
        np.random.default_rng(seed).integers(len(x)),
        [],
    )
    for count in range(1, max(counts) + 1):
        np.minimum(away, (-2 * x[pick]) @ columns + norms + norms[pick], out=away)
        pick = away.argmax()
        radii += [float(away[pick]) ** 0.5] * (count in counts)
    return radii


def _rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    x = np.load(data.fashion_128(60_000))
    inputs: dict[str, tuple[Any, Array]] = {"Fashion-128": (x, x)}
    for name, path in (("places", args.places), ("diamonds", args.tables)):
        if path:
            table = (
                common.places(path) if name == "places" else common.raw_table(path / "diamonds.csv")
            )
            inputs[name] = table.select(common.numeric_columns(table)), common.standardized(table)
    for name, (given, x) in inputs.items():
        radii = np.mean([_radii(x, _COUNTS, seed) for seed in SEEDS], axis=0)
        for k, radius in zip(_COUNTS, radii, strict=True):
            ours = [subsieve.select(given, k, goal="diverse", seed=seed).indices for seed in SEEDS]
            random = np.random.default_rng(0).choice(len(x), k, replace=False)
            *own, chance = (nearest(x, x[picks])[1].max() / radius for picks in [*ours, random])
            yield [name, f"{len(x):,}", f"{k:,}", mean_and_range(own, 2), f"{chance:.2f}"]
