"""Gap closed on other orders, other k and other data, and the figures that the report certifies."""

import argparse
from collections.abc import Iterator
from typing import Any

import subsieve
from benchmarks import contenders
from benchmarks.datasets import Datasets, digits, unit
from benchmarks.judge import Judge
from benchmarks.processes import Subsieve, flags_for, once, show

OBJECTIVES = ("graph-cut", "facility-location", "feature-based")


def run(args: argparse.Namespace, data: Datasets) -> None:
    show(
        "Gap closed, worst of three seeds (one at k = 1,000)",
        ["data", "k", *OBJECTIVES],
        _gaps(data),
    )
    header = [
        "objective",
        "rows",
        "gap closed",
        "value error",
        "certified",
        "sieves alone",
        "shuffled",
    ]
    show("The report on Fashion-MNIST", header, _reports(args, data))
    if args.graphs:
        show(
            "max-cut",
            ["graph", "k", "effort", "value", "sieves alone", "upper bound"],
            _graphs(args),
        )


def _gaps(data: Datasets) -> Iterator[list[Any]]:
    """In memory, which gives the picks of the pipeline."""
    sets = {
        f"Fashion-MNIST, 20,000 rows, {variant}": contenders.read(
            data.fashion(20_000, True, variant)
        )
        for variant in ("plain", "sorted", "near-duplicates", "mostly-copies")
    }
    sets["Gaussian mixture, 20,000 × 128"] = contenders.read(
        data.mixture(20_000, layout="non-negative")
    )
    sets["UCI digits, 1,797 × 64"] = digits()
    for name, raw in sets.items():
        for k in (10, 100, 1000) if len(raw) > 2000 else (10, 100):
            gaps = []
            for objective in OBJECTIVES:
                x = raw if objective == "feature-based" else unit(raw)
                spelled = (
                    objective if objective == "feature-based" else f"{objective}(similarity=dot)"
                )
                judge = Judge(objective, x, k)
                picks = (
                    subsieve.select(x, k, spelled, seed=seed).indices
                    for seed in range(3 if k < 1000 else 1)
                )
                gaps.append(f"{min(judge.gap_closed(judge.value(each)) for each in picks):.3f}")
            yield [name, k, *gaps]


def _reports(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    for objective, rows in zip(OBJECTIVES, (70_000, 20_000, 70_000), strict=True):
        source = data.fashion(rows, raw=objective == "feature-based")
        ours = Subsieve(source, flags_for(objective, 100), args.work / "ours")
        report, judge = _finished(ours), Judge(objective, contenders.read(source), 100)
        value = judge.value(ours.picks)
        yield [
            objective,
            f"{rows:,}",
            f"{judge.gap_closed(value):.3f}",
            f"{abs(report['value'] / value - 1):.0e}",
            f"{report['value'] / report['upper_bound']:.3f}",
            "" if report["sieve_value"] is None else f"{report['sieve_value'] / judge.greedy:.3f}",
            f"{report['rows_shuffled'] / rows:.3f}",
        ]


def _graphs(args: argparse.Namespace) -> Iterator[list[Any]]:
    for name, k, effort in (("ca-GrQc", 100, 1), ("G14", 400, 1), ("G14", 400, 4)):
        flags = f"--k {k} --objective max-cut --effort {effort}"
        report = _finished(Subsieve(args.graphs / f"{name}.txt", flags, args.work / "ours"))
        figures = (report[key] for key in ("value", "sieve_value", "upper_bound"))
        yield [
            name,
            k,
            effort,
            *("" if figure is None else f"{figure:,.0f}" for figure in figures),
        ]


def _finished(ours: Subsieve) -> Any:
    if failure := once(ours.command).failure:
        raise SystemExit(failure)
    return ours.report
