"""Tells a file's format, and hands it to that format's reader."""

from transforms.readers.csv_layout import inspect_csv
from transforms.readers.files import File
from transforms.readers.model import Layout
from transforms.readers.options import ReadOptions
from transforms.readers.parquet import inspect_parquet
from transforms.readers.text import read_head


def inspect(file: File, options: ReadOptions) -> Layout:
    """Return the layout of `file`."""
    with file.stream(peek=True) as stream:
        magic = stream.read(8)
    if magic.startswith(b"PAR1"):
        return inspect_parquet(file)
    return inspect_csv(file, read_head(file, options), options, None)
