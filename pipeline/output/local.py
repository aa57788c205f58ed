"""Writes outputs on this machine: regular files, and streams such as devices and pipes."""

import errno
import os
import shutil
import stat
import tempfile
from contextlib import suppress

from subsieve.command.output.target import FileTarget, Target

_MAX_LINKS = 40  # the number of symbolic links that Linux follows in one path


class StreamTarget(Target):
    """An output that is a device, a pipe or an open file descriptor, such as /dev/stdout.

    A rename cannot replace such an output, so the finished temporary file is copied into it.
    """

    def __init__(self, path: str, descriptor: int | None) -> None:
        super().__init__(path, tempfile.gettempdir())
        self._descriptor = descriptor

    def create(self) -> None:
        # Opening a pipe to test it would wait for its reader, and then end that reader's input.
        if self._descriptor is None:
            _require_writable(self.path)
        else:
            os.write(self._descriptor, b"")
        _create_empty(self.staged, 0o600)

    def flush(self) -> None:
        place = self.path if self._descriptor is None else os.dup(self._descriptor)
        with open(place, "wb") as stream, open(self.staged, "rb") as staged:
            shutil.copyfileobj(staged, stream)


class LocalFile(FileTarget):
    """An output that is a regular local file. It keeps the owner and mode of a file it replaces."""

    def __init__(self, path: str) -> None:
        place = os.path.realpath(path)
        super().__init__(path, place, os.path.dirname(place))

    def create(self) -> None:
        folder = os.path.dirname(self.place)
        if not os.path.isdir(folder):
            raise OSError(errno.ENOENT, f"the folder {folder} does not exist")
        earlier = status_of(self.place)
        if earlier:
            _require_writable(self.place)
        _create_empty(self.staged, 0o600 if earlier else 0o666)
        # The output gets the owner and the permissions of the file that it replaces, if any.
        self._wanted_status = earlier or os.stat(self.staged)

    def flush(self) -> None:
        with open(self.staged, "rb+") as file:
            os.fsync(file.fileno())
        # Only root may give a file away, and some mounts have neither owners nor modes.
        if hasattr(os, "chown"):
            for owner, group in (
                (-1, self._wanted_status.st_gid),
                (self._wanted_status.st_uid, -1),
            ):
                with suppress(OSError):
                    os.chown(self.staged, owner, group)
        with suppress(OSError):
            os.chmod(self.staged, stat.S_IMODE(self._wanted_status.st_mode))

    def _back_up(self) -> None:
        # A hard link leaves no moment without a file, but not every file system has them.
        try:
            os.link(self.place, self._backup)
        except OSError:
            if os.path.isdir(self.place):
                raise IsADirectoryError(errno.EISDIR, "it is a folder") from None
            super()._back_up()

    def _rename(self, source: str, destination: str) -> None:
        os.replace(source, destination)


def descriptor_of(path: str) -> int | None:
    """Return the open file descriptor that `path` names, such as 1 for /dev/stdout, or None."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MAX_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) == descriptors:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def status_of(path: str) -> os.stat_result | None:
    """Return `os.stat(path)`, or None if nothing exists at `path`."""
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _require_writable(path: str) -> None:
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def _create_empty(path: str, mode: int) -> None:
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
