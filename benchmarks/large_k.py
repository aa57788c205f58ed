"""Facility location beside k-means and FasterPAM, on Fashion-128 in memory."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.datasets import Datasets
from benchmarks.judge import mean_cosine
from benchmarks.processes import Call, in_turns, show, super_k_means

_LONG = 10  # seconds: a longer call runs once


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "k", "tool", "seconds", "× k-means", "mean cosine"]
    show("Fashion-128, in memory", header, _in_memory(args, data))


def _in_memory(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for rows, k in ((60_000, 100), (60_000, 1000), (60_000, 6000), (20_000, 100), (20_000, 2000)):
        source, k = data.fashion_128(rows // args.shrink), max(k // args.shrink, 2)
        job = {"x": source, "k": k}
        ours = job | {"objective": "facility-location"}
        calls = {
            "k-means": Call.of(args, "k-means", job),
            "SuperKMeans": super_k_means(args, source, k),
            **({"FasterPAM": Call.of(args, "FasterPAM", job)} if rows <= 20_000 else {}),
            "subsieve": Call.of(args, "subsieve", ours),
            "subsieve, partitions": Call.of(args, "subsieve", ours | {"partitions": "auto"}),
        }
        x, costs = np.load(source), in_turns(calls, args.repeat, _LONG)
        for name, cost in costs.items():
            quality = "" if cost.failure else f"{mean_cosine(x, x[cost.result['picks']]):.4f}"
            spent = cost.time(2), cost.over(costs["k-means"])
            yield [f"{len(x):,}", f"{k:,}", name + cost.note, *spent, quality]
