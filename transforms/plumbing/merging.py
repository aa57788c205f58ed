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
    """Combine (group, value) pairs with the CombineFn `combine`, into one pair for each group.

    If the job has neither groups nor windows, the result has one pair even when there are no
    values, so that an empty input still gets a report.
    """
    declare_type(tuple[str, Any], values)
    merged = values | "Merge" >> beam.CombinePerKey(combine)
    if job.search.grouped or is_windowed(values):
        return merged
    once = values.pipeline | "Once" >> beam.Impulse()
    return once | "OneGroup" >> beam.FlatMap(_or_empty_value, beam.pvalue.AsIter(merged), combine)


def _or_empty_value(_: bytes, merged: Iterable[Any], combine: Any) -> list[tuple[str, Any]]:
    """Return the (group name, value) pairs in `merged`, or a default pair if there are none.

    The default pair has the name "" and the result of the CombineFn `combine` on no input. `_` is
    the dummy element that triggers the call.
    """
    return list(merged) or [(UNGROUPED, combine.apply([]))]


def merge_by_group(values: beam.PCollection, empty: Any, label: str = "Merge") -> beam.PCollection:
    """Merge (group, value) pairs with the values' `merge` method, into one pair for each group.

    Merging starts from the value `empty`. A group that has no values gets no pair.
    """
    declare_type(tuple[str, Any], values)
    return values | label >> beam.CombinePerKey(Merge(empty))
