"""Many groups, one pass and log-det, beside another checkout if --other names one."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, measure, show

_PATIENCE = 100  # seconds, for the other checkout


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["job", "seconds", "peak GB", "value"]
    header += ["other's seconds", "other's value"] if args.other else []
    show("Groups, one pass and log-det", header, _rows(args, data))


def _rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    rows, reference = data.many_clusters(100_000), data.many_clusters(10_000)
    grouped = "--k 3 --objective facility-location --group-by group"
    jobs = {
        "facility-location, 500 groups of 20 rows, k = 3": (data.groups(500), grouped),
        "the same, 10,000 groups": (data.groups(10_000), grouped),
        "the same, 100,000 groups": (data.groups(100_000), grouped),
        "one pass, facility-location, 100,000 × 128, k = 100, a reference of 10,000": (
            rows,
            f"--k 100 --objective facility-location --one-pass --reference {reference}",
        ),
        "one pass, feature-based, 20,000 × 784, k = 100": (
            data.fashion(20_000),
            "--k 100 --objective feature-based --one-pass",
        ),
        "one pass, feature-based, sparse 1,187 × 25,638, k = 1,000": (
            data.documents(1187, 25_638),
            "--k 1000 --objective feature-based --one-pass",
        ),
        "log-det, 100,000 × 128, k = 1,000": (rows, "--k 1000 --objective log-det"),
    }
    for name, (source, flags) in jobs.items():
        ours = Subsieve(source, flags, args.work / "ours")
        cost = measure({0: ours.command}, 1)[0]
        row = [name, cost.failure or f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}"]
        row.append("" if cost.failure else f"{ours.report['value']:,.1f}")
        if args.other and not name.startswith("the same"):
            within = ["env", "-C", args.other, "timeout", "-s", "KILL", _PATIENCE]
            other = measure({0: [*within, *ours.command]}, 1)[0]
            finished = f"{other.seconds:.1f}", f"{ours.report['value']:,.1f}"
            row += (f"stopped at {other.seconds:.0f}", "") if other.failure else finished
        yield row
