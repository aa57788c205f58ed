"""Outputs on Beam's other file systems."""

import errno
import io
import os
import tempfile

from apache_beam.io.filesystems import FileSystems

from subsieve.command.output.target import FileTarget, remove
from subsieve.readers.core.stores import exists, file_system, files_below, move, upload


class RemoteFile(FileTarget):
    """It is staged on this machine, and uploaded whole beside its place.

    Beam cannot write an empty object to S3, nor any file twice to HDFS. The right to write does
    not include the rights to list and to read. Without them, it is uploaded straight to its place.
    """

    _is_direct = _is_placed = False

    def __init__(self, path: str) -> None:
        super().__init__(path, path, file_system(path).split(path)[0])
        self._uploaded = self.staged
        self.staged = os.path.join(tempfile.gettempdir(), FileSystems.split(self._uploaded)[1])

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
        if not FileSystems.split(self.path)[1] or self._has_files_below():
            raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file name")
        os.close(os.open(self.staged, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))

    def flush(self) -> None:
        if not self._is_direct:
            self._upload(self._uploaded)
            self._is_direct = not self._exists(self._uploaded)

    def restore(self) -> None:
        # An earlier file that may not be read looks absent, and an upload that fails leaves it be.
        if self._is_placed or not (self._is_direct and self._was_absent):
            super().restore()

    def discard(self) -> None:
        super().discard()
        remove(self._uploaded)

    def _has_files_below(self) -> bool:
        try:
            return bool(files_below(self.path + "/"))
        except OSError as error:
            self._is_direct = isinstance(error, PermissionError)
            return False

    def _exists(self, path: str) -> bool:
        try:
            return exists(path)
        except PermissionError:  # what S3 says of a missing object to one who may not list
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
