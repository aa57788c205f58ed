"""Pick a training set with five rows of each digit.

python examples/per_class.py examples/digits.csv OUTPUT_PREFIX [Beam flags]
"""

import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve import FacilityLocation
from subsieve.beam import SelectSubsetPerKey


def by_digit(line: str) -> tuple[int, beam.Row]:
    number, digit, *pixels = line.split(",")
    return int(digit), beam.Row(id=int(number), pixels=[float(value) for value in pixels])


def main(source: str, prefix: str, *beam_flags: str) -> None:
    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        (
            pipeline
            | beam.io.ReadFromText(source, skip_header_lines=1)
            | beam.Map(by_digit)
            | SelectSubsetPerKey(5, FacilityLocation(), vector="pixels", id_column="id")
            | beam.MapTuple(lambda digit, row: f"{digit},{row.id}")
            | beam.io.WriteToText(prefix, ".csv", shard_name_template="", header="digit,id")
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
