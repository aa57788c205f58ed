"""Many groups, one pass and log-det, beside another checkout if --other names one."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, measure, show

GROUPED = "--k 3 --objective facility-location --group-by group"
_LONG = 30  # seconds: a longer job runs once


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["job", "seconds", "peak GB", "value"]
    header += ["other's seconds", "other's peak GB", "other's value"] if args.other else []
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
        runs = [Subsieve(source, flags, args.work / "ours")]
        if args.other:
            runs.append(Subsieve(source, flags, args.work / "other", checkout=args.other))
        row = [name]
        for own, cost in measure({own: own.command for own in runs}, args.repeat, _LONG).items():
            value = "" if cost.failure else f"{own.report['value']:,.1f}"
            row += cost.time(), f"{cost.gigabytes:.2f}", value
        yield row
