"""What each goal's picks are good for, over three seeds."""

import argparse

from benchmarks.datasets import Datasets


def run(args: argparse.Namespace, data: Datasets) -> None:
    from benchmarks.goals import best, bounds, diverse, representative, sample

    for part in (representative, sample, diverse, best, bounds):
        part.run(args, data)
