"""Budgets, quotas and --like: beside the peers, and beside runs without them."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import subsieve
from benchmarks.contenders import Array, read
from benchmarks.datasets import Datasets
from benchmarks.processes import Call, Cost, Subsieve, in_turns, measure, show

_LONG = 30  # seconds: a longer call runs once


def run(args: argparse.Namespace, data: Datasets) -> None:
    show("Budgeted coverage", ["rows", "instances", "mean share", "least share"], _coverage())
    show("Beside the peers", ["job", "tool", "seconds", "value"], _peers(args, data))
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
    args: argparse.Namespace, peer: str, given: Mapping[str, Any], **options: Any
) -> dict[str, Cost]:
    """`select` with further options, beside a peer."""
    ours = Call.of(args, "subsieve", {**given, **options})
    return in_turns({"subsieve": ours, peer: Call.of(args, peer, given)}, args.repeat, _LONG)


def _peers(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    def lines(job: str, f: Callable[[Array], float], race: Mapping[str, Cost]) -> Any:
        for name, cost in race.items():
            value = "" if cost.failure else f"{f(cost.result['picks']):,.2f}"
            yield [job, name, cost.time(2), value]

    pixels = read(data.fashion(70_000, raw=True))
    costs = (pixels > 0).sum(axis=1) / 400 * np.random.default_rng(0).lognormal(0, 0.3, len(pixels))

    def stocked(picks: Array) -> float:
        assert costs[picks].sum() <= 100 + 1e-9
        return float(np.sqrt(pixels[picks].sum(axis=0, dtype=np.float64)).sum())

    for rows in (5000, 70_000):
        given = {"x": pixels[:rows], "costs": costs[:rows], "budget": 100}
        race = _race(args, "apricot", given, objective="feature-based")
        yield from lines(f"feature-based, {rows:,} rows, a budget of 100", stocked, race)
    x, like = np.split(np.load(data.fashion_128(70_000)), [60_000])
    for asked, k in ((20, 100), (500, 1000)):

        def targeted(picks: Array, like: Array = like[:asked]) -> float:
            similar = (1 + x[picks].astype(np.float64) @ like.T) / 2
            return float(similar.max(axis=0).sum() + similar.max(axis=1).sum())

        race = _race(args, "submodlib", {"x": x, "like": like[:asked], "k": k})
        yield from lines(f"targeted, like {asked} rows, k = {k:,}", targeted, race)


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
