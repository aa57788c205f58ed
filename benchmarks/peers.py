"""subsieve beside apricot, submodlib, numpy greedy and random rows, each as a whole process."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import contenders
from benchmarks.datasets import Datasets
from benchmarks.judge import Judge
from benchmarks.processes import Subsieve, flags_for, measure, show

JOBS = (("graph-cut", 20_000), ("facility-location", 20_000), ("feature-based", 70_000))
K = 100
EFFORTS = (2, 4)


def run(args: argparse.Namespace, data: Datasets) -> None:
    points: dict[str, list[tuple[str, float, float]]] = {}
    for objective, rows in (job for job in JOBS if args.objective in (None, job[0])):
        source = data.fashion(rows, raw=objective == "feature-based")
        flags = {"subsieve": ""}
        if objective == "facility-location":
            flags |= {f"subsieve --effort {effort}": f" --effort {effort}" for effort in EFFORTS}
        ours = {
            name: Subsieve(source, flags_for(objective, K) + more, args.work / f"ours{i}")
            for i, (name, more) in enumerate(flags.items())
        }
        commands = {name: each.command for name, each in ours.items()}
        for name in contenders.CONTENDERS:
            python = (
                args.peers_python if name.startswith(("apricot", "submodlib")) else sys.executable
            )
            picks = args.work / f"{name}.npy"
            commands[name] = [python, contenders.__file__, name, objective, K, source, picks]
        costs = measure(commands, args.repeat)

        judge, table = Judge(objective, contenders.read(source), K), []
        for name, cost in costs.items():
            spent = [name, f"{cost.seconds:.1f}", f"{cost.seconds / costs['subsieve'].seconds:.1f}"]
            spent.append(f"{cost.gigabytes:.1f}")
            if cost.failure:
                table.append([*spent, f"failed: {cost.failure}", "", ""])
                continue
            value = judge.value(
                ours[name].picks if name in ours else np.load(args.work / f"{name}.npy")
            )
            gap = judge.gap_closed(value)
            table.append([*spent, f"{value:,.1f}", f"{value / judge.greedy:.4f}", f"{gap:.3f}"])
            points.setdefault(objective, []).append((name, cost.seconds, gap))
        header = ["tool", "seconds", "× our time", "peak GB", "value", "of greedy", "gap closed"]
        show(f"{objective}, {rows:,} rows", header, table)
    if args.plot:
        plot(points, args.plot)


def plot(points: dict[str, list[tuple[str, float, float]]], path: Path) -> None:
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(
        1, len(points), figsize=(12, 4.2), sharex=True, sharey=True, squeeze=False
    )
    panels = panels[0]
    styles: dict[str, Any] = {
        "apricot": ("s", "#d95f02"),
        "apricot partial_fit": ("D", "#e6ab02"),
        "submodlib": ("^", "#7570b3"),
        "plain numpy greedy": ("x", "#555555"),
        "tuned numpy greedy": ("+", "#555555"),
        "random rows": (".", "#999999"),
    }
    for panel, (objective, own) in zip(panels, points.items(), strict=True):
        ours = [(seconds, gap) for name, seconds, gap in own if name not in styles]
        panel.plot(
            *zip(*ours, strict=True), "o-", color="#1b6fc2", label="subsieve (--effort 1, 2, 4)"
        )
        for name, seconds, gap in (point for point in own if point[0] in styles):
            panel.plot(seconds, gap, styles[name][0], color=styles[name][1], label=name, ms=8)
        panel.set(title=objective, xscale="log", xlabel="seconds, whole process")
        panel.grid(alpha=0.25)
    panels[0].set_ylabel("gap closed (random 0, greedy 1)")
    labels = {
        label: line
        for panel in panels
        for line, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(labels.values(), labels, loc="lower center", ncols=4, frameon=False)
    figure.tight_layout(rect=(0, 0.12, 1, 1))
    figure.savefig(path, dpi=100)
