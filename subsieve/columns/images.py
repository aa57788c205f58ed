"""Feature vectors from images, and the digests by which equal files are matched."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Matrix
from subsieve.columns import image_files
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.image_files import BadImageError, ImageFiles
from subsieve.columns.paths import python_cells
from subsieve.columns.remarks import CONTENT
from subsieve.columns.schema import Schema
from subsieve.columns.text import Embedded, Part
from subsieve.errors import InputError

_CALL_ROWS, _CALL_PIXELS = 32, 64_000_000  # the pixels bound the memory


@dataclass(frozen=True)
class EmbeddedImages(Embedded):
    """The embedding of each image in the column `vector`."""

    files: ImageFiles = field(default_factory=ImageFiles)

    def resolve(self, schema: Schema) -> "EmbeddedImages":
        name = _image_column(self.vector or "", schema)
        self.embedder.require()
        return replace(self, vector=name, widths=set())

    def wanted(self) -> Mapping[str, str]:
        return {self.vector or "": "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Matrix:
        """An image that the cache knows is not decoded."""
        name, codes = self.vector or "", np.zeros(len(table), np.uint64)
        parts: list[Part] = []
        waiting: dict[int, tuple[bytes, Any]] = {}

        def embed_waiting() -> None:
            keys, images = zip(*waiting.values(), strict=True)
            parts.append((np.array([*waiting]), self.embedder.embed(list(images), keys)))
            waiting.clear()

        for row, cell, data in _contents(table, name, self.files, faults):
            key = hashlib.sha256(data).digest()
            codes[row] = int.from_bytes(key[:8], "little")
            if known := self.embedder.recall([key])[0]:
                parts.append((np.array([row]), known))
                continue
            try:
                waiting[row] = key, image_files.decode(data)
            except BadImageError as error:
                faults.found.setdefault(row, (name, f"{image_files.label(cell)}{error}"))
            pixels = sum(image.width * image.height for _, image in waiting.values())
            if len(waiting) == _CALL_ROWS or pixels >= _CALL_PIXELS:
                embed_waiting()
        if waiting:
            embed_waiting()
        if self.embedder.is_named:
            faults.beside[CONTENT] = codes
        return self._assembled(parts, np.zeros(len(table), np.uint8), faults)


@dataclass(frozen=True)
class ImageDigests(Field):
    """As the `Record` "exact", of the bytes of each image, whatever its path."""

    image: str
    files: ImageFiles = field(default_factory=ImageFiles)

    def resolve(self, schema: Schema) -> "ImageDigests":
        return replace(self, image=_image_column(self.image, schema))

    def wanted(self) -> Mapping[str, str]:
        return {self.image: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        digests = [""] * len(table)
        for row, _, data in _contents(table, self.image, self.files, faults):
            digests[row] = hashlib.sha256(data).hexdigest()
        return pa.table({"exact": pa.array(digests, pa.large_string())})


def _image_column(name: str, schema: Schema) -> str:
    column = schema.find(name)
    if column.kind not in ("text", "other"):
        raise InputError(
            f"{schema.origin}, column {column.name!r}: holds "
            f"{'numbers' if column.kind == 'number' else 'lists'}, not images' paths or bytes"
        )
    return column.name


def _contents(
    table: pa.Table, name: str, files: ImageFiles, faults: RowFaults
) -> Iterator[tuple[int, Any, bytes]]:
    """The number, the cell and the bytes of each row that has some. The others are faults."""
    for row, cell in enumerate(python_cells(table[name])):
        try:
            yield row, cell, files.content(cell)
        except BadImageError as error:
            faults.found.setdefault(row, (name, str(error)))
