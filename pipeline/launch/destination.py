"""Decides where the workers put the rows that they fetch, and which columns they parse.

A CSV file stores numbers as text. Its feature columns should come out as numbers in Parquet or
JSON, but unchanged in another CSV file.
"""

import dataclasses
from collections.abc import Mapping

from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.publishing import Outputs
from subsieve.present.encoding import is_folder, picks_format


def destination_of(
    file_job: FileJob, picks: str | None, outputs: Outputs, all_gains: bool
) -> FetchDestination:
    """Return where and in which form the workers deliver a job's picks and assignments.

    Args:
        file_job: The job, whose request may name a path for the assignments.
        picks: The path of --output, or None for CSV on stdout.
        outputs: Stages an output that is a folder, into which the workers write directly.
        all_gains: Whether the gain of every pick is needed even if the picks go to a folder.
    """
    assignments = file_job.request.assignments
    return dataclasses.replace(
        _for_path(file_job, picks, outputs),
        all_gains=all_gains,
        weighted=bool(file_job.job.output.weights),
        assignments=_for_path(file_job, assignments, outputs) if assignments else None,
    )


def _for_path(file_job: FileJob, path: str | None, outputs: Outputs) -> FetchDestination:
    """Return the destination of the rows of one output, whose format follows from its `path`."""
    parsed = _parsed_columns(file_job, picks_format(path))
    return FetchDestination(
        parsed,
        outputs.stage(path) if path and is_folder(path) else None,
        numeric=_numbers_read_as_text(file_job, parsed),
        integers=picks_format(path).startswith("json"),
        features=file_job.source.features,
    )


def _parsed_columns(file_job: FileJob, output_format: str) -> dict[str, str]:
    """Return the columns to parse for the output, each with its form: "number", "vector" or "raw".

    These are the columns that the job reads. CSV output needs none parsed, unless the input has
    decimal commas.
    """
    if not file_job.shards:
        return {}
    commas = any(shard.piece.decimal == "," for shard in file_job.shards)
    return file_job.shards[0].extractor.wanted() if output_format != "csv" or commas else {}


def _numbers_read_as_text(file_job: FileJob, parsed: Mapping[str, str]) -> frozenset[str]:
    """Return the numeric feature columns that the job may read as text.

    It does so for columns that may have missing values or units. The output converts such a column
    to numbers if that loses nothing.
    """
    job = file_job.job
    compares = job.task.space() or job.search.matching
    if not parsed or job.reading.text or job.reading.image or not compares:
        return frozenset()
    features = frozenset(file_job.shards[0].extractor.features())
    if file_job.shards[0].takes_cells or job.search.matching:
        features &= {column.name for column in file_job.source.columns if column.kind == "number"}
    return features
