"""Writes an output file to a remote store, such as S3, GCS or HDFS."""

import errno
import io
import os
import tempfile

from subsieve.command.output.target import FileTarget, remove
from subsieve.readers.core.stores import exists, file_system, files_below, move, upload


class RemoteFile(FileTarget):
    """An output file in remote storage such as S3, which is written locally and then uploaded.

    The upload goes to a temporary name, and is then moved to the final path. If the user has only
    write permission, a move is impossible, so the upload goes straight to the final path.
    """

    _is_direct = False  # whether the file is uploaded straight to its final path
    _is_placed = False  # whether such a direct upload has finished

    def __init__(self, path: str) -> None:
        system = file_system(path)
        super().__init__(path, path, system.split(path)[0])
        self._uploaded = self.staged
        # The file is written locally because Beam cannot write an empty object to S3, nor any file
        # twice to HDFS.
        self.staged = os.path.join(tempfile.gettempdir(), system.split(self._uploaded)[1])

    def probe(self) -> None:
        try:
            self.create()
            upload(io.BytesIO(), self._uploaded)
        finally:
            self.discard()

    def create(self) -> None:
        # Beam's `delete` expands wildcards and empties folders, so neither may reach it.
        if any(wildcard in self.path for wildcard in "*?["):
            raise OSError(errno.EINVAL, "a remote output path cannot hold *, ? or [")
        if not file_system(self.path).split(self.path)[1] or self._has_files_below():
            raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file name")
        os.close(os.open(self.staged, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))

    def flush(self) -> None:
        if not self._is_direct:
            self._upload(self._uploaded)
            self._is_direct = not self._exists(self._uploaded)

    def restore(self) -> None:
        # An earlier file that the user may not read looks absent. A direct upload that failed has
        # left that file untouched, so it must not be removed.
        if self._is_placed or not (self._is_direct and self._was_absent):
            super().restore()

    def discard(self) -> None:
        super().discard()
        remove(self._uploaded)

    def _has_files_below(self) -> bool:
        """Return whether the output's path is a non-empty folder, or False if listing fails."""
        try:
            return bool(files_below(self.path + "/"))
        except OSError as error:
            # A move needs the rights to list and to read. Without them, skip the temporary name and
            # upload straight to the final path.
            self._is_direct = isinstance(error, PermissionError)
            return False

    def _exists(self, path: str) -> bool:
        try:
            return exists(path)
        except PermissionError:  # S3's answer for a missing object, if the user may not list
            return False

    def _upload(self, path: str) -> None:
        with open(self.staged, "rb") as content:
            upload(content, path)

    def _rename(self, source: str, destination: str) -> None:
        if source == self.staged and self._is_direct:
            self._upload(destination)
            self._is_placed = True
            return
        remove(destination)  # HDFS does not rename over a file.
        move({self._uploaded if source == self.staged else source: destination})
