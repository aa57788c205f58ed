"""Facility location beside k-means and FasterPAM, up to a tenth of a million rows."""

import argparse
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

import subsieve
from benchmarks import representatives
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.processes import Cost, Subsieve, measure, show

_JUDGED_ROWS = 20_000  # of a mixture


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "k", "tool", "seconds", "× k-means", "mean cosine"]
    show("Fashion-128, in memory", header, _in_memory(args, data))
    show("The sieves' share of a run without partitions", ["k", "share"], _sieves_share(data))
    header = ["rows", "k", "tool", "seconds", "× Y", "peak GB", "mean cosine", "random rows"]
    show("The mixture, with --partitions auto", header, _mixture(args, data))


def mean_cosine(x: Array, picks: Array) -> float:
    """Of each row to its nearest pick."""
    best = np.full(len(x), -1.0, np.float32)
    for start in range(0, len(picks), 1024):
        np.maximum(best, (x @ picks[start : start + 1024].T).max(axis=1), out=best)
    return float(best.mean(dtype=np.float64))


def _timed(
    args: argparse.Namespace, names: Sequence[str], k: int, source: Path, repeat: int
) -> dict[str, Any]:
    """Each way's median seconds, taken in turns, and its picks. A slow one runs once."""
    times: dict[str, list[float]] = {name: [] for name in names}
    for name in (name for _ in range(repeat) for name in names):
        if max(times[name], default=0) < 10:
            python = sys.executable if name.startswith("subsieve") else args.peers_python
            words = [python, representatives.__file__, name, k, source, args.work / f"{name}.npy"]
            times[name].append(float(subprocess.check_output(list(map(str, words)))))
    return {n: (statistics.median(times[n]), np.load(args.work / f"{n}.npy")) for n in names}


def _in_memory(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for rows, k in ((60_000, 100), (60_000, 1000), (60_000, 6000), (20_000, 100), (20_000, 2000)):
        source = data.fashion_128(rows)
        names = ["k-means", *["FasterPAM"] * (rows <= 20_000), "subsieve", "subsieve, partitions"]
        x, results = np.load(source), _timed(args, names, k, source, args.repeat)
        for name, (seconds, picks) in results.items():
            figures = f"{seconds:.2f}", f"{seconds / results['k-means'][0]:.2f}"
            yield [f"{rows:,}", f"{k:,}", name, *figures, f"{mean_cosine(x, x[picks]):.4f}"]


def _sieves_share(data: Datasets) -> Iterator[list[Any]]:
    """Priming, the fan-out, finishing, rounding and solving, over the whole call."""
    from subsieve.routes.batch import BatchRun
    from subsieve.routes.whole import candidates

    spent: Counter[str] = Counter()

    def timed(function: Any) -> Any:
        def call(*given: Any, **named: Any) -> Any:
            start = time.perf_counter()
            result = function(*given, **named)
            spent[function.__name__] += time.perf_counter() - start
            return result

        return call

    x = np.load(data.fashion_128(60_000))
    for k in (100, 1000, 6000):
        spent.clear()
        with (
            mock.patch.object(BatchRun, "sieve", timed(BatchRun.sieve)),
            mock.patch.object(candidates, "solve", timed(candidates.solve)),
        ):
            timed(subsieve.select)(x, k, "facility-location")
        yield [f"{k:,}", f"{(spent['sieve'] + spent['solve']) / spent['select']:.2f}"]


def on_mixture(args: argparse.Namespace, data: Datasets, rows: int, k: int) -> Subsieve:
    flags = f"--k {k} --objective facility-location --partitions auto"
    return Subsieve(data.many_clusters(rows), flags, args.work / f"k{k}", as_folder=True)


def qualities(data: Datasets, ours: Subsieve, rng: np.random.Generator) -> list[str]:
    """The mean cosine of a run's picks from a mixture, and that of as many random rows."""
    judged = np.load(data.many_clusters_array(10**6), mmap_mode="r")[:_JUDGED_ROWS]
    share = ours.report["size"] / ours.report["rows"]
    batches = pq.ParquetFile(ours.source).iter_batches(100_000)
    random = np.concatenate([_vectors(b.filter(rng.random(len(b)) < share)) for b in batches])
    picks = _vectors(pq.read_table(ours.output))
    return [f"{mean_cosine(judged, each):.4f}" for each in (picks, random)]


def _mixture(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    x, rng = np.load(array := data.many_clusters_array(10**6)), np.random.default_rng(0)
    jobs = {k: on_mixture(args, data, len(x), k) for k in (1000, 10_000, 100_000)}
    means, costs = _in_turns(args, array, jobs)
    y = means[1000][0]
    for k, ours in jobs.items():
        size, (own, chance) = [f"{len(x):,}", f"{k:,}"], qualities(data, ours, rng)
        if k in means:
            seconds, picks = means[k]
            quality = f"{mean_cosine(x[:_JUDGED_ROWS], x[picks]):.4f}"
            yield [*size, "k-means", f"{seconds:.1f}", f"{seconds / y:.2f}", "", quality, chance]
        seconds = statistics.median(each.seconds for each in costs[k])
        peak = max(each.gigabytes for each in costs[k])
        spent = f"{seconds:.1f}", f"{seconds / y:.2f}", f"{peak:.2f}"
        yield [*size, "subsieve", *spent, own, chance]


def _in_turns(
    args: argparse.Namespace, array: Path, jobs: Mapping[int, Subsieve]
) -> tuple[dict[int, Any], dict[int, list[Cost]]]:
    """By k: k-means' seconds and picks, and our runs."""
    ys, costs = [], {k: list[Cost]() for k in jobs}
    for _ in range(args.repeat):
        ys.append(_timed(args, ["k-means"], 1000, array, 1)["k-means"])
        for k, cost in measure({k: ours.command for k, ours in jobs.items()}, 1).items():
            if cost.failure:
                raise SystemExit(cost.failure)
            costs[k].append(cost)
    y = statistics.median(seconds for seconds, _ in ys), ys[0][1]
    return {1000: y, 10_000: _timed(args, ["k-means"], 10_000, array, 1)["k-means"]}, costs


def _vectors(table: Any) -> Array:
    return np.asarray(pc.list_flatten(table["vector"])).reshape(len(table), -1)
