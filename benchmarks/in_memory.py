"""`select` on an array, beside numpy greedy on the same array."""

import argparse
import functools
import statistics
import timeit
from collections.abc import Iterator
from typing import Any

import subsieve
from benchmarks import contenders
from benchmarks.datasets import Datasets
from benchmarks.peers import JOBS, K
from benchmarks.processes import show


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["objective", "rows", "`select`", "tuned numpy greedy"]
    show("In memory, seconds", header, _rows(args, data))


def _rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for objective, rows in JOBS:
        raw = objective == "feature-based"
        x = contenders.read(data.fashion(rows, raw))
        calls = [
            functools.partial(subsieve.select, x, K, objective + "(similarity=dot)" * (not raw)),
            functools.partial(contenders.tuned_greedy, objective, K, x),
        ]
        turns = [[timeit.timeit(call, number=1) for call in calls] for _ in range(args.repeat)]
        yield [
            objective,
            f"{rows:,}",
            *(f"{statistics.median(t):.2f}" for t in zip(*turns, strict=True)),
        ]
