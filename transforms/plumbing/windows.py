"""Helpers for DoFns that buffer data between elements, and so must keep Beam's windows apart."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue


def is_windowed(collection: beam.PCollection) -> bool:
    """Return whether a PCollection has windows other than Beam's single global window."""
    return not isinstance(collection.windowing.windowfn, GlobalWindows)


def in_window(window: Any, outputs: Iterable[Any]) -> Iterator[Any]:
    """Yield a DoFn's outputs, tagged or not, with `window` attached to each.

    An output must name its window if it is emitted later than the element that caused it, for
    example from `finish_bundle`.
    """

    def windowed(value: Any) -> WindowedValue:
        if isinstance(window, GlobalWindow):
            return GlobalWindows.windowed_value(value)
        return WindowedValue(value, window.max_timestamp(), (window,))

    for output in outputs:
        if isinstance(output, beam.pvalue.TaggedOutput):
            yield beam.pvalue.TaggedOutput(output.tag, windowed(output.value))
        else:
            yield windowed(output)


class OneWindowAtATime(beam.DoFn):
    """A base class for DoFns that buffer data, which ensures that a buffer never mixes windows.

    A Beam bundle may hold elements of several windows. This DoFn acts as if the bundle ended
    wherever the window changes. A subclass must begin `process` with `yield from
    self.enter(window)`, and must pass the outputs of `finish_bundle` through `in_window`.
    """

    window: Any = GlobalWindow()

    def enter(self, window: Any) -> Iterator[Any]:
        """Switch the DoFn to `window`, the Beam window of the element that it is about to process.

        If the previous element was in another window, first yield the outputs that are still
        buffered for that window, and reset the DoFn.
        """
        if window != self.window:
            yield from self.finish_bundle()
            self.window = window
            self.setup()
            self.start_bundle()
