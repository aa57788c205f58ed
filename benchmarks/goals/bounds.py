"""`lead_share` with --goal representative."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, digits
from benchmarks.goals.common import SEEDS, mean_and_range
from benchmarks.processes import show


def run(args: argparse.Namespace, data: Datasets) -> None:
    show("The certificate", ["data", "rows", "k", "lead_share", "at effort 4"], _rows(data))


def _rows(data: Datasets) -> Iterator[list[Any]]:
    fashion = np.load(data.fashion_128(60_000))
    for name, x, k in (
        ("digits", digits().astype(np.float64), 30),
        ("Fashion-128", fashion[:4000], 100),
        ("Fashion-128", fashion, 6000),
    ):
        shares = mean_and_range(_lead_share(x, k, seed=seed) for seed in SEEDS)
        yield [name, f"{len(x):,}", f"{k:,}", shares, f"{_lead_share(x, k, effort=4):.3f}"]


def _lead_share(x: Array, k: int, **options: Any) -> float:
    return float(subsieve.select(x, k, goal="representative", **options).report["lead_share"])
