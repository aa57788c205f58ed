"""Many groups, one pass and log-det, beside another checkout if --other names one."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, measure, show, within

GROUPED = "--k 3 --objective facility-location --group-by group"
_PATIENCE = 100  # seconds, for the other checkout
_LONG = 30  # seconds: a longer job runs once


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["job", "seconds", "peak GB", "value"]
    header += ["other's seconds", "other's value"] if args.other else []
    show("Groups, one pass and log-det", header, _rows(args, data))


def _rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    rows, reference = data.many_clusters(100_000), data.many_clusters(10_000)
    jobs = {
        "facility-location, 500 groups of 20 rows, k = 3": (data.groups(500), GROUPED),
        "one pass, facility-location, 100,000 × 128, k = 100, a reference of 10,000": (
            rows,
            f"--k 100 --objective facility-location --one-pass --reference {reference}",
        ),
        "one pass, feature-based, 70,000 × 784, k = 100": (
            data.fashion(70_000),
            "--k 100 --objective feature-based --one-pass",
        ),
        "one pass, feature-based, sparse 1,187 × 25,638, k = 1,000": (
            data.documents(1187, 25_638),
            "--k 1000 --objective feature-based --one-pass",
        ),
        "log-det, 100,000 × 128, k = 1,000": (rows, "--k 1000 --objective log-det"),
    }
    for name, (source, flags) in jobs.items():
        ours, other = (Subsieve(source, flags, args.work / n) for n in ("ours", "other"))
        commands = {ours: ours.command}
        if args.other:
            commands[other] = within(
                args.other, ["timeout", "-s", "KILL", _PATIENCE, *other.command]
            )
        costs = measure(commands, args.repeat, _LONG)
        own = costs.pop(ours)
        row = [name, own.failure or f"{own.seconds:.1f}", f"{own.gigabytes:.2f}"]
        row.append("" if own.failure else f"{ours.report['value']:,.1f}")
        for cost in costs.values():
            if cost.failure:
                row += f"stopped at {cost.seconds:.0f}", ""
            else:
                row += f"{cost.seconds:.1f}", f"{other.report['value']:,.1f}"
        yield row
