"""Combining values that know how to `merge`."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.shards import UNGROUPED
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.plan.job import Job


class Merge(beam.CombineFn):
    """Combines values whose `merge` is associative and commutative.

    Each is merged as it comes. Beam would let ten wait for a plain function.
    """

    def __init__(self, empty: Any) -> None:
        super().__init__()
        self.empty = empty

    def create_accumulator(self) -> Any:
        return self.empty

    def add_input(self, accumulator: Any, element: Any) -> Any:
        return accumulator.merge(element)

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        merged = self.empty
        for accumulator in accumulators:
            merged = self.add_input(merged, accumulator)
        return merged

    def extract_output(self, accumulator: Any) -> Any:
        return accumulator


def combine_by_group(job: Job, values: beam.PCollection, combine: Any) -> beam.PCollection:
    """(group, value) in and out. Without groups or windows, even no values give one element."""
    declare(tuple[str, Any], values)
    merged = values | "Merge" >> beam.CombinePerKey(combine)
    if job.search.grouped or is_windowed(values):
        return merged
    once = values.pipeline | "Once" >> beam.Impulse()
    return once | "OneGroup" >> beam.FlatMap(_or_nothing, beam.pvalue.AsIter(merged), combine)


def _or_nothing(_: bytes, merged: Iterable[Any], combine: Any) -> list[tuple[str, Any]]:
    return list(merged) or [(UNGROUPED, combine.apply([]))]


def merge_by_group(values: beam.PCollection, empty: Any, label: str = "Merge") -> beam.PCollection:
    """(group, value) in and out, for the groups that have a value."""
    declare(tuple[str, Any], values)
    return values | label >> beam.CombinePerKey(Merge(empty))
