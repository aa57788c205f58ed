"""One pass: its quality beside batch, the size of its state, and its pace with more workers."""

import argparse
import multiprocessing
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa

import subsieve as ss
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, embeddings, unit
from benchmarks.goals.common import SEEDS, embedded, mean_and_range, nearest, raw_table
from benchmarks.processes import show
from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.plan.options import KEYWORDS
from subsieve.plan.planning import plan_job
from subsieve.routes.one_pass import OnePass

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
    """Rows a second through the sieves, without the final step.

    Threads are those of `Stream`. Processes each run one worker, as keys do, without a runner.
    """
    header = ["job", "rows", "W = 1", "W = 2, threads", "W = 2, processes"]
    show("Rows a second", header, _pace(args, data))


def _pace(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    x = np.load(data.fashion_128(60_000))[: 60_000 // args.shrink]
    every_guess = {"objective": "facility-location", "reference": x[-2000:], "polish": False}
    jobs: dict[str, tuple[Array, dict[str, Any]]] = {
        "facility-location, every guess, k = 20": (x[: len(x) // 6], {"k": 20, **every_guess}),
        "log-det, k = 20": (x[: len(x) // 20], {"k": 20, "objective": "log-det"}),
        "feature-based, k = 100": (abs(x[: len(x) // 3]), {"k": 100, "objective": "feature-based"}),
        "representative, k = 100": (x, {"k": 100, "goal": "representative"}),
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, (rows, options) in jobs.items():
            _in_threads(rows[:1000], options, 1)  # compiles
            _in_processes(rows[:1000], options, pool)
            runs = [
                [
                    *(_in_threads(rows, options, w) for w in (1, 2)),
                    _in_processes(rows, options, pool),
                ]
                for _ in range(args.repeat)
            ]
            one, *two = len(rows) / np.median(runs, axis=0)
            yield [
                name,
                f"{len(rows):,}",
                f"{one:,.0f}",
                *(f"{n:,.0f} ({n / one:.2f}×)" for n in two),
            ]


def _in_threads(rows: Array, options: dict[str, Any], workers: int) -> float:
    stream, start = ss.Stream(sieve_workers=workers, **options), time.perf_counter()
    for first in range(0, len(rows), _BATCH_ROWS):
        stream.add(rows[first : first + _BATCH_ROWS])
    return time.perf_counter() - start


def _in_processes(rows: Array, options: dict[str, Any], pool: ProcessPoolExecutor) -> float:
    own = {name: value for name, value in options.items() if name in KEYWORDS}
    job = plan_job(
        options["k"], options.get("objective"), own | {"one_pass": True, "sieve_workers": 2}
    )
    job = with_sides_in_memory(job, reference=options.get("reference"))
    stream, start = OnePass(job), time.perf_counter()
    with single_blas():
        loaded = LoadedInput(job, rows)
        admitted = Rows.concat(stream.admit(job, block, loaded.usage) for block in loaded.blocks)
    tasks = [cloudpickle.dumps((worker, job, admitted)) for worker in stream.workers]
    list(pool.map(_take, tasks))
    return time.perf_counter() - start


def _take(task: bytes) -> None:
    worker, job, rows = pickle.loads(task)
    with single_blas():
        worker.take(job, rows)
