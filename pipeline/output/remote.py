"""Outputs on Beam's other file systems."""

import errno
import io
import os
import tempfile

from apache_beam.io.filesystems import FileSystems

from subsieve.beam.readers.core.stores import file_system, files_below, upload
from subsieve.command.output.target import FileTarget, remove


class RemoteFile(FileTarget):
    """It is staged on this machine, and uploaded whole beside its place.

    Beam cannot write an empty object to S3, nor any file twice to HDFS.
    """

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
        with open(self.staged, "rb") as content:
            upload(content, self._uploaded)

    def discard(self) -> None:
        super().discard()
        remove(self._uploaded)

    def _has_files_below(self) -> bool:
        try:
            return bool(files_below(self.path + "/"))
        except OSError:
            return False  # The right to write does not include the right to list.

    def _rename(self, source: str, destination: str) -> None:
        remove(destination)  # HDFS does not rename over a file.
        FileSystems.rename([self._uploaded if source == self.staged else source], [destination])
