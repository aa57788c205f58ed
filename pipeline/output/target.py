"""The base classes for one output of a run, which is written to a temporary file first.

`publishing.Outputs` drives the steps: `create`, then the caller writes, then `flush` and `replace`.
If anything fails, `restore` and `discard` undo them.
"""

import os
import secrets
from abc import ABC, abstractmethod
from contextlib import suppress

from subsieve.command.output.compression import compression_suffix
from subsieve.readers.core.stores import delete, file_system, is_local


class Target(ABC):
    """One output of a run, and the temporary file that holds its content until it is complete.

    Attributes:
        path: The output's path, as the user gave it.
        staged: The path of the temporary file, or of the temporary folder for a folder.
    """

    def __init__(self, path: str, folder: str) -> None:
        self.path = path
        self.staged = _temporary_path(folder)
        if compression_suffix(path):  # the staged file is compressed according to its own suffix
            self.staged += os.path.splitext(path)[1]

    def probe(self) -> None:
        """Raise an error if the output cannot be written, and leave no file behind."""
        try:
            self.create()
        finally:
            self.discard()

    def discard(self) -> None:
        """Remove this output's temporary files."""
        self._remove(self.staged)

    def _remove(self, path: str) -> None:
        remove(path)

    @abstractmethod
    def create(self) -> None:
        """Check that the output can be written, and create its empty temporary file."""

    @abstractmethod
    def flush(self) -> None:
        """Make the finished output, so far written to a temporary file, ready to be published.

        A local file is synced to disk and a remote one is uploaded, still under a temporary name.
        For a pipe or a device, this step writes the content out for good.
        """


class FileTarget(Target):
    """An output file or folder that is put in place by a rename, in a way that can be undone.

    Attributes:
        place: The path that is replaced. For a local output, it is `path` with links resolved.
    """

    def __init__(self, path: str, place: str, folder: str) -> None:
        super().__init__(path, folder)
        self.place = place
        self._backup = _temporary_path(folder)
        self._was_absent = False

    def replace(self) -> None:
        """Back up any file at the output's path, and move the new temporary file there."""
        if self._exists(self.place):
            self._back_up()
        else:
            self._was_absent = True
        self._rename(self.staged, self.place)

    def restore(self) -> None:
        """Bring back what was at the output's path before `replace`, even if `replace` failed."""
        if self._was_absent:
            self._remove(self.place)
        elif self._exists(self._backup):
            self._rename(self._backup, self.place)
            self.drop_backup()  # A rename between two links to one file keeps both.

    def drop_backup(self) -> None:
        """Delete the backup of the file that the output replaced."""
        self._remove(self._backup)

    def _exists(self, path: str) -> bool:
        return os.path.exists(path)

    def _back_up(self) -> None:
        self._rename(self.place, self._backup)

    @abstractmethod
    def _rename(self, source: str, destination: str) -> None:
        """Move `source` to `destination`, replacing whatever is there."""


def _temporary_path(folder: str) -> str:
    """Return a new random path for a hidden temporary file in `folder`.

    The name does not contain the output's name, so it matches no input glob and is never too long.
    """
    join = os.path.join if is_local(folder) else file_system(folder).join
    return str(join(folder, f".subsieve-{secrets.token_hex(8)}.tmp"))


def remove(path: str) -> None:
    """Delete a local or remote file, and ignore any failure.

    This runs while cleaning up, where a new error would hide the error that caused the clean-up.
    """
    with suppress(Exception):
        if is_local(path):
            os.unlink(path)
        else:
            delete([path])
