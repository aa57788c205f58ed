"""Output files that appear together and whole, or not at all, on any Beam file system."""

import errno
import os
import secrets
import shutil
import signal
import stat
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Self

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from subsieve.errors import InputError

_MAX_LINKS = 40


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Raise InputError unless every output can be written without harm. Nothing is left behind.

    Args:
        outputs: The paths that the run will write.
        inputs: The files that it will read, with globs and folders expanded.
    """
    read = {_identity(path): path for path in inputs}
    written: dict[Hashable, str] = {}
    for path in outputs:
        if not path:
            raise InputError("an output path is empty")
        identity = _identity(path)
        if identity == _identity(os.devnull):
            continue
        if identity in read:
            raise InputError(f"the output {path} would overwrite the input {read[identity]}")
        if identity in written:
            raise InputError(f"the outputs {written[identity]} and {path} are the same file")
        written[identity] = path
    for path in outputs:
        try:
            with _naming(path):
                _target(path).probe()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error


class Outputs:
    """The files of one run, published together when the `with` block ends normally.

    After an exception, in the block or while publishing, every earlier file is as it was. A
    signal that arrives during the renames takes effect once they are all done. A path that
    ends in a compression suffix, such as `.gz`, is compressed as Beam does it.
    """

    def __init__(self) -> None:
        self._targets: dict[str, _Target] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if kind is None:
                self._publish()
        finally:
            with _signals_held():
                self._discard()

    def stage(self, path: str) -> str:
        """Return the absolute path of an empty temporary file that will become `path`."""
        if path not in self._targets:
            with _naming(path):
                target = self._targets[path] = _target(path)
                try:
                    target.create()
                except Exception:
                    self._targets.pop(path).discard()
                    raise
        return self._targets[path].staged

    def write(self, path: str, data: bytes) -> None:
        """Stage `data` as the whole content of `path`."""
        staged = self.stage(path)
        try:
            with _naming(path), FileSystems.create(staged) as file:
                file.write(data)
        except BaseException:
            # A caller that handles the error must not go on to publish half a file.
            self._targets.pop(path).discard()
            raise

    def _publish(self) -> None:
        files = [target for target in self._targets.values() if isinstance(target, _File)]
        streams = [target for target in self._targets.values() if isinstance(target, _Stream)]
        # What can block or run out of space comes before the first rename.
        for target in [*files, *streams]:
            with _naming(target.path):
                target.flush()
        with _signals_held():
            _replace_all(files)
            self._discard()

    def _discard(self) -> None:
        while self._targets:
            self._targets.popitem()[1].discard()


class _Target(ABC):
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
        _remove(self.staged)

    @abstractmethod
    def create(self) -> None:
        """Create the staged file, empty."""

    @abstractmethod
    def flush(self) -> None:
        """Move the staged bytes to the device that keeps them."""


class _Stream(_Target):
    """A device, a pipe or an open descriptor: it is written to, and never replaced."""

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


class _File(_Target):
    """A file that is replaced by a rename, in a way that can be undone."""

    def __init__(self, path: str, place: str, folder: str) -> None:
        super().__init__(path, folder)
        self.place = place
        self._backup = _hidden(folder)
        self._was_absent = False

    def replace(self) -> None:
        """Put the staged file in place, and keep the earlier one as a backup."""
        if FileSystems.exists(self.place):
            self._back_up()
        else:
            self._was_absent = True
        self._rename(self.staged, self.place)

    def restore(self) -> None:
        """Undo `replace`, however far it got."""
        if self._was_absent:
            _remove(self.place)
        elif FileSystems.exists(self._backup):
            self._rename(self._backup, self.place)
            self.drop_backup()  # A rename between two links to one file keeps both.

    def drop_backup(self) -> None:
        """Remove the earlier file for good."""
        _remove(self._backup)

    def _back_up(self) -> None:
        self._rename(self.place, self._backup)

    @abstractmethod
    def _rename(self, source: str, destination: str) -> None:
        """Move `source` over `destination`."""


class _LocalFile(_File):
    def __init__(self, path: str) -> None:
        place = os.path.realpath(path)
        super().__init__(path, place, os.path.dirname(place))

    def create(self) -> None:
        folder = os.path.dirname(self.place)
        if not os.path.isdir(folder):
            raise OSError(errno.ENOENT, f"the folder {folder} does not exist")
        earlier = _status(self.place)
        if earlier:
            _require_writable(self.place)
        _create_empty(self.staged, 0o600 if earlier else 0o666)
        self._model = earlier or os.stat(self.staged)

    def flush(self) -> None:
        with open(self.staged, "rb+") as file:
            os.fsync(file.fileno())
        # Only root may give a file away, and some mounts have neither owners nor modes.
        if hasattr(os, "chown"):
            for owner, group in ((-1, self._model.st_gid), (self._model.st_uid, -1)):
                with suppress(OSError):
                    os.chown(self.staged, owner, group)
        with suppress(OSError):
            os.chmod(self.staged, stat.S_IMODE(self._model.st_mode))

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


class _RemoteFile(_File):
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
        _remove(destination)  # HDFS does not rename over a file.
        FileSystems.rename([source], [destination])


def _target(path: str) -> _Target:
    if path.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "it names a folder; give a file name")
    if FileSystems.get_scheme(path):
        return _RemoteFile(path)
    status = _status(path)
    if status and stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file name")
    descriptor = _descriptor(path)
    if descriptor is not None or (status and not stat.S_ISREG(status.st_mode)):
        return _Stream(path, descriptor)
    return _LocalFile(path)


def _replace_all(files: Sequence[_File]) -> None:
    try:
        for file in files:
            with _naming(file.path):
                file.replace()
    except BaseException as error:
        for file in files:
            try:
                file.restore()
            except Exception as failure:
                error.add_note(f"The earlier {file.path} could not be put back: {failure}")
        raise
    for file in files:
        file.drop_backup()


def _identity(path: str) -> Hashable:
    """Return a value that is equal for all spellings of one file, whether or not it exists."""
    if scheme := FileSystems.get_scheme(path):
        return (scheme.lower(), path.partition("://")[2])
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino)


def _descriptor(path: str) -> int | None:
    """Return the descriptor that `path` stands for: 1 for /dev/stdout, wherever that leads."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MAX_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) == descriptors:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def _hidden(folder: str) -> str:
    # Without the output's name, it matches no input glob and is never too long.
    return str(FileSystems.join(folder, f".subsieve-{secrets.token_hex(8)}.tmp"))


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _require_writable(path: str) -> None:
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def _create_empty(path: str, mode: int) -> None:
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))


def _remove(path: str) -> None:
    """Remove a file if it is there. A failure must not hide the error that led here."""
    with suppress(Exception):
        if not FileSystems.get_scheme(path):
            os.unlink(path)
        elif FileSystems.exists(path):
            FileSystems.delete([path])


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """Turn a failure into an OSError that names the user's path, not a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), path) from error
    except Exception as error:
        if not FileSystems.get_scheme(path):
            raise
        # Each remote file system raises the errors of its own client library.
        raise OSError(errno.EIO, " ".join(str(error).split()), path) from error


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python interrupts only its main thread.
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in dict.fromkeys(held):
            signal.raise_signal(received)
