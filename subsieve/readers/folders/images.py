"""Reads a folder of images as a table of `path` and, from its subfolders, `label`."""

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

_PIECE_ROWS = 1024


def images_among(paths: Iterable[str]) -> list[str]:
    """Return the paths that are named like images."""
    return list(filter(re.compile(IMAGE_NAME).fullmatch, paths))


class ImageFolder(File):
    """Stands for the table. Its rows were listed when the run began, so it cannot change."""

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        yield


@dataclass(frozen=True)
class ImagesPart:
    """A run of rows, which it holds itself."""

    start: int
    cells: dict[str, Sequence[str | None]]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows."""
        rows = request.within(self.start, self.start + len(self.cells[PATH]))
        table = pa.table({name: pa.array(own, pa.string()) for name, own in self.cells.items()})
        if len(rows):
            yield Chunk(table.take(rows - self.start), rows)


def inspect_images(paths: Sequence[str], root: str | None) -> FileLayout:
    """Return the layout. An image's label is the name of its folder, unless that is `root`."""
    for path in paths:
        if re.search("[\ud800-\udfff]", path):
            raise InputError(f"{path!a}: its name is not UTF-8; rename it")
    folders = [os.path.dirname(path) for path in paths]
    top = None if root is None else root.rstrip("/")
    labels = [None if own == top else os.path.basename(own) or None for own in folders]
    cells: dict[str, Sequence[str | None]] = {PATH: paths}
    cells |= {LABEL: labels} if root is None or any(labels) else {}
    spans = []
    for start in range(0, len(paths), _PIECE_ROWS):
        stop = min(start + _PIECE_ROWS, len(paths))
        part = ImagesPart(start, {name: own[start:stop] for name, own in cells.items()})
        spans.append(Span(part, start, stop))
    return FileLayout(
        list(cells), len(paths), spans, lambda: [ColumnInfo(n, "text") for n in cells]
    )
