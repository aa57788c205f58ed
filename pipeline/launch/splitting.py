"""Runs a split of some files as a Beam pipeline, writes its output, and builds its report.

The command `split` calls `run_split`, and so does `subsieve.split` when it is given paths.
"""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from subsieve.beam.sources.file_shards import ReadShards, file_and_row
from subsieve.beam.stages.split import findings_in, split_from
from subsieve.command.launch.destination import destination_of
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.handover import Handover
from subsieve.command.launch.part_writing import finish_parts, prepare_folder, write_parts
from subsieve.command.launch.running import finished_pipeline
from subsieve.command.launch.wiring import check_handover, hand_over_bad_rows, prepared
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.publishing import Outputs
from subsieve.errors import InputError
from subsieve.present.html.split_page import ShownRows
from subsieve.report.split.builder import split_report


def run_split(
    file_job: FileJob, beam_flags: Sequence[str], path: str, outputs: Outputs
) -> tuple[dict[str, Any], ShownRows]:
    """Split the input, and write all its rows with their parts to `path`, through `outputs`.

    Returns:
        The report, and the contents of the rows that the report points to.
    """
    if not file_job.shards:
        raise InputError("the input has no rows to split")
    destination, folders = destination_of(file_job, path, outputs, all_gains=False), []
    if destination.folder:
        subfolders = prepare_folder(destination.folder, file_job.job.splitting.names)
        folders = [destination.folder, *subfolders]

    def wire(pipeline: beam.Pipeline, job_on_workers: FileJob, out: Handover) -> None:
        _wire(pipeline, job_on_workers, out, destination)

    with finished_pipeline(file_job, beam_flags, wire, folders, outputs, path) as (_, out):
        if not any(out.get("reached")):
            raise out.out_of_reach()
        (findings,) = out.get("findings")
        report = split_report(file_job.job, findings, file_job.source.paths)
        finish_parts(destination, out, report["rows"], outputs, path)
        shown = {
            (file_job.source.paths[file], row): table.slice(index, 1)
            for positions, table in out.get("shown")
            for index, (file, row) in enumerate(zip(*file_and_row(positions), strict=True))
        }
    return report, shown


def _wire(
    pipeline: beam.Pipeline, file_job: FileJob, out: Handover, destination: FetchDestination
) -> None:
    """Add all the steps of a split of files to `pipeline`. They leave their results in `out`."""
    check_handover(pipeline, out)
    shards = prepared(pipeline | ReadShards(file_job.shards), file_job)
    flow = split_from(shards, file_job.job, file_job.source.rows, uniform=True)
    findings = findings_in(flow)
    findings | "HandOverFindings" >> beam.Map(lambda found: out.put("findings", "", found))
    hand_over_bad_rows(flow["rejected"], out, "HandOverBadRows")
    again = pipeline | "ReadAgain" >> ReadShards(file_job.shards)
    write_parts(again, flow["results"], findings, file_job, destination, out)
