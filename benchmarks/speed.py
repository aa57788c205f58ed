"""Everyday jobs beside the fastest peers, and beside another checkout if --other names one.

Each function is a part that can run alone, as in `python -m benchmarks speed.small`.
"""

import argparse
import functools
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import DIGITS, Datasets
from benchmarks.judge import mean_cosine
from benchmarks.processes import (
    ROOT,
    Call,
    Cost,
    Subsieve,
    in_turns,
    measure,
    once,
    show,
    subsieve_in,
    super_k_means,
)

_JUDGED_ROWS = 5000
_JOBS = (
    *((10**6, 128, k) for k in (1000, 10_000, 100_000)),
    *((200_000, 768, k) for k in (2000, 20_000)),
)
_TENTH = "--k 10% --goal representative"
_EXAMPLE = "--k 30 --goal representative --columns px*"


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (partitions, command, small, max_similarity, example):
        part(args, data)


def _checkouts(args: argparse.Namespace) -> dict[str, Path]:
    return {"subsieve": ROOT} | ({"other": args.other} if args.other else {})


def _ours_over(costs: Mapping[str, Cost], name: str) -> str:
    return "" if name == "subsieve" else costs["subsieve"].over(costs[name])


def partitions(args: argparse.Namespace, data: Datasets) -> None:
    def rows() -> Iterator[list[Any]]:
        for n, width, k in _JOBS:
            n, k = n // args.shrink, k // args.shrink
            source = data.many_clusters_array(n, width)
            job = {"x": source, "k": k, "objective": "facility-location", "partitions": "auto"}
            calls = {
                name: Call.of(args, "subsieve", job, checkout)
                for name, checkout in _checkouts(args).items()
            }
            calls["SuperKMeans"] = super_k_means(args, source, k)
            costs, x = in_turns(calls, args.repeat), np.load(source, mmap_mode="r")
            for name, cost in costs.items():
                row = [f"{n:,} × {width}", f"{k:,}", name + cost.note, cost.time(2)]
                if cost.failure:
                    yield [*row, "", "", ""]
                    continue
                training = f"{cost.result['training']:.2f}" if "training" in cost.result else ""
                quality = mean_cosine(x[:_JUDGED_ROWS], x[cost.result["picks"]])
                yield [*row, training, _ours_over(costs, name), f"{quality:.4f}"]

    header = ["rows", "k", "tool", "seconds", "of those, training", "our time over it"]
    show('facility-location, partitions="auto", in memory', [*header, "mean cosine"], rows())


def command(args: argparse.Namespace, data: Datasets) -> None:
    n = 10**6 // args.shrink
    runs = {
        name: Subsieve(data.many_clusters(n), _TENTH, args.work / name, True, checkout)
        for name, checkout in _checkouts(args).items()
    }
    x = np.load(data.many_clusters_array(n), mmap_mode="r")
    costs = measure({name: own.command for name, own in runs.items()}, args.repeat, long=120)
    table = []
    for name, cost in costs.items():
        ratio = _ours_over(costs, name)
        memory = ratio and f"{costs['subsieve'].gigabytes / cost.gigabytes:.2f}"
        quality = (
            "" if cost.failure else f"{mean_cosine(x[:_JUDGED_ROWS], x[runs[name].picks]):.4f}"
        )
        table.append([name, cost.time(), ratio, f"{cost.gigabytes:.2f}", memory, quality])
    header = ["tool", "seconds", "our time over it", "peak GB", "our memory over it", "mean cosine"]
    show(f"The command, {_TENTH}, {n:,} × 128", header, table)


def small(args: argparse.Namespace, data: Datasets) -> None:
    rng = np.random.default_rng(0)
    x, scores = rng.normal(size=(200, 384)).astype(np.float32), rng.random(200)
    job = {"x": x, "scores": scores, "k": 10}
    calls = {
        name: Call.of(args, "subsieve", job | {"goal": "best"}, checkout)
        for name, checkout in _checkouts(args).items()
    }
    calls["pyversity's MMR"] = Call.of(args, "pyversity's MMR", job)
    costs, table = in_turns(calls, args.repeat), []
    for name, cost in costs.items():
        if cost.failure:
            table.append([name, cost.time(), "", "", "", ""])
            continue
        picks, value = cost.result["picks"], cost.result.get("value")
        shared = np.isin(picks, costs["subsieve"].result.get("picks", [])).sum()
        spent = f"{1000 * cost.seconds:.2f}", _ours_over(costs, name)
        worth = "" if value is None else f"{value:.6f}", f"{scores[picks].sum():.4f}"
        table.append([name, *spent, *worth, shared])
    header = ["tool", "ms a call", "our time over it", "value", "total score", "picks among ours"]
    show('goal="best", 200 × 384, k = 10, called again and again', header, table)


def max_similarity(args: argparse.Namespace, data: Datasets) -> None:
    n = 20_000 // args.shrink
    source, x = data.many_clusters(n, 1536), np.load(data.many_clusters_array(n, 1536))
    runs = {
        (name, limit): Subsieve(source, _TENTH + limit, args.work / f"{name}{i}", False, checkout)
        for name, checkout in _checkouts(args).items()
        for i, limit in enumerate(("", " --max-similarity 0.95"))
    }
    costs, table = measure({key: own.command for key, own in runs.items()}, args.repeat), []
    for (name, limit), cost in costs.items():
        row, plain = [name + limit, cost.time()], costs[name, ""]
        if cost.failure or plain.failure:
            table.append([*row, "", "", ""])
            continue
        picks = x[runs[name, limit].picks]
        qualities = mean_cosine(x[:_JUDGED_ROWS], picks), np.triu(picks @ picks.T, 1).max()
        table.append(
            [*row, f"{cost.seconds / plain.seconds:.2f}", *(f"{q:.4f}" for q in qualities)]
        )
    header = ["run", "seconds", "× without the limit", "mean cosine", "closest picks' cosine"]
    show(f"The command, {_TENTH}, {n:,} × 1,536", header, table)


def example(args: argparse.Namespace, data: Datasets) -> None:
    """The README's. On the very first run, numba has compiled nothing yet."""

    def run(checkout: Path, cache: Path, first: bool) -> Cost:
        if first:
            shutil.rmtree(cache, ignore_errors=True)
        outputs = f"--output={cache}.csv", f"--report={cache}.html"
        words = subsieve_in(checkout, ["select", DIGITS, *_EXAMPLE.split(), *outputs])
        return once(["env", f"NUMBA_CACHE_DIR={cache}", *words])

    table = []
    for when, first in (("the very first", True), ("a later one", False)):
        runs = {
            name: functools.partial(run, checkout, args.work / f"example-{name}", first)
            for name, checkout in _checkouts(args).items()
        }
        costs = in_turns(runs, args.repeat)
        for name, cost in costs.items():
            ratio = _ours_over(costs, name)
            lag = ratio and f"{costs['subsieve'].seconds - cost.seconds:+.2f}"
            table.append([when, name, cost.time(2), ratio, lag])
    header = ["run", "tool", "seconds", "our time over it", "our seconds more"]
    show("The README's example", header, table)
