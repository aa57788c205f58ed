"""Budgets, quotas, --like and de-duplication: beside the peers, and beside runs without them."""

import argparse
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import subsieve
from benchmarks import limited_peers
from benchmarks.contenders import Array, read
from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, measure, show


def run(args: argparse.Namespace, data: Datasets) -> None:
    show("Budgeted coverage", ["rows", "instances", "mean share", "least share"], _coverage())
    show("Beside the peers", ["job", "tool", "seconds", "value"], _peers(args, data))
    header = ["tool", "seconds", "peak GB", "copies dropped, %", "originals lost"]
    show("De-duplication", header, _duplicates(args, data))
    header = ["job", "seconds", "with a budget", "with a balance", "with a budget for k"]
    show("What a limit costs", header, _overhead(args, data))


def _coverage() -> Iterator[list[Any]]:
    for rows in (200, 400):
        shares = []
        for rng in map(np.random.default_rng, range(10)):
            holds = rng.random((rows, rows)) < rng.uniform(2, 12, (rows, 1)) / rows
            costs = (holds.sum(axis=1) * rng.lognormal(sigma=0.4, size=rows)).round() + 1
            limits = [
                LinearConstraint(np.hstack([holds.T * 1, -np.eye(rows)]), 0),
                LinearConstraint(np.append(costs, np.zeros(rows)), ub=rows / 4),
            ]
            worth = np.repeat([0, 1], rows)
            exact = milp(-worth, constraints=limits, integrality=1 - worth, bounds=Bounds(0, 1))
            table = {"items": [list(map(str, np.flatnonzero(r))) for r in holds], "cost": costs}
            picked = subsieve.select(table, None, "coverage", budget=rows / 4, cost_column="cost")
            shares.append(picked.value / -exact.fun)
        yield [rows, len(shares), f"{np.mean(shares):.3f}", f"{min(shares):.3f}"]


def _race(
    args: argparse.Namespace, names: Sequence[str], **given: Any
) -> Iterator[tuple[str, float, Array]]:
    """Each way's median seconds, taken in turns, and its picks. A slow one runs once."""
    np.savez(args.work / "given.npz", **given)
    times: dict[str, list[float]] = {name: [] for name in names}
    for name in (name for _ in range(args.repeat) for name in names):
        if max(times[name], default=0) < 30:
            python = sys.executable if name.startswith("subsieve") else args.peers_python
            files = args.work / "given.npz", args.work / f"{name}.npy"
            words = [python, limited_peers.__file__, name, *files]
            times[name].append(float(subprocess.check_output(list(map(str, words)))))
    for name in names:
        yield (
            name.partition(",")[0],
            statistics.median(times[name]),
            np.load(args.work / f"{name}.npy"),
        )


def _peers(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    def lines(job: str, names: Sequence[str], f: Callable[[Array], float], **given: Any) -> Any:
        for name, seconds, picks in _race(args, names, **given):
            yield [job, name, f"{seconds:.2f}", f"{f(picks):,.2f}"]

    pixels = read(data.fashion(70_000, raw=True))
    costs = (pixels > 0).sum(axis=1) / 400 * np.random.default_rng(0).lognormal(0, 0.3, len(pixels))

    def stocked(picks: Array) -> float:
        assert costs[picks].sum() <= 100 + 1e-9
        return float(np.sqrt(pixels[picks].sum(axis=0, dtype=np.float64)).sum())

    for rows in (5000, 70_000):
        job, names = (
            f"feature-based, {rows:,} rows, a budget of 100",
            ["subsieve, costs", "apricot"],
        )
        yield from lines(job, names, stocked, x=pixels[:rows], costs=costs[:rows], limit=100)
    x, like = np.split(np.load(data.fashion_128(70_000)), [60_000])
    for asked, k in ((20, 100), (500, 1000)):

        def targeted(picks: Array, like: Array = like[:asked]) -> float:
            similar = (1 + x[picks].astype(np.float64) @ like.T) / 2
            return float(similar.max(axis=0).sum() + similar.max(axis=1).sum())

        job, names = f"targeted, like {asked} rows, k = {k:,}", ["subsieve, targeted", "submodlib"]
        yield from lines(job, names, targeted, x=x, like=like[:asked], limit=k)


def _duplicates(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    source = data.planted_copies(10**6)
    x = read(source)

    def judged(kept: Array) -> list[str]:
        originals = np.count_nonzero(kept < len(x) // 2)
        return [
            f"{100 - 200 * (len(kept) - originals) / len(x):.3f}",
            f"{len(x) // 2 - originals:,}",
        ]

    for name, seconds, kept in _race(
        args, ["subsieve, duplicates", "SemDeDup's method"], x=x, limit=0.95
    ):
        yield [f"{name}, in memory", f"{seconds:.1f}", "", *judged(kept)]
    ours = Subsieve(source, "--max-similarity 0.95", args.work / "ours", as_folder=True)
    cost = measure({0: ours.command}, 1)[0]
    yield [
        "subsieve, the command",
        f"{cost.seconds:.1f}",
        f"{cost.gigabytes:.2f}",
        *judged(ours.picks),
    ]


def _overhead(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    source = data.with_tokens(10**6)
    for name, flags, k in (
        ("graph-cut", "", 100),
        ("graph-cut", "", 10_000),
        ("representative", "--goal representative", 1000),
        ("representative", "--goal representative", 100_000),
    ):
        costs = np.sort(data.tokens(10**6))
        limits = [
            f"--k {k}",
            f"--k {k} --cost-column tokens --budget {k * costs.mean() / 2}",
            f"--k {k} --balance language",
            f"--cost-column tokens --budget {costs[:k].sum()}",
        ]
        runs = [Subsieve(source, f"{flags} {each}", args.work / "ours", True) for each in limits]
        plain, *others = measure(
            dict(enumerate(r.command for r in runs)), args.repeat if not flags else 1
        ).values()
        ratios = [each.failure or f"{each.seconds / plain.seconds:.2f}×" for each in others]
        yield [f"{name}, k = {k:,}", f"{plain.seconds:.1f}", *ratios]
