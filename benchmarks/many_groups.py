"""Time and memory as the number of small groups grows."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.corners import GROUPED
from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, once, show


def run(args: argparse.Namespace, data: Datasets) -> None:
    show("Many groups", ["groups", "seconds", "peak GB"], _rows(args, data))


def _rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for count in (10_000, 100_000):
        ours = Subsieve(data.groups(count), GROUPED, args.work / "groups", as_folder=True)
        cost = once(ours.command)
        yield [f"{count:,}", cost.time(), f"{cost.gigabytes:.2f}"]
