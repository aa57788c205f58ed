"""Decides where the workers write the picked rows, and which types the output's columns get.

Types matter when the input is CSV, which stores numbers as text. A Parquet or JSON output should
hold the features as real numbers, while a CSV output should keep the original text.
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
    """Return the settings that tell the workers where and in which form to write the picked rows.

    The settings also cover the output of --assignments, which lists what became of every input row.

    Args:
        file_job: The job and its files, including the path of --assignments if there is one.
        picks: The path of --output, or None for CSV on stdout.
        outputs: The run's output files. If an output is a folder, this object creates the temporary
            folder that the workers write to.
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
    """Return the settings with which the workers copy input rows to the output at `path`.

    The settings give the column types that suit the output's format. If `path` is a folder, they
    also name a temporary folder to write to. A `path` of None means CSV on standard output.
    """
    parsed = _parsed_columns(file_job, picks_format(path))
    return FetchDestination(
        parsed,
        outputs.stage(path) if path and is_folder(path) else None,
        numeric=_numbers_read_as_text(file_job, parsed),
        integers=picks_format(path).startswith("json"),
        features=file_job.source.features,
    )


def _parsed_columns(file_job: FileJob, output_format: str) -> dict[str, str]:
    """Return the columns to convert from text to typed values when rows are copied to the output.

    The dict maps each column that the job reads to "number", "vector" or "raw" (left as stored). It
    is empty for CSV output, which keeps the text, unless the input has decimal commas.
    """
    if not file_job.shards:
        return {}
    commas = any(shard.piece.decimal == "," for shard in file_job.shards)
    return file_job.shards[0].extractor.wanted() if output_format != "csv" or commas else {}


def _numbers_read_as_text(file_job: FileJob, parsed: Mapping[str, str]) -> frozenset[str]:
    """Return the names of the feature columns that the output file should store as numbers.

    These columns may have been read as text, as from a CSV file. `parsed` maps column names to the
    types that their text is converted to for the output. If it is empty, the output keeps the
    original text, and no names are returned.
    """
    # A numeric column is read as text if its cells may be missing or have units, as in "5 kg". The
    # output converts such a column to numbers only if that loses nothing.
    job = file_job.job
    compares = job.task.space() or job.search.matching
    if not parsed or job.reading.text or job.reading.image or not compares:
        return frozenset()
    features = frozenset(file_job.shards[0].extractor.features())
    if file_job.shards[0].takes_cells or job.search.matching:
        features &= {
            column.name for column in file_job.source.all_columns if column.kind == "number"
        }
    return features
