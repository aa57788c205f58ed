"""What a DoFn needs that keeps something from one element to the next, whatever their windows."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue


def is_windowed(collection: beam.PCollection) -> bool:
    return not isinstance(collection.windowing.windowfn, GlobalWindows)


def in_window(window: Any, outputs: Iterable[Any]) -> Iterator[Any]:
    """Outputs that name their window, as those must that come later than their element."""

    def placed(value: Any) -> WindowedValue:
        if isinstance(window, GlobalWindow):
            return GlobalWindows.windowed_value(value)
        return WindowedValue(value, window.max_timestamp(), (window,))

    for each in outputs:
        if isinstance(each, beam.pvalue.TaggedOutput):
            yield beam.pvalue.TaggedOutput(each.tag, placed(each.value))
        else:
            yield placed(each)


class OneWindowAtATime(beam.DoFn):
    """It ends its bundle where the window changes, so all that it keeps is of one window.

    `process` must begin with `enter`, and `finish_bundle` give its outputs `in_window`.
    """

    window: Any = GlobalWindow()

    def enter(self, window: Any) -> Iterator[Any]:
        if window != self.window:
            yield from self.finish_bundle()
            self.window = window
            self.setup()
            self.start_bundle()
