"""`SplitRows`, which divides a PCollection into parts such as a training set and a test set."""

from collections.abc import Iterator
from typing import Any, Unpack

import apache_beam as beam
import numpy as np

from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.results import AssignedRows
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.beam.sources.elements import ToShards, restore
from subsieve.beam.stages.split import findings_in, split_from
from subsieve.errors import InputError, suggest
from subsieve.plan.split_options import ColumnsLike, PartsLike, SplitOptions, plan_split
from subsieve.report.split.builder import split_report
from subsieve.routes.split.outcome import PART


class _PartCollections(dict[str, beam.PCollection]):
    """What `SplitRows` returns: a PCollection for each part by its name, and two attributes."""

    report: beam.PCollection
    rejected: beam.PCollection

    def __missing__(self, name: Any) -> beam.PCollection:
        if isinstance(name, int) and str(name) in self:  # a fold may be named by its number
            return self[str(name)]
        raise KeyError(f"there is no part {name!r}: {suggest(str(name), self)}")


class SplitRows(Composite):
    """A Beam transform that divides the rows of a PCollection into balanced parts without leaks.

    The input must be bounded and in the global window. It holds dicts, Rows, NamedTuples or Arrow
    batches. The result is a dict from each part's name to a PCollection of that part's rows,
    unchanged and in the same form. The dict also has two attributes, which are PCollections too:

        report: The report, as a single dict.
        rejected: A `BadRow` for each row that was skipped.

    Args:
        parts, folds, keep_together, stratify, options: As for `subsieve.split`.
        skip_bad_rows: Whether to send bad rows to `rejected`. By default one fails the pipeline.

    Example:
        parts = rows | SplitRows({"train": 0.8, "test": 0.2}, keep_together="patient")
        parts["train"] | "WriteTrain" >> beam.io.WriteToText("train")
        parts.report | beam.Map(print)
    """

    def __init__(
        self,
        parts: PartsLike = None,
        *,
        folds: int | None = None,
        keep_together: ColumnsLike = None,
        stratify: ColumnsLike = None,
        skip_bad_rows: bool = False,
        **options: Unpack[SplitOptions],
    ) -> None:
        super().__init__()
        own = {"parts": parts, "folds": folds, "keep_together": keep_together, "stratify": stratify}
        self._job = plan_split({**own, **options}).with_reading(skip_bad_rows=skip_bad_rows)

    def expand(self, rows: beam.PCollection) -> _PartCollections:
        if not rows.is_bounded or is_windowed(rows):
            raise InputError(
                "SplitRows needs a bounded input in the global window, since rows that belong "
                "together could otherwise be in different windows"
            )
        job = self._job
        flow = split_from(rows | ToShards(job), job)
        tags = [f"part{index}" for index in range(len(job.splitting.names))]
        by_part = flow["results"] | "ByPart" >> beam.FlatMap(_by_part).with_outputs(*tags)
        parts = _PartCollections(zip(job.splitting.names, (by_part[t] for t in tags), strict=True))
        for part in parts.values():
            part.element_type = rows.element_type
        parts.report = findings_in(flow) | "Report" >> beam.Map(
            lambda findings: split_report(job, findings, None)
        )
        parts.rejected = flow["rejected"] | "Rejected" >> beam.FlatMap(
            lambda bad: [row for _, row in bad]
        )
        for name in ("report", "rejected"):  # no part's name starts with an underscore
            rows.pipeline.transforms_stack[-1].add_output(getattr(parts, name), f"_{name}")
        return parts


def _by_part(labelled: AssignedRows) -> Iterator[beam.pvalue.TaggedOutput]:
    """Yield a block's rows in the user's own form, each to the output of its part."""
    parts = labelled.rows[PART]
    for index in np.unique(parts).tolist():
        for element in restore(labelled.rows[PAYLOAD].filter(parts == index)):
            yield beam.pvalue.TaggedOutput(f"part{index}", element)
