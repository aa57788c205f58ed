"""Makes the output files of a run appear together and whole, or not at all, locally or remotely.

The commands and `Selection.save_report` write through `Outputs`. It stages each output in a
temporary file, and renames all of them into place at the end.
"""

import errno
import os
import signal
import stat
import threading
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import TracebackType
from typing import Self

from subsieve.command.output.compression import write_file
from subsieve.command.output.folders import LocalFolder, RemoteFolder
from subsieve.command.output.local import LocalFile, StreamTarget, descriptor_of, status_of
from subsieve.command.output.remote import RemoteFile
from subsieve.command.output.target import FileTarget, Target
from subsieve.command.signals import ENDING_SIGNALS
from subsieve.errors import InputError
from subsieve.present.encoding import is_folder
from subsieve.readers.core.stores import is_local, scheme_of


def check_outputs(outputs: Sequence[str], inputs: Sequence[str], *folders: str) -> None:
    """Raise InputError if an output cannot be written, or would overwrite an input or an output.

    The check runs before the work starts, and leaves no file behind.

    Args:
        outputs: The files that the run will write.
        inputs: The files that the run will read, with globs and folders expanded.
        folders: The folders that the run will write.
    """
    read = {_identity(path): path for path in inputs}
    written: dict[Hashable, str] = {}
    for path in outputs:
        if not path:
            raise InputError("an output path is empty")
        if is_folder(path):
            raise InputError(f"cannot write {path}: it names a folder; give a file name")
        identity = _identity(path)
        if identity == _identity(os.devnull):
            continue
        if identity in read:
            raise InputError(f"the output {path} would overwrite the input {read[identity]}")
        if identity in written:
            raise InputError(f"the outputs {written[identity]} and {path} are the same file")
        written[identity] = path
    for number, folder in enumerate(folders):
        for path in [*inputs, *outputs, *folders[:number], *folders[number + 1 :]]:
            if _is_inside(path, folder):
                raise InputError(f"the output {folder} is replaced whole, so it cannot hold {path}")
    for path in [*outputs, *folders]:
        try:
            with _errors_named_after(path):
                _target(path).probe()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error


class Outputs:
    """A context manager that makes a run's output files appear all together, or not at all.

    Each output is written under a temporary name, and is renamed when the `with` block ends. If an
    exception occurs, any files that were already at the output paths stay unchanged. A path with a
    suffix such as `.gz` is compressed.
    """

    def __init__(self) -> None:
        self._targets: dict[str, Target] = {}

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
                # A signal that arrives during the renames takes effect once they are all done.
                self._publish()
        finally:
            with _signals_deferred():
                self._discard()

    def stage(self, path: str) -> str:
        """Return the absolute path of the temporary file or folder that will become `path`.

        The first call for a path creates the temporary file or folder, with no data in it.
        """
        if path not in self._targets:
            with _errors_named_after(path):
                target = self._targets[path] = _target(path)
                try:
                    target.create()
                except Exception:
                    self._targets.pop(path).discard()
                    raise
        return self._targets[path].staged

    def write(self, path: str, data: bytes | Iterable[bytes]) -> None:
        """Write `data` to a temporary file, which becomes `path` when the outputs are published."""
        staged = self.stage(path)
        try:
            with _errors_named_after(path):
                write_file(staged, [data] if isinstance(data, bytes) else data)
        except BaseException:
            # A caller that handles the error must not go on to publish half a file.
            self._targets.pop(path).discard()
            raise

    def refuse_inside(self, flag: str, path: str, or_itself: bool) -> None:
        """Raise InputError if `path` is inside an output folder, which the run replaces whole.

        `flag` is the option that gave the path, for the message. `or_itself` says whether the
        output folder itself is refused too.
        """
        for folder in filter(is_folder, self._targets):
            if _is_inside(path, folder) and (or_itself or not _is_inside(folder, path)):
                raise InputError(
                    f"the output {folder} is replaced whole, so it cannot hold {flag} {path}: "
                    "name a folder outside it"
                )

    def _publish(self) -> None:
        files = [target for target in self._targets.values() if isinstance(target, FileTarget)]
        streams = [target for target in self._targets.values() if isinstance(target, StreamTarget)]
        # What can block or run out of space comes before the first rename.
        for target in [*files, *streams]:
            with _errors_named_after(target.path):
                target.flush()
        with _signals_deferred():
            _replace_all(files)
            self._discard()

    def _discard(self) -> None:
        while self._targets:
            self._targets.popitem()[1].discard()


def _target(path: str) -> Target:
    """Return the `Target` that can write `path`: a file, folder or stream, local or remote."""
    if is_folder(path):
        return (LocalFolder if is_local(path) else RemoteFolder)(path)
    if not is_local(path):
        return RemoteFile(path)
    status = status_of(path)
    if status and stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file name")
    descriptor = descriptor_of(path)
    if descriptor is not None or (status and not stat.S_ISREG(status.st_mode)):
        return StreamTarget(path, descriptor)
    return LocalFile(path)


def _replace_all(files: Sequence[FileTarget]) -> None:
    """Rename all temporary files into place. If one rename fails, restore all earlier files."""
    try:
        for file in files:
            with _errors_named_after(file.path):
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


def _is_inside(path: str, folder: str) -> bool:
    """Return whether `path` is `folder` itself or lies anywhere below it."""
    inner, outer = (os.path.realpath(p) if is_local(p) else p for p in (path, folder))
    return f"{inner}/".replace(os.sep, "/").startswith(outer.replace(os.sep, "/").rstrip("/") + "/")


def _identity(path: str) -> Hashable:
    """Return a key that is equal for all spellings of one file, whether or not the file exists."""
    if scheme := scheme_of(path):
        return (scheme.lower(), path.partition("://")[2])
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino)


@contextmanager
def _errors_named_after(path: str) -> Iterator[None]:
    """Turn an I/O failure in a `with` block into an OSError that names the user's `path`.

    The original error would name a temporary file, which means nothing to the user.
    """
    try:
        yield
    except OSError as error:
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), path) from error
    except Exception as error:
        if is_local(path):
            raise
        # Each remote file system raises the errors of its own client library.
        message = " ".join(str(error).split()).removeprefix(f"{path}: ")
        raise OSError(errno.EIO, message, path) from error


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Delay Ctrl-C, termination and hang-up signals until the `with` block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python interrupts only its main thread.
        return
    deferred: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: deferred.append(received))
        for number in ENDING_SIGNALS
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in dict.fromkeys(deferred):
            signal.raise_signal(received)
