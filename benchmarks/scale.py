"""Time and memory as the data and k grow, against the cost of reading the file."""

import argparse
import sys
from typing import Any

from benchmarks.datasets import Datasets
from benchmarks.processes import Subsieve, flags_for, measure, show, subsieve_in

_LONG = 15  # seconds: a longer job runs once
_SCAN = """
import sys, pyarrow.parquet as pq
for batch in pq.ParquetFile(sys.argv[1]).iter_batches(): pass
"""
_SCAN_CSV = """
import sys, pyarrow.csv
for batch in pyarrow.csv.open_csv(sys.argv[1]): pass
"""


def run(args: argparse.Namespace, data: Datasets) -> None:
    def ours(source: Any, flags: str) -> Subsieve:
        return Subsieve(source, flags, args.work / "ours")

    million, location = data.mixture(10**6), flags_for("facility-location", 100)
    one_group, csv = data.mixture(10**6, layout="one-group"), data.mixture(10**6, layout="csv")
    cut, cover = "--k 100 --objective max-cut", "--k 100 --objective coverage"
    # Each job, and the index of the one that it is compared with.
    jobs: list[tuple[str, Subsieve | list[Any], int | None]] = [
        ("pyarrow scan, 1,000,000 × 128", [sys.executable, "-c", _SCAN, million], None),
        ("graph-cut, 1,000,000 × 128", ours(million, "--k 100"), 0),
        ("graph-cut, 10,000,000 × 128", ours(data.mixture(10**7), "--k 100"), 1),
        ("graph-cut, 1,000,000 × 128, k = 10,000", ours(million, "--k 10000"), 1),
        ("pyarrow scan, one row group", [sys.executable, "-c", _SCAN, one_group], None),
        ("graph-cut, one row group", ours(one_group, "--k 100"), 4),
        ("pyarrow scan, CSV", [sys.executable, "-c", _SCAN_CSV, csv], None),
        ("graph-cut, CSV", ours(csv, "--k 100"), 6),
        ("facility-location, 20,000 × 784", ours(data.fashion(20_000), location), None),
        ("facility-location, 70,000 × 784", ours(data.fashion(70_000), location), 8),
        ("max-cut, 1,000,000 edges", ours(data.edges(10**6), cut), None),
        ("max-cut, 10,000,000 edges", ours(data.edges(10**7), cut), 10),
        ("coverage, 100,000 rows", ours(data.item_lists(10**5), cover), None),
        ("coverage, 1,000,000 rows", ours(data.item_lists(10**6), cover), 12),
    ]
    commands: dict[Any, list[Any]] = {}
    for i, (_, job, _) in enumerate(jobs):
        commands[i] = job.command if isinstance(job, Subsieve) else job
        if args.other and isinstance(job, Subsieve):
            commands[i, "other"] = subsieve_in(args.other, job.arguments)
    costs = measure(commands, args.repeat, _LONG)
    table = []
    for i, (name, _, base) in enumerate(jobs):
        own, ratios = costs[i], ["", "", ""]
        if base is not None:
            time, memory = own.seconds / costs[base].seconds, own.gigabytes / costs[base].gigabytes
            ratios = [f"row {base + 1}", f"{time:.1f}", f"{memory:.2f}"]
        if args.other:
            other = costs.get((i, "other"))
            ratios.append(other.failure or own.over(other) if other else "")
        table.append([i + 1, name, own.time(), f"{own.gigabytes:.2f}", *ratios])
    header = ["", "job", "seconds", "peak GB", "against", "× time", "× memory"]
    show("Scale", header + ["× other's time"] * bool(args.other), table)
