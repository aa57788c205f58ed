"""The 20 themes of each hour of a stream of messages, and how many messages each stands for.

python examples/windowed_stream.py examples/tickets.csv message [THEMES]

A TestStream plays the file over three hours, where a real job would read Kafka or Pub/Sub.
It needs the extra `text`.
"""

import csv
import sys
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream

from subsieve.beam import SelectSubset

HOUR, HOURS, STEP = 3600, 3, 1200  # seconds


def play(source: str) -> TestStream:
    with open(source, encoding="utf-8", newline="") as file:
        messages = list(csv.DictReader(file))
    stream, steps = TestStream(), HOURS * HOUR // STEP
    for i in range(steps):
        part = messages[len(messages) * i // steps : len(messages) * (i + 1) // steps]
        stream.advance_watermark_to(i * STEP).add_elements(part, event_timestamp=i * STEP)
    return stream.advance_watermark_to_infinity()


def show(theme: tuple[int, Any], column: str, window: Any = beam.DoFn.WindowParam) -> None:
    weight, row = theme
    print(f"hour {int(window.start) // HOUR}: {weight:5} like {row[column]!r}")


def main(source: str, column: str, themes: str = "20") -> None:
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
    with beam.Pipeline(options=options) as pipeline:
        picks = (
            pipeline
            | play(source)
            | beam.WindowInto(beam.window.FixedWindows(HOUR))
            | SelectSubset(int(themes), goal="representative", text=column, one_pass=True)
        )
        picks.weighted | beam.Map(show, column)


if __name__ == "__main__":
    main(*sys.argv[1:])
