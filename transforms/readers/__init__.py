"""Files in, Arrow batches out. Nothing past this package knows what the file format was.

`open_source` looks at the files on the submitting machine. Its `Piece`s travel to the workers,
which read them.
"""

from transforms.readers.core.concat import concat_rows
from transforms.readers.core.model import Batch, Column
from transforms.readers.core.options import FORMATS, ReadOptions
from transforms.readers.piece import Piece
from transforms.readers.source import Source, open_source

__all__ = [
    "FORMATS",
    "Batch",
    "Column",
    "Piece",
    "ReadOptions",
    "Source",
    "concat_rows",
    "open_source",
]
