"""`lead_share` with --goal representative, and the share of a call that the tight bound takes."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import subsieve
from benchmarks.datasets import Datasets
from benchmarks.goals.common import SEEDS, mean_and_range
from benchmarks.processes import show
from subsieve.routes.whole import markets


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = [
        "data",
        "rows",
        "k",
        "lead_share",
        "at effort 4",
        "without the tight bound",
        "its share of the time",
    ]
    show("The tight bound", header, _rows(data))


def _rows(data: Datasets) -> Iterator[list[Any]]:
    path, fashion = (
        Path(__file__).parents[2] / "examples/digits.csv",
        np.load(data.fashion_128(60_000)),
    )
    digits = np.loadtxt(path, delimiter=",", skiprows=1)[:, 2:]
    jobs = [
        ("digits", digits, 30),
        *(("Fashion-128", fashion[:n], k) for n, k in ((4000, 100), (60_000, 6000))),
    ]
    for name, x, k in jobs:
        tight, loose = [], []
        for seed in SEEDS:
            tight.append(_timed(x, k, seed))
            with mock.patch.object(markets, "cover_bound", lambda *_: np.inf):
                loose.append(_timed(x, k, seed))
        (shares, times), (others, without) = np.transpose(tight), np.transpose(loose)
        figures = f"{_timed(x, k, 0, effort=4)[0]:.3f}", f"{others.mean():.3f}"
        yield [
            name,
            f"{len(x):,}",
            f"{k:,}",
            mean_and_range(shares),
            *figures,
            f"{1 - min(without) / min(times):.2f}",
        ]


def _timed(x: Any, k: int, seed: int, **options: Any) -> tuple[float, float]:
    start = time.perf_counter()
    report = subsieve.select(x, k, goal="representative", seed=seed, **options).report
    return report["lead_share"], time.perf_counter() - start
