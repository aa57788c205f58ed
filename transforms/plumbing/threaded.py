"""A DoFn that works on several elements at once, since an engine may give it only one thread."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from subsieve.base import progress
from subsieve.base.threads import InFlight, single_blas
from subsieve.beam.plumbing.stage import StageFn


class ThreadedFn(StageFn):
    """For the global window. What a task gives comes out at a later element or the bundle's end."""

    def start_bundle(self) -> None:
        self.running: InFlight[list[Any]] = InFlight()

    def submit(self, activity: str, rows: int, task: Callable[[], Iterable[Any]]) -> Iterator[Any]:
        def run() -> list[Any]:
            with single_blas(), progress.muted():
                outputs = list(task())
            progress.report(activity, rows)
            return outputs

        for outputs in self.running.add(run):
            yield from outputs

    def finish_bundle(self) -> Iterator[Any]:
        for outputs in self.running.finish():
            yield from at_the_end(outputs)


def at_the_end(outputs: Iterable[Any]) -> Iterator[Any]:
    """Outputs as `finish_bundle` must give them."""
    for each in outputs:
        if isinstance(each, beam.pvalue.TaggedOutput):
            yield beam.pvalue.TaggedOutput(each.tag, GlobalWindows.windowed_value(each.value))
        else:
            yield GlobalWindows.windowed_value(each)
