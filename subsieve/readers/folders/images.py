"""Reads a folder of images as a table with one row for each image.

The column `path` holds the image's path. If the images are in subfolders, the column `label` holds
the subfolder's name. The table is built from the listing alone, and no image is opened here.
"""

import os
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from subsieve.columns.image_files import IMAGE_NAME
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span

PATH, LABEL = "path", "label"

# How many images make one piece, the unit of work that a worker reads. Pieces are small because
# each row means an image to decode and embed. The value is a guess.
_PIECE_ROWS = 1024


def images_among(paths: Iterable[str]) -> list[str]:
    """Return the paths that have the extension of an image file."""
    return list(filter(re.compile(IMAGE_NAME).fullmatch, paths))


class ImageFolder(File):
    """A folder of images that is read as if it were one file: a table with a row per image path."""

    # The images are listed once when the run begins, so the table cannot change during the run. The
    # usual check for a changed file is therefore skipped.

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        yield


@dataclass(frozen=True)
class ImagesPart:
    """Consecutive rows of the table of image paths, held in memory so that no file is read.

    Attributes:
        start: The row number of the first row.
        cells: Maps the column `path`, and the column `label` if there is one, to its values.
    """

    start: int
    cells: dict[str, Sequence[str | None]]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows of image paths and labels as one chunk, if there are any."""
        rows = request.within(self.start, self.start + len(self.cells[PATH]))
        table = pa.table(
            {name: pa.array(values, pa.string()) for name, values in self.cells.items()}
        )
        if len(rows):
            yield Chunk(table.take(rows - self.start), rows)


def inspect_images(paths: Sequence[str], root: str | None) -> FileLayout:
    """Describe a table with a `path` and a `label` for each image, and how to read its rows.

    An image's label is the name of its folder. Images directly in the folder `root` have no label,
    and if all images are there, the table has no `label` column. If `root` is None, as it is for
    several inputs, the column is always present.
    """
    for path in paths:
        if re.search("[\ud800-\udfff]", path):
            raise InputError(f"{path!a}: its name is not UTF-8; rename it")
    folders = [os.path.dirname(path) for path in paths]
    top = None if root is None else root.rstrip("/")
    labels = [None if folder == top else os.path.basename(folder) or None for folder in folders]
    cells: dict[str, Sequence[str | None]] = {PATH: paths}
    cells |= {LABEL: labels} if root is None or any(labels) else {}
    spans = []
    for start in range(0, len(paths), _PIECE_ROWS):
        stop = min(start + _PIECE_ROWS, len(paths))
        part = ImagesPart(start, {name: values[start:stop] for name, values in cells.items()})
        spans.append(Span(part, start, stop))
    return FileLayout(
        list(cells), len(paths), spans, lambda: [ColumnInfo(n, "text") for n in cells]
    )
