"""The on-disk cache of embeddings (`--cache`), which lets a later run skip the model.

Each model has one SQLite file, with an entry for each text or image. SQLite's locks let several
runs share a file, and its journal undoes a write that was interrupted. Each entry also has a
checksum, which detects later damage. The file of `pixels` also holds each image's detail, under a
key of its own: see `subsieve.columns.images`.
"""

import contextlib
import hashlib
import logging
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.models import Embeddings
from subsieve.errors import InputError, option

# This number is part of each cache file's name. Raise it when the format of an entry changes, or
# the way in which a cell becomes the model's input.
VERSION = 1

# How long to wait for another run to release its lock on the file. The value is a guess.
_WAIT_SECONDS = 120
_TABLE = "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, entry BLOB, checksum INTEGER)"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_log = logging.getLogger("subsieve")


def check_folder(folder: Any) -> str:
    """Return the absolute path of `folder`, the user's directory for cached embeddings.

    Raise InputError if `folder` is not a path, or is a URL such as gs://bucket.
    """
    if not isinstance(folder, str | os.PathLike) or not (path := os.fspath(folder)):
        raise InputError(f"{option('cache')} must be a folder's path, not {folder!r}")
    if "://" in path:
        raise InputError(f"{option('cache')} must be on a disk, and cannot be in a store: {path}")
    return os.path.abspath(os.path.expanduser(path))


@dataclass(frozen=True)
class EmbeddingCache:
    """An SQLite file of one model's embeddings, keyed by the SHA-256 of the text or image."""

    path: str

    @staticmethod
    def of(folder: str, identity: str) -> "EmbeddingCache":
        """Return the cache in `folder` for the model that the string `identity` describes.

        The file's name holds a hash of `identity`. It starts with "_", so that the readers skip the
        file if it lies among the input files.
        """
        digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:32]
        return EmbeddingCache(os.path.join(folder, f"_embeddings-v{VERSION}-{digest}.sqlite"))

    def recall(self, keys: Sequence[bytes]) -> list[Embeddings | None]:
        """Return the cached embedding for each key, or None where it is absent or damaged.

        A key is the SHA-256 of a text or of an image file.
        """
        return [
            Embeddings(np.frombuffer(entry[2:], f"<f{entry[1]}")[None], np.array([bool(entry[0])]))
            if entry
            else None
            for entry in self.read(keys)
        ]

    def store(self, keys: Sequence[bytes], embeddings: Embeddings) -> None:
        """Cache each embedding under its key, the SHA-256 of its text or image file."""
        # An entry is one byte that says whether the text was truncated, one byte for the size of a
        # float, and then the floats. A vector with NaN or infinity is not stored, because the model
        # may do better on the next try.
        size = max(4, min(np.result_type(np.float32, embeddings.vectors).itemsize, 8))
        entries = [
            (key, bytes([int(cut), size]) + vector.astype(f"<f{size}").tobytes())
            for key, vector, cut in zip(keys, *embeddings, strict=True)
            if np.isfinite(vector).all()
        ]
        self.write(entries)

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        """Return the bytes that are stored under each key, or None if absent or damaged."""
        found: dict[bytes, bytes] = {}
        query = "SELECT CAST(entry AS BLOB), CAST(checksum AS INTEGER) FROM entries WHERE key = ?"
        with self._recovering_from_damage(), self._connected() as connection:
            connection.execute("BEGIN")  # take the lock once for all lookups
            for key in keys:
                for entry, checksum in connection.execute(query, (key,)).fetchall():
                    if entry and zlib.crc32(key + entry) == checksum:
                        found[key] = entry
        return [found.get(key) for key in keys]

    def write(self, entries: Sequence[tuple[bytes, bytes]]) -> None:
        """Store each pair of a key and its bytes, with a checksum."""
        rows = [(key, entry, zlib.crc32(key + entry)) for key, entry in entries]
        with self._recovering_from_damage(), self._connected() as connection, connection:
            connection.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """Open the SQLite file for a `with` block, creating its folder and table if necessary."""
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        with contextlib.closing(sqlite3.connect(self.path, _WAIT_SECONDS)) as connection:
            connection.execute(_TABLE)
            yield connection

    @contextlib.contextmanager
    def _recovering_from_damage(self) -> Iterator[None]:
        """Handle errors from the cache file within a `with` block.

        A damaged file is deleted with a warning, so that the cache starts again empty and the run
        goes on. Any other error of SQLite or the disk is raised as a `ColumnError`.
        """
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorcode", 0)
            if code == sqlite3.SQLITE_READONLY_DBMOVED:  # another run has just deleted the file
                return
            if code & 0xFF not in _DAMAGED:
                raise ColumnError(f"cannot use the cache {self.path}: {error}") from error
            _log.warning("The cache %s is damaged, and is begun anew: %s", self.path, error)
            with contextlib.suppress(FileNotFoundError):
                os.remove(self.path)
