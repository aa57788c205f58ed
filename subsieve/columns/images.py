"""Reads a column of images, as feature vectors or as hashes of the files.

`EmbeddedImages` turns each image into a feature vector, and `ImagesWithDetail` adds what is needed
to confirm a copy. `ImageDigests` hashes each image file, so that `--match exact` can find identical
files.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base import match_tables
from subsieve.base.arrays import Array, Matrix
from subsieve.columns import image_files
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.embedding import detail
from subsieve.columns.embedding.cache import EmbeddingCache
from subsieve.columns.image_files import BadImageError, ImageFiles
from subsieve.columns.paths import python_cells
from subsieve.columns.remarks import CONTENT
from subsieve.columns.schema import Schema
from subsieve.columns.text import Embedded, EmbeddedBatch
from subsieve.errors import InputError

# The model is called as soon as this many images, or this many pixels, are decoded and waiting. The
# limit on pixels bounds the memory. Both values are guesses.
_CALL_ROWS, _CALL_PIXELS = 32, 64_000_000
# This is appended to the cache key of an image that may be transparent. Change it when `decode`
# changes the background that it chooses. Only those images are then embedded again.
_BACKGROUND_VERSION = b" background 2"
# This is appended to an image's cache key, to give the key of its detail.
_DETAIL = b" detail %d" % detail.VERSION


@dataclass(frozen=True)
class EmbeddedImages(Embedded):
    """Reads each row's image, and embeds it as a feature vector.

    Attributes:
        vector: The name of the column of image paths or bytes.
        files: The loader for the images.
    """

    files: ImageFiles = field(default_factory=ImageFiles)

    def resolve(self, schema: Schema) -> "EmbeddedImages":
        name = _image_column(self.vector or "", schema)
        self.embedder.require()
        return replace(self, vector=name, widths=set())

    def wanted(self) -> Mapping[str, str]:
        return {self.vector or "": "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Matrix:
        """Return a matrix with the embedding of each row's image.

        A row whose image cannot be used is recorded in `faults`. An image whose embedding is in the
        cache is read and hashed, but not decoded.
        """
        return self._embed(table, faults, None)

    def _embed(self, table: pa.Table, faults: RowFaults, details: "_Details | None") -> Matrix:
        """Do the work of `extract`, and also give each usable image to `details`, if any."""
        name, codes = self.vector or "", np.zeros(len(table), np.uint64)
        parts: list[EmbeddedBatch] = []
        waiting: dict[int, tuple[bytes, Any]] = {}  # row index -> (cache key, decoded image)

        def embed_waiting() -> None:
            keys, images = zip(*waiting.values(), strict=True)
            if details:
                details.add_new(waiting)
            parts.append((np.array([*waiting]), self.embedder.embed(list(images), keys)))
            waiting.clear()

        for row, cell, data in _read_images(table, name, self.files, faults):
            key = hashlib.sha256(data).digest()
            codes[row] = int.from_bytes(key[:8], "little")
            if self.embedder.cache and image_files.may_be_transparent(data):
                key += _BACKGROUND_VERSION
            try:
                if cached := self.embedder.recall([key])[0]:
                    parts.append((np.array([row]), cached))
                    if details:
                        details.add_known(row, key, data)
                    continue
                waiting[row] = key, image_files.decode(data)
                if details:
                    details.later_frames[row] = image_files.later_frames_digest(data)
            except BadImageError as error:
                faults.found.setdefault(row, (name, f"{image_files.label(cell)}{error}"))
            pixels = sum(image.width * image.height for _, image in waiting.values())
            if len(waiting) == _CALL_ROWS or pixels >= _CALL_PIXELS:
                embed_waiting()
        if waiting:
            embed_waiting()
        if self.embedder.is_named:
            faults.extra_columns[CONTENT] = codes
        return self._to_matrix(parts, np.zeros(len(table), np.uint8), faults)


@dataclass(frozen=True)
class ImagesWithDetail(EmbeddedImages):
    """Reads each image's vector, and the fine detail on which a match is then confirmed.

    `extract` returns both as the table that `ImageMatchRule` compares.
    """

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        details = _Details([b""] * len(table), np.zeros(len(table), np.uint64), self.embedder.cache)
        vectors = self._embed(table, faults, details)
        return match_tables.of_images(vectors, details.by_row, details.later_frames)


@dataclass
class _Details:
    """Collects the details of a table's images, and keeps them in the cache beside the vectors.

    Attributes:
        by_row: The detail of each image's first frame.
        later_frames: Each image's `later_frames_digest`.
        cache: The cache, if any. An entry is the 8 bytes of the digest, and then the detail.
    """

    by_row: list[bytes]
    later_frames: Array
    cache: EmbeddingCache | None

    def add_new(self, images: Mapping[int, tuple[bytes, Any]]) -> None:
        """Make and cache the details of `images`, which maps a row to (cache key, PIL image).

        The caller must have filled in `later_frames` for these rows.
        """
        entries = []
        for row, (key, image) in images.items():
            self.by_row[row] = detail.detail_of(image)
            digest = int(self.later_frames[row]).to_bytes(8, "little")
            entries.append((key + _DETAIL, digest + self.by_row[row]))
        if self.cache:
            self.cache.write(entries)

    def add_known(self, row: int, key: bytes, data: bytes) -> None:
        """Find the detail of the image file `data`, whose vector is in the cache under `key`."""
        if cached := self.cache and self.cache.read([key + _DETAIL])[0]:
            self.later_frames[row] = int.from_bytes(cached[:8], "little")
            self.by_row[row] = cached[8:]
            return
        # The cache may hold the vector alone. The detail is then made but not stored, so that a run
        # which embeds nothing never writes to the cache.
        self.by_row[row] = detail.detail_of(image_files.decode(data))
        self.later_frames[row] = image_files.later_frames_digest(data)


@dataclass(frozen=True)
class ImageDigests(Field):
    """Computes the SHA-256 hash of each row's image file, for finding exact duplicates.

    Files with equal bytes match, whatever their paths. `extract` returns the hashes as a table with
    one text column, named "exact".

    Attributes:
        image: The name of the column of image paths or bytes.
        files: The loader for the images.
    """

    image: str
    files: ImageFiles = field(default_factory=ImageFiles)

    def resolve(self, schema: Schema) -> "ImageDigests":
        return replace(self, image=_image_column(self.image, schema))

    def wanted(self) -> Mapping[str, str]:
        return {self.image: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        digests = [""] * len(table)
        for row, _, data in _read_images(table, self.image, self.files, faults):
            digests[row] = hashlib.sha256(data).hexdigest()
        return pa.table({"exact": pa.array(digests, pa.large_string())})


def _image_column(name: str, schema: Schema) -> str:
    """Return the image column's exact name, or raise InputError if it holds numbers or lists."""
    column = schema.find(name)
    if column.kind not in ("text", "other"):
        raise InputError(
            f"{schema.origin}, column {column.name!r}: holds "
            f"{'numbers' if column.kind == 'number' else 'lists'}, not images' paths or bytes"
        )
    return column.name


def _read_images(
    table: pa.Table, name: str, files: ImageFiles, faults: RowFaults
) -> Iterator[tuple[int, Any, bytes]]:
    """Yield (row index, cell, file bytes) for each image that can be read from the column `name`.

    Rows whose image cannot be read are recorded in `faults`.
    """
    for row, cell in enumerate(python_cells(table[name])):
        try:
            yield row, cell, files.content(cell)
        except BadImageError as error:
            faults.found.setdefault(row, (name, str(error)))
