"""Reads input files of any supported format as batches of Arrow rows.

No code outside this package needs to know the file format. `open_source` inspects the files on the
machine that submits the job, and returns a `Source`, which describes them as one table. The source
consists of `Piece` objects, each a range of rows of one file. The pieces are sent to the workers,
which read them.

- `source.py` and `piece.py` define those two classes.
- `union.py` collects the columns of files that differ.
- `inputs.py` turns the file names, globs and folders that the user gave into a list of data files.
- `detect.py` detects a file's format and calls the reader for that format.
- `binary/`, `csv/`, `edges/`, `json/`, `lines/` and `packed/` hold the readers of the formats.
- `folders/` knows the conventions of dataset folders, such as those of Hugging Face and Delta Lake.
- `image_places.py` says where to look for the image files that a table names.
- `core/` holds what all the readers share, including the interface that a format implements.

To add a format, write a function that returns the `FileLayout` of a file, call that function from
`detect.py`, and add the format's name to `FORMATS`.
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
