"""One output file, and the temporary file that stands in for it until it is whole."""

import os
import secrets
from abc import ABC, abstractmethod
from contextlib import suppress

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from subsieve.readers.core.stores import delete


class Target(ABC):
    """One output: the path that the user gave, and the temporary file that stands in for it."""

    def __init__(self, path: str, folder: str) -> None:
        self.path = path
        self.staged = _hidden(folder)
        if CompressionTypes.detect_compression_type(path) != CompressionTypes.UNCOMPRESSED:
            self.staged += os.path.splitext(path)[1]

    def probe(self) -> None:
        """Raise if the output cannot be written."""
        try:
            self.create()
        finally:
            self.discard()

    def discard(self) -> None:
        """Remove the temporary files."""
        self._remove(self.staged)

    def _remove(self, path: str) -> None:
        remove(path)

    @abstractmethod
    def create(self) -> None:
        """Create the staged file, empty."""

    @abstractmethod
    def flush(self) -> None:
        """Move the staged bytes to the device that keeps them."""


class FileTarget(Target):
    """A file that is replaced by a rename, in a way that can be undone."""

    def __init__(self, path: str, place: str, folder: str) -> None:
        super().__init__(path, folder)
        self.place = place
        self._backup = _hidden(folder)
        self._was_absent = False

    def replace(self) -> None:
        """Put the staged file in place, and keep the earlier one as a backup."""
        if self._exists(self.place):
            self._back_up()
        else:
            self._was_absent = True
        self._rename(self.staged, self.place)

    def restore(self) -> None:
        """Undo `replace`, however far it got."""
        if self._was_absent:
            self._remove(self.place)
        elif self._exists(self._backup):
            self._rename(self._backup, self.place)
            self.drop_backup()  # A rename between two links to one file keeps both.

    def drop_backup(self) -> None:
        """Remove the earlier file for good."""
        self._remove(self._backup)

    def _exists(self, path: str) -> bool:
        return bool(FileSystems.exists(path))

    def _back_up(self) -> None:
        self._rename(self.place, self._backup)

    @abstractmethod
    def _rename(self, source: str, destination: str) -> None:
        """Move `source` over `destination`."""


def _hidden(folder: str) -> str:
    # Without the output's name, it matches no input glob and is never too long.
    return str(FileSystems.join(folder, f".subsieve-{secrets.token_hex(8)}.tmp"))


def remove(path: str) -> None:
    """Remove a file if it is there. A failure must not hide the error that led here."""
    with suppress(Exception):
        if not FileSystems.get_scheme(path):
            os.unlink(path)
        else:
            delete([path])
