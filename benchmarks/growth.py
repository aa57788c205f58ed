"""A tenth of ten million rows, beside a tenth of one million."""

import argparse
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.judge import mean_cosine
from benchmarks.processes import Subsieve, interleaved, show

_JUDGED_ROWS = 20_000
_SPELL = 90  # seconds of the long run between two short ones


def run(args: argparse.Namespace, data: Datasets) -> None:
    small, large = (_on_mixture(args, data, rows) for rows in (10**6, 10**7))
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
            *_qualities(ours),
        ]
        for ours, cost in ((small, short), (large, long))
    ]
    header = ["rows", "seconds", "× time", "peak GB", "× memory", "mean cosine", "random rows"]
    show("A tenth of the mixture", header, table)


def _on_mixture(args: argparse.Namespace, data: Datasets, rows: int) -> Subsieve:
    k = rows // 10
    flags = f"--k {k} --objective facility-location --partitions auto"
    return Subsieve(data.many_clusters(rows), flags, args.work / f"k{k}", as_folder=True)


def _qualities(ours: Subsieve) -> list[str]:
    """The mean cosine of a run's picks from a mixture, and that of as many random rows."""
    source, rng = pq.ParquetFile(ours.source), np.random.default_rng(0)
    judged = _vectors(next(source.iter_batches(_JUDGED_ROWS)))
    share = ours.report["size"] / ours.report["rows"]
    batches = source.iter_batches(100_000)
    random = np.concatenate([_vectors(b.filter(rng.random(len(b)) < share)) for b in batches])
    picks = _vectors(pq.read_table(ours.output))
    return [f"{mean_cosine(judged, each):.4f}" for each in (picks, random)]


def _vectors(table: Any) -> Array:
    return np.asarray(pc.list_flatten(table["vector"])).reshape(len(table), -1)
