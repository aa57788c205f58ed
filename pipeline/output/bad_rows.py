"""The file of --bad-rows."""

from collections.abc import Iterable, Sequence

import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from subsieve.errors import BadRow, InputError
from subsieve.present.encoding import encode_picks, json_line, json_text

_FIELDS = ("file", "row", "column", "reason", "content")


def check_name(path: str) -> None:
    if path.lower().endswith(".parquet"):
        raise InputError(
            f"--bad-rows writes JSON Lines or CSV, not {path}: end it in .jsonl or .csv"
        )


def write_bad_rows(staged: str, path: str, batches: Iterable[Sequence[BadRow]]) -> None:
    """Write to `staged` a batch at a time: as CSV if `path` ends so, and else as JSON Lines."""
    as_csv = path.lower().removesuffix(".gz").endswith(".csv")
    header = (",".join(_FIELDS) + "\n").encode()
    with FileSystems.create(staged) as file:
        file.write(header if as_csv else b"")
        for batch in batches:
            records = [{name: getattr(row, name) for name in _FIELDS} for row in batch]
            if not as_csv:
                file.write(b"".join(map(json_line, records)))
                continue
            for record in records:
                if not isinstance(record["content"], str):
                    record["content"] = json_text(record["content"])
            file.write(encode_picks(pa.Table.from_pylist(records), "csv").removeprefix(header))
