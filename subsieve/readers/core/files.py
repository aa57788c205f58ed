"""Opens one file or pipe, and turns failures into messages that name it."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import uuid
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import pyarrow as pa
import zstandard

from subsieve.errors import InputError
from subsieve.readers.core.limits import MAX_UNPACKED_BYTES
from subsieve.readers.core.ranges import RangeReader
from subsieve.readers.core.stores import Stamp, is_local, stamp_of

STDIN = "-"
_ROUGH_BYTES = 4 << 20
_REMOTE_ROUGH_BYTES = 128 << 10
_LEAST_REQUEST_BYTES = 16 << 10
_ZSTD_READ_BYTES = 64 << 10
_ZSTD_STEP_BYTES = 2 << 10  # which unpack to 64 MB at most

# Gives a file's content in another form, in blocks. With its flag, a pipe can be read again.
View = Callable[["File", bool], Generator[bytes, None, None]]


def _zstd_blocks(raw: Any) -> Iterator[bytes]:
    """Arrow's codec refuses the windows of `zstd --long`, and zstandard's reader misses a cut."""
    decompressor = zstandard.ZstdDecompressor(max_window_size=1 << zstandard.WINDOWLOG_MAX)
    frame = None
    while block := raw.read(_ZSTD_READ_BYTES):
        for start in range(0, len(block), _ZSTD_STEP_BYTES):
            data = block[start : start + _ZSTD_STEP_BYTES]
            while data:
                frame = frame or decompressor.decompressobj()
                yield frame.decompress(data)
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError("it ends inside a zstd frame")


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[P-_]\x2a\x4d\x18": lambda raw: io.BufferedReader(
        _BlockReader(_zstd_blocks(raw))
    ),
    rb"\x04\x22\x4d\x18": lambda raw: pa.CompressedInputStream(pa.PythonFile(raw, mode="r"), "lz4"),
}
_READ_FAILURES = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,  # zipfile, on a version that it does not know
    pa.ArrowException,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zstandard.ZstdError,
)


def _decompressor(magic: bytes) -> Callable[[Any], Any]:
    found = (each for pattern, each in _DECOMPRESSORS.items() if re.match(pattern, magic))
    return next(found, lambda raw: raw)


def open_member(archive: zipfile.ZipFile, name: str) -> Any:
    """Open a file of an archive."""
    try:
        return archive.open(name)
    except (KeyError, RuntimeError) as error:  # missing, encrypted or oddly compressed
        raise ValueError(re.sub(r"<ZipInfo .*>", name, str(error))) from error


@lru_cache(maxsize=1)  # looking at a file opens it several times, and so do its pieces
def _unpacked(file: "File") -> bytes:
    with file._from_start() as stream:
        content: bytes = stream.read(MAX_UNPACKED_BYTES + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{file.path}: is above the limit of {MAX_UNPACKED_BYTES >> 20:,} MB for a binary "
            "file in an archive; unpack it"
        )
    return content


def _stamp(location: str) -> Stamp:
    if not is_local(location):
        return stamp_of(location)
    status = os.stat(location)
    return Stamp(status.st_size, status.st_mtime_ns)


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Turn a failure to read into an `InputError` that names `path`."""
    try:
        yield
    except InputError:
        raise
    except _READ_FAILURES as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        detail = "".join(c for c in " ".join(str(error).split()) if c.isprintable())[:300]
        raise InputError(
            f"{path}: cannot be read, and may be damaged or cut short: {detail}"
        ) from error


