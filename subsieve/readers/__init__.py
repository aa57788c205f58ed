"""Files in, Arrow batches out. Nothing past this package knows what the file format was.

`open_source` looks at the files on the submitting machine. Its `Piece`s travel to the workers,
which read them.
"""

from typing import TYPE_CHECKING

from subsieve.exports import on_demand

if TYPE_CHECKING:
    from subsieve.readers.core.concat import concat_rows
    from subsieve.readers.core.model import Batch
    from subsieve.readers.core.options import FORMATS, ReadOptions
    from subsieve.readers.piece import Piece
    from subsieve.readers.source import Source, open_source
else:
    __getattr__ = on_demand(
        "subsieve.readers",
        {
            "Batch": "core.model",
            "FORMATS": "core.options",
            "Piece": "piece",
            "ReadOptions": "core.options",
            "Source": "source",
            "concat_rows": "core.concat",
            "open_source": "source",
        },
    )

__all__ = [
    "FORMATS",
    "Batch",
    "Piece",
    "ReadOptions",
    "Source",
    "concat_rows",
    "open_source",
]
