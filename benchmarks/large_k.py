"""Facility location beside k-means and FasterPAM, up to a tenth of a million rows."""

import argparse
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.judge import mean_cosine
from benchmarks.processes import Call, Subsieve, in_turns, once, show, super_k_means

_JUDGED_ROWS = 20_000  # of a mixture
_LONG = 10  # seconds: a longer call on Fashion-128 runs once


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "k", "tool", "seconds", "× k-means", "mean cosine"]
    show("Fashion-128, in memory", header, _in_memory(args, data))
    header = ["rows", "k", "tool", "seconds", "of those, training", "× SuperKMeans", "peak GB"]
    header += ["mean cosine", "random rows"]
    show("The mixture, with --partitions auto", header, _mixture(args, data))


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


def on_mixture(args: argparse.Namespace, data: Datasets, rows: int, k: int) -> Subsieve:
    flags = f"--k {k} --objective facility-location --partitions auto"
    return Subsieve(data.many_clusters(rows), flags, args.work / f"k{k}", as_folder=True)


def qualities(ours: Subsieve) -> list[str]:
    """The mean cosine of a run's picks from a mixture, and that of as many random rows."""
    source, rng = pq.ParquetFile(ours.source), np.random.default_rng(0)
    judged = _vectors(next(source.iter_batches(_JUDGED_ROWS)))
    share = ours.report["size"] / ours.report["rows"]
    batches = source.iter_batches(100_000)
    random = np.concatenate([_vectors(b.filter(rng.random(len(b)) < share)) for b in batches])
    picks = _vectors(pq.read_table(ours.output))
    return [f"{mean_cosine(judged, each):.4f}" for each in (picks, random)]


def _mixture(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    """Our whole command, beside a call in memory."""
    x = np.load(source := data.many_clusters_array(10**6 // args.shrink), mmap_mode="r")
    for k in (len(x) // 1000, len(x) // 100, len(x) // 10):
        ours, size = on_mixture(args, data, len(x), k), [f"{len(x):,}", f"{k:,}"]
        runs = {0: super_k_means(args, source, k), 1: functools.partial(once, ours.command)}
        peer, cost = in_turns(runs, args.repeat).values()
        if cost.failure:
            raise SystemExit(cost.failure)
        (own, chance), training, quality = qualities(ours), "", ""
        if not peer.failure:
            training = f"{peer.result['training']:.1f}"
            quality = f"{mean_cosine(x[:_JUDGED_ROWS], x[peer.result['picks']]):.4f}"
        spent = peer.time(), training, peer.over(peer), f"{peer.gigabytes:.2f}"
        yield [*size, f"SuperKMeans{peer.note}", *spent, quality, chance]
        spent = cost.time(), "", cost.over(peer), f"{cost.gigabytes:.2f}"
        yield [*size, "subsieve", *spent, own, chance]


def _vectors(table: Any) -> Array:
    return np.asarray(pc.list_flatten(table["vector"])).reshape(len(table), -1)
