"""A tenth of ten million rows, beside a tenth of one million."""

import argparse

from benchmarks.datasets import Datasets
from benchmarks.large_k import on_mixture, qualities
from benchmarks.processes import interleaved, show

_SPELL = 90  # seconds of the long run between two short ones


def run(args: argparse.Namespace, data: Datasets) -> None:
    small, large = (on_mixture(args, data, rows, rows // 10) for rows in (10**6, 10**7))
    long, short = interleaved(large.command, small.command, _SPELL)
    if failure := long.failure or short.failure:
        raise SystemExit(failure)
    table = [
        [
            f"{ours.report['rows']:,}",
            f"{cost.seconds:.1f}",
            f"{cost.seconds / short.seconds:.1f}",
            f"{cost.gigabytes:.2f}",
            f"{cost.gigabytes / short.gigabytes:.2f}",
            *qualities(ours),
        ]
        for ours, cost in ((small, short), (large, long))
    ]
    header = ["rows", "seconds", "× time", "peak GB", "× memory", "mean cosine", "random rows"]
    show("A tenth of the mixture", header, table)
