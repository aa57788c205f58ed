"""One pass: its quality beside batch, the size of its state, and its pace with more workers."""

import argparse
import pickle
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

import subsieve as ss
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, embeddings, unit
from benchmarks.goals.common import SEEDS, embedded, mean_and_range, nearest, raw_table
from benchmarks.processes import show

_BATCH_ROWS = 10_000


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (quality, state, pace):
        part(args, data)


def quality(args: argparse.Namespace, data: Datasets) -> None:
    """The share of the gap in mean cosine, from random rows to batch, that one pass closes."""
    header = ["data", "k", "random", "batch", "shuffled", "sorted by class", "error of `value`"]
    show("One pass under representative", header, _quality(args, data))


def _labelled(args: argparse.Namespace, data: Datasets) -> Iterator[tuple[str, Array, Array]]:
    yield "Fashion-128", np.load(data.fashion_128(60_000)), data.fashion_labels()[:60_000]
    if args.banking77:
        tables = (raw_table(args.banking77 / f"{part}.csv") for part in ("train", "test"))
        texts, labels = (column.to_pylist() for column in pa.concat_tables(tables).columns)
        yield "banking77", unit(embedded(texts)), np.array(labels)


def _mean_cosine(x: Array, picks: Array) -> float:
    return float(1 - np.mean(nearest(x, picks)[1] ** 2) / 2)


def _quality(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for name, x, labels in _labelled(args, data):
        for k in (20, 100, 500):
            randoms, batches, errors = [], [], []
            closed: tuple[list[float], list[float]] = [], []
            for seed in SEEDS:
                order = np.random.default_rng(seed).permutation(len(x))
                randoms.append(_mean_cosine(x, x[order[:k]]))
                picks = ss.select(x, k, goal="representative", seed=seed).rows
                batches.append(_mean_cosine(x, picks))
                by_class = order[np.argsort(labels[order], kind="stable")]
                for rows, shares in zip((x[order], x[by_class]), closed, strict=True):
                    own = ss.select(rows, k, goal="representative", seed=seed, one_pass=True)
                    cosine = _mean_cosine(x, own.rows)
                    shares.append((cosine - randoms[-1]) / (batches[-1] - randoms[-1]))
                    errors.append(abs(own.value / (len(x) * (1 + cosine) / 2) - 1))
            means = (f"{np.mean(each):.3f}" for each in (randoms, batches))
            yield [name, k, *means, *map(mean_and_range, closed), f"{max(errors):.2%}"]


def state(args: argparse.Namespace, data: Datasets) -> None:
    """The most that a stream's pickle, which is what a runner stores, has taken so far."""
    counts = [count // args.shrink for count in (100_000, 1_000_000)]
    header = ["goal", *(f"MB up to {count:,} rows" for count in counts), "rows held"]
    show("State at k = 100, 128 dimensions", header, _state(counts))


def _state(counts: list[int]) -> Iterator[list[Any]]:
    for goal in ("representative", "diverse", "best", "sample"):
        scored = {"score_column": "score"} if goal == "best" else {}
        stream, rng = ss.Stream(100, goal=goal, vector="v", **scored), np.random.default_rng(0)
        seen, most, peaks = 0, 0, dict.fromkeys(counts, 0)
        for part in embeddings(counts[-1]):
            for x in np.array_split(part, max(len(part) // 5000, 1)):
                vectors = pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1])
                stream.add(pa.table({"v": vectors, "score": rng.random(len(x))}))
                seen, most = seen + len(x), max(most, len(pickle.dumps(stream)))
                peaks |= {count: most for count in counts if seen <= count}
        held = stream.result().report["rows_held"]
        yield [goal, *(f"{size / 1e6:.1f}" for size in peaks.values()), f"{held:,}"]


def pace(args: argparse.Namespace, data: Datasets) -> None:
    """Rows a second through `Stream.add`, whose workers are threads. The end is timed apart."""
    header = ["job", "rows a second, W = 1", "W = 2", "ratio", "seconds for the end"]
    show("Sieve workers", header, _pace(args, data))


def _pace(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    x = np.load(data.fashion_128(60_000))[: 60_000 // args.shrink]
    reference = x[: len(x) // 6]
    jobs: dict[str, tuple[Array, dict[str, Any]]] = {
        "facility-location, every guess, k = 20": (
            x[: len(x) // 3],
            {"k": 20, "objective": "facility-location", "reference": reference, "polish": False},
        ),
        "log-det, k = 20": (x[: len(x) // 3], {"k": 20, "objective": "log-det"}),
        "feature-based, k = 100": (np.abs(x), {"k": 100, "objective": "feature-based"}),
        "representative, k = 100": (x, {"k": 100, "goal": "representative"}),
    }
    for name, (rows, options) in jobs.items():
        _filled(rows[:2000], options, 1)  # compiles
        seconds: dict[int, list[float]] = {1: [], 2: []}
        for workers in [1, 2] * args.repeat:
            start = time.perf_counter()
            stream = _filled(rows, options, workers)
            seconds[workers].append(time.perf_counter() - start)
        start = time.perf_counter()
        stream.result()
        end = time.perf_counter() - start
        one, two = (len(rows) / np.median(each) for each in seconds.values())
        yield [name, f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}", f"{end:.1f}"]


def _filled(rows: Array, options: dict[str, Any], workers: int) -> ss.Stream:
    stream = ss.Stream(sieve_workers=workers, **options)
    for start in range(0, len(rows), _BATCH_ROWS):
        stream.add(rows[start : start + _BATCH_ROWS])
    return stream
