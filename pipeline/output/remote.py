"""Outputs on Beam's other file systems."""

import errno

from apache_beam.io.filesystems import FileSystems

from subsieve.command.output.target import FileTarget, remove


class RemoteFile(FileTarget):
    def __init__(self, path: str) -> None:
        super().__init__(path, path, FileSystems.split(path)[0])

    def create(self) -> None:
        # Beam's `delete` expands wildcards and empties folders, so neither may reach it.
        if any(wildcard in self.path for wildcard in "*?["):
            raise OSError(errno.EINVAL, "a remote output path cannot hold *, ? or [")
        if not FileSystems.split(self.path)[1] or self._has_files_below():
            raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file name")
        FileSystems.create(self.staged).close()

    def flush(self) -> None:
        if not FileSystems.exists(self.staged):
            raise OSError(errno.ENOENT, f"its temporary file {self.staged} is gone")

    def _has_files_below(self) -> bool:
        try:
            (below,) = FileSystems.match([FileSystems.join(self.path, "**")], limits=[1])
        except OSError:
            return False  # The right to write does not include the right to list.
        return bool(below.metadata_list)

    def _rename(self, source: str, destination: str) -> None:
        remove(destination)  # HDFS does not rename over a file.
        FileSystems.rename([source], [destination])
