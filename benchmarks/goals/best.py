"""--goal best on rows with planted near-duplicates."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, many_clusters, unit
from benchmarks.goals.common import SEEDS, mean_and_range
from benchmarks.processes import show


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "k", "repeats, %", "score, % of the best", "repeats among the top k, %"]
    show("best: planted near-duplicates", header, _rows())


def planted(rows: int, seed: int) -> tuple[Array, Array, Array]:
    """Vectors, scores and each row's original. Half are copies, at a cosine of 0.97 to 0.999.

    A copy's score is its original's, give or take a hundredth of the scores' range.
    """
    rng, originals = np.random.default_rng(seed), np.concatenate([*many_clusters(rows // 2)])
    source = np.concatenate([np.arange(rows // 2), rng.integers(rows // 8, size=rows - rows // 2)])
    x, scores = originals[source], rng.random(rows // 2)[source] + rng.uniform(-0.01, 0.01, rows)
    copies = x[rows // 2 :]
    noise = rng.uniform(0.045, 0.25, (len(copies), 1)).astype(np.float32) / np.float32(128**0.5)
    copies[:] = unit(copies + noise * rng.standard_normal(copies.shape, np.float32))
    return x, scores, source


def _rows() -> Iterator[list[Any]]:
    for rows, k in ((100_000, 10), (10**6, 10), (10**6, 100_000)):
        figures = []
        for seed in SEEDS:
            x, scores, source = planted(rows, seed)
            picks = subsieve.select(
                {"x": x, "s": scores}, k, goal="best", score_column="s", seed=seed
            ).indices
            highest = np.full(rows, -np.inf)
            np.maximum.at(highest, source, scores)
            repeats = [
                1 - len(np.unique(source[own])) / k for own in (picks, np.argsort(-scores)[:k])
            ]
            figures.append(
                [repeats[0], scores[picks].sum() / np.sort(highest)[-k:].sum(), repeats[1]]
            )
        yield [
            f"{rows:,}",
            f"{k:,}",
            *(mean_and_range(each, 2) for each in 100 * np.transpose(figures)),
        ]