class _PipeReader(io.RawIOBase):
    """Reads a pipe from its start: first the bytes already `seen`, then new ones."""

    def __init__(self, pipe: Any, seen: bytearray, *, remember: bool) -> None:
        self._pipe, self._seen, self._remember = pipe, seen, remember
        self._position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._seen[self._position : self._position + len(buffer)]
        if not data:
            data = self._pipe.read(len(buffer))
            if self._remember:
                self._seen += data
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _BlockReader(io.RawIOBase):
    """Reads the blocks that a view or a decompressor gives."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = filter(None, blocks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        data, self._rest = rest[: len(buffer)], rest[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


# An open pipe cannot be pickled, so it waits here, with its head, for its one full read.
_PIPES: dict[str, tuple[Any, bytearray]] = {}


@dataclass(frozen=True)
class File:
    """A file on any Beam file system, or a pipe that this process holds open.

    Attributes:
        path: The name to show.
        location: The name to open, which does not depend on the working directory.
        pipe: Whether it can be read only once. `location` is then a key of `_PIPES`.
        stamp: Its size and version when the run began.
        member: Its name in the zip archive at `location`, if it is in one.
        view: Converts it for `stream`, such as a workbook to CSV.
    """

    path: str
    location: str
    pipe: bool = False
    stamp: Stamp = Stamp(0)  # noqa: RUF009
    member: str | None = None
    view: View | None = None

    @classmethod
    def at(cls, path: str) -> "File":
        """Return the file at `path`. A pipe is opened now."""
        if not is_local(path):
            return cls(path, path, stamp=_stamp(path))
        if path != STDIN and stat.S_ISREG(os.stat(path).st_mode):
            return cls(path, os.path.abspath(path), stamp=_stamp(path))
        key = uuid.uuid4().hex
        pipe = sys.stdin.buffer if path == STDIN else open(path, "rb")  # noqa: SIM115
        _PIPES[key] = pipe, bytearray()
        return cls(path, key, pipe=True)

    @property
    def remote(self) -> bool:
        """Whether each read of it is a request to a store."""
        return not is_local(self.location)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Stop if the file, before or after the block, is not as it was when the run began."""
        self._check_stamp()
        try:
            yield
        except Exception:
            self._check_stamp()  # a change explains any failure better
            raise
        self._check_stamp()

    def _check_stamp(self) -> None:
        if not self.pipe and _stamp(self.location).differs(self.stamp):
            raise InputError(
                f"{self.path}: has changed since the run began; run again when nothing writes to it"
            )

    def open(self) -> Any:
        """Return a seekable binary file of the bytes as stored. A member is unpacked whole."""
        if self.member is not None:
            return io.BytesIO(_unpacked(self))
        if self.remote:
            return RangeReader(self.location, self.stamp.size, _LEAST_REQUEST_BYTES)
        return open(self.location, "rb")

    def open_arrow(self) -> pa.NativeFile:
        """Return the same as `open`, as a file that pyarrow reads without copies."""
        if self.remote or self.member is not None:
            return pa.PythonFile(self.open(), mode="r")
        return pa.OSFile(os.fsencode(self.location))

    @contextmanager
    def stream(self, *, peek: bool = False) -> Iterator[Any]:
        """Open the decompressed bytes. With `peek`, a pipe can be opened again afterwards."""
        with ExitStack() as stack:
            if self.view:
                blocks = stack.enter_context(closing(self.view(replace(self, view=None), peek)))
                raw, magic = io.BufferedReader(_BlockReader(blocks)), b""
            elif self.pipe:
                raw = stack.enter_context(self._open_pipe(peek))
                magic = raw.peek(10)
            else:
                raw = stack.enter_context(self._from_start())
                magic = raw.read(10)
                raw.seek(0)
            yield stack.enter_context(_decompressor(magic)(raw))

    def rough_lines(self) -> int | None:
        """Return about how many lines it has, if its size and its head tell."""
        if self.view or self.member is not None:
            return None
        with self.open() as raw:
            magic = raw.read(10)
            raw.seek(0)
            stream = _decompressor(magic)(raw)
            head = stream.read(_REMOTE_ROUGH_BYTES if self.remote else _ROUGH_BYTES)
            return int(head.count(b"\n") * self.stamp.size // max(raw.tell(), 1))

    def release(self) -> None:
        """Let go of a pipe that will not be read any more."""
        if self.location in _PIPES:
            pipe, _ = _PIPES.pop(self.location)
            if self.path != STDIN:
                pipe.close()

    @contextmanager
    def _from_start(self) -> Iterator[Any]:
        """Open the bytes as stored, to be read in order. A member is unpacked as it is read."""
        with replace(self, member=None).open() as stored:
            if self.member is None:
                yield stored
                return
            with zipfile.ZipFile(stored) as archive, open_member(archive, self.member) as stream:
                yield stream

    @contextmanager
    def _open_pipe(self, peek: bool) -> Iterator[Any]:
        if self.location not in _PIPES:
            raise InputError(
                f"{self.path}: a pipe can be read only once, by the process that opened it; "
                "save it to a file"
            )
        try:
            yield io.BufferedReader(_PipeReader(*_PIPES[self.location], remember=peek))
        finally:
            if not peek:
                self.release()
