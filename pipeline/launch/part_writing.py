"""Writes the output of a split: every good row of the input, with the name of its part.

The split knows a row only by its file and row number. So each worker reads its piece of the input
again, adds the columns `_part`, `_file` and `_row`, and writes Parquet files. `finish_parts` then
checks those files, and merges them if the output is a single file.
"""

import os
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from subsieve.beam.sources.file_shards import FileShard, position
from subsieve.command.launch.assigning import WrittenFile, assigned_rows, by_input_shard
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.handover import Handover
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.columns import append_columns
from subsieve.command.output.folders import SPLITS_FILE, part_name, splits_file_content
from subsieve.command.output.parts import give_one_schema, read_part, write_part
from subsieve.command.output.publishing import Outputs
from subsieve.present.encoding import encode_parts, picks_format
from subsieve.readers.core.stores import is_local
from subsieve.report.split.findings import SplitFindings
from subsieve.routes.split.outcome import PART


def write_parts(
    shards: beam.PCollection,
    labelled: beam.PCollection,
    findings: beam.PCollection,
    file_job: FileJob,
    destination: FetchDestination,
    out: Handover,
) -> None:
    """Add the steps that copy the rows of `shards` to the output, each with its part.

    `labelled` holds the rows' parts. The rows that `findings` points to are also saved in `out`.
    """
    parts = by_input_shard(labelled, file_job.shards, file_job.job.scratch, "Places")
    shown = findings | "Shown" >> beam.Map(_shown_positions).with_output_types(Any)
    names = file_job.job.splitting.names
    shards | "WriteParts" >> beam.Map(
        _write_shard, names, destination, out, beam.pvalue.AsSingleton(shown), parts
    )


def _shown_positions(findings: SplitFindings) -> list[int]:
    return list(findings.shown_positions.tolist())


def _write_shard(
    shard: FileShard,
    names: Sequence[str],
    destination: FetchDestination,
    out: Handover,
    shown: Sequence[int],
    parts: Any,
) -> None:
    """Copy one piece of the input to Parquet files. An output folder gets a subfolder per part."""
    for number, (found, table, labelled) in enumerate(assigned_rows(shard, destination, [parts])):
        name, positions = part_name(shard.number, number), position(shard.piece.file, found)
        if (is_shown := np.isin(positions, np.array(shown, np.uint64))).any():
            out.put("shown", name, (positions[is_shown], table.filter(is_shown)))
        added = {
            "_part": pa.array(names, pa.string()).take(labelled[PART]),
            "_file": pa.repeat(pa.scalar(shard.piece.path, pa.string()), len(found)),
            "_row": pa.array(found, pa.int64()),
        }
        table = append_columns(table, added)
        files = {name: table}
        if destination.folder:
            indexes = np.unique(labelled[PART]).tolist()
            files = {f"{names[i]}/{name}": table.filter(labelled[PART] == i) for i in indexes}
        for path, rows in files.items():
            write_part(
                FileSystems.join(destination.folder or out.folder, path), rows, destination.features
            )
        written = [WrittenFile(path, len(rows), rows.schema) for path, rows in files.items()]
        out.put("written", name, written)


def prepare_folder(folder: str, names: Sequence[str]) -> list[str]:
    """Make a temporary output folder ready for the workers, and return its local subfolders."""
    with FileSystems.create(FileSystems.join(folder, SPLITS_FILE)) as file:
        file.write(splits_file_content(names))
    subfolders = [os.path.join(folder, name) for name in names] if is_local(folder) else []
    for subfolder in subfolders:
        os.mkdir(subfolder)
    return subfolders


def finish_parts(
    destination: FetchDestination, out: Handover, rows: int, outputs: Outputs, path: str
) -> None:
    """Check that the workers wrote `rows` rows, and give their files one schema.

    If `path` names a single file, the workers' files are copied into it one at a time.
    """
    files: list[WrittenFile] = [file for written in out.get("written") for file in written]
    if sum(file.size for file in files) != rows:
        raise RuntimeError("some rows are gone: the input changed while the job ran")
    paths = [FileSystems.join(destination.folder or out.folder, file.name) for file in files]
    if any(file.schema != files[0].schema for file in files):
        give_one_schema(paths, destination.features)
    if destination.folder is None:
        outputs.write(path, encode_parts(map(read_part, paths), picks_format(path)))
