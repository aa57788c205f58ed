"""Pick 20 representative rows in the middle of a pipeline.

python examples/etl_step.py examples/digits.csv OUTPUT_PREFIX [Beam flags]
"""

import json
import sys
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve import FacilityLocation
from subsieve.beam import SelectSubset


def parse(line: str) -> dict[str, Any]:
    number, digit, *pixels = line.split(",")
    return {"id": int(number), "digit": int(digit), "pixels": [float(value) for value in pixels]}


def main(source: str, prefix: str, *beam_flags: str) -> None:
    def write(name: str) -> beam.PTransform:
        return beam.io.WriteToText(f"{prefix}-{name}", shard_name_template="")

    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        picks = (
            pipeline
            | beam.io.ReadFromText(source, skip_header_lines=1)
            | beam.Map(parse)
            | SelectSubset(20, FacilityLocation(), vector="pixels", skip_bad_rows=True)
        )
        picks | "Picks" >> beam.Map(json.dumps) | "WritePicks" >> write("picks.jsonl")
        picks.report | "Report" >> beam.Map(json.dumps) | "WriteReport" >> write("report.json")
        picks.rejected | "Rejected" >> beam.Map(str) | "WriteRejected" >> write("rejected.txt")


if __name__ == "__main__":
    main(*sys.argv[1:])
