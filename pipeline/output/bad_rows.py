"""Writes the file of --bad-rows, which lists the input rows that could not be used, and why."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from subsieve.command.output.compression import write_file
from subsieve.errors import BadRow, InputError
from subsieve.present.encoding import encode_picks, json_line, json_text

_FIELDS = ("file", "row", "column", "reason", "content")


def check_name(path: str) -> None:
    """Raise InputError if `path` asks for Parquet, in which --bad-rows cannot be written."""
    if path.lower().endswith(".parquet"):
        raise InputError(
            f"--bad-rows writes JSON Lines or CSV, not {path}: end it in .jsonl or .csv"
        )


def write_bad_rows(staged: str, path: str, batches: Iterable[Sequence[BadRow]]) -> None:
    """Write the bad rows, a batch at a time, to the local temporary file `staged`.

    `path` is the name that the file will get. The format is CSV if that name ends in .csv or
    .csv.gz, and otherwise JSON Lines.
    """
    as_csv = path.lower().removesuffix(".gz").endswith(".csv")
    write_file(staged, _encoded(batches, as_csv))


def _encoded(batches: Iterable[Sequence[BadRow]], as_csv: bool) -> Iterator[bytes]:
    """Yield the bytes of a CSV or JSON Lines file of bad rows, a batch at a time."""
    header = (",".join(_FIELDS) + "\n").encode()
    if as_csv:
        yield header
    for batch in batches:
        records = [{name: getattr(row, name) for name in _FIELDS} for row in batch]
        if not as_csv:
            yield b"".join(map(json_line, records))
            continue
        for record in records:
            if not isinstance(record["content"], str):
                record["content"] = json_text(record["content"])
        yield encode_picks(pa.Table.from_pylist(records), "csv").removeprefix(header)
