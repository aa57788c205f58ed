"""Beam combiners for values that have a `merge` method, such as the summaries of blocks of rows."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.shards import UNGROUPED
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.plan.job import Job


class Merge(beam.CombineFn):
    """A CombineFn that reduces values with their `merge` method, starting from the value `empty`.

    `merge` must be associative and commutative. Each value is merged as soon as it arrives, which
    saves memory: given a plain function instead, Beam would buffer ten values at a time.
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
    """Combine (--group-by value, item) pairs per key with the CombineFn `combine`.

    Without --group-by and without Beam windows, the result has one pair even if `values` is empty.
    That ensures that an empty input still gets a report.
    """
    declare_type(tuple[str, Any], values)
    merged = values | "Merge" >> beam.CombinePerKey(combine)
    if job.search.grouped or is_windowed(values):
        return merged
    once = values.pipeline | "Once" >> beam.Impulse()
    return once | "OneGroup" >> beam.FlatMap(_or_empty_value, beam.pvalue.AsIter(merged), combine)


def _or_empty_value(_: bytes, merged: Iterable[Any], combine: Any) -> list[tuple[str, Any]]:
    """Return the output of a CombinePerKey, `merged`, as a list that is never empty.

    If `merged` is empty, the list holds one pair: ("", the result of the CombineFn `combine` on no
    input). That ensures that a job with no input rows still writes a report.
    """
    # `_` is the dummy element that triggers the call.
    return list(merged) or [(UNGROUPED, combine.apply([]))]


def merge_by_group(values: beam.PCollection, empty: Any, label: str = "Merge") -> beam.PCollection:
    """Merge (key, value) pairs with the values' `merge` method, into one pair for each key.

    Merging starts from the value `empty`.
    """
    # The keys are group names. A group that has no values gets no pair.
    declare_type(tuple[str, Any], values)
    return values | label >> beam.CombinePerKey(Merge(empty))
