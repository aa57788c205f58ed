"""Files in, Arrow batches out. Nothing past this package knows what the file format was.

`open_source` looks at the files on the submitting machine. Its `Piece`s travel to the workers,
which read them.
"""

from subsieve.beam.readers.core.concat import concat_rows
from subsieve.beam.readers.core.model import Batch, Column
from subsieve.beam.readers.core.options import FORMATS, ReadOptions
from subsieve.beam.readers.piece import Piece
from subsieve.beam.readers.source import Source, open_source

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
