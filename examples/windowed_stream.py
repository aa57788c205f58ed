"""Pick three varied rows from each minute of a stream.

python examples/windowed_stream.py examples/digits.csv

A TestStream plays the file at ten rows a second, where a real job would read Kafka or Pub/Sub.
"""

import sys
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream

from subsieve import FeatureBased
from subsieve.beam import SelectSubset


def play(source: str) -> TestStream:
    stream = TestStream()
    lines = Path(source).read_text().splitlines()[1:]
    for second, start in enumerate(range(0, len(lines), 10)):
        cells = [[float(cell) for cell in line.split(",")] for line in lines[start : start + 10]]
        rows = [{"id": int(row[0]), "pixels": row[2:]} for row in cells]
        stream.advance_watermark_to(second).add_elements(rows, event_timestamp=second)
    return stream.advance_watermark_to_infinity()


def show(pick: tuple[int, float, dict[str, Any]], window: Any = beam.DoFn.WindowParam) -> None:
    rank, gain, row = pick
    print(f"minute {int(window.start) // 60}: rank {rank} is id {row['id']}, gain {gain:.1f}")


def main(source: str) -> None:
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
    with beam.Pipeline(options=options) as pipeline:
        picks = (
            pipeline
            | play(source)
            | beam.WindowInto(beam.window.FixedWindows(60))
            | SelectSubset(3, FeatureBased(), vector="pixels", one_pass=True)
        )
        picks.ranked | beam.Map(show)


if __name__ == "__main__":
    main(*sys.argv[1:])
