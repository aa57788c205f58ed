"""Embeddings on disk: an SQLite file for each model, with an entry for each text or image.

SQLite's locks let runs share a file, and its journal undoes a write that was cut off. Each entry
also has a checksum, for damage that comes later.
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

VERSION = 1  # of the entries, and of how a cell becomes the model's input

_WAIT_SECONDS = 120  # for another run's lock
_TABLE = "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, entry BLOB, checksum INTEGER)"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_log = logging.getLogger("subsieve")


def check_folder(folder: Any) -> str:
    if not isinstance(folder, str | os.PathLike) or not (path := os.fspath(folder)):
        raise InputError(f"{option('cache')} must be a folder's path, not {folder!r}")
    if "://" in path:
        raise InputError(f"{option('cache')} must be on a disk, and cannot be in a store: {path}")
    return os.path.abspath(os.path.expanduser(path))


@dataclass(frozen=True)
class EmbeddingCache:
    """The entries of one model, by the SHA-256 of their text or image."""

    path: str

    @staticmethod
    def of(folder: str, identity: str) -> "EmbeddingCache":
        """The readers pass over a name that starts with "_", should it lie among the input."""
        digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:32]
        return EmbeddingCache(os.path.join(folder, f"_embeddings-v{VERSION}-{digest}.sqlite"))

    def recall(self, keys: Sequence[bytes]) -> list[Embeddings | None]:
        """The one embedding of each key, if it is here and whole."""
        found: dict[bytes, Embeddings] = {}
        query = "SELECT CAST(entry AS BLOB), CAST(checksum AS INTEGER) FROM entries WHERE key = ?"
        with self._mending(), self._connected() as connection:
            connection.execute("BEGIN")  # one lock for all
            for key in keys:
                for entry, checksum in connection.execute(query, (key,)).fetchall():
                    if entry and zlib.crc32(key + entry) == checksum:
                        vector = np.frombuffer(entry[2:], f"<f{entry[1]}")
                        found[key] = Embeddings(vector[None], np.array([bool(entry[0])]))
        return [found.get(key) for key in keys]

    def store(self, keys: Sequence[bytes], embeddings: Embeddings) -> None:
        """An entry is a byte for `cut`, one for the size of a float, and the floats.

        A vector with NaN is not kept, as the next try may go better.
        """
        size = max(4, min(np.result_type(np.float32, embeddings.vectors).itemsize, 8))
        entries = [
            (key, bytes([int(cut), size]) + vector.astype(f"<f{size}").tobytes())
            for key, vector, cut in zip(keys, *embeddings, strict=True)
            if np.isfinite(vector).all()
        ]
        rows = [(key, entry, zlib.crc32(key + entry)) for key, entry in entries]
        with self._mending(), self._connected() as connection, connection:
            connection.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        with contextlib.closing(sqlite3.connect(self.path, _WAIT_SECONDS)) as connection:
            connection.execute(_TABLE)
            yield connection

    @contextlib.contextmanager
    def _mending(self) -> Iterator[None]:
        """A file that SQLite cannot make sense of is begun anew."""
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorcode", 0)
            if code == sqlite3.SQLITE_READONLY_DBMOVED:  # another run has just begun it anew
                return
            if code & 0xFF not in _DAMAGED:
                raise ColumnError(f"cannot use the cache {self.path}: {error}") from error
            _log.warning("The cache %s is damaged, and is begun anew: %s", self.path, error)
            with contextlib.suppress(FileNotFoundError):
                os.remove(self.path)
