"""Opens one input file or pipe, and turns read failures into messages that name the file.

Every format reads through `File`. It hides whether the bytes are local or remote, compressed,
inside a zip archive, or coming from a pipe.
"""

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
# How much of a local and of a remote file is read to estimate its line count. Both are guesses.
_ROUGH_BYTES = 4 << 20
_REMOTE_ROUGH_BYTES = 128 << 10
# The smallest request to a remote store, so that tiny reads share one. The value is a guess.
_LEAST_REQUEST_BYTES = 16 << 10
# How much compressed data is read at once, which is a guess, and how much is unpacked at once.
_ZSTD_READ_BYTES = 64 << 10
_ZSTD_STEP_BYTES = 2 << 10  # these unpack to 64 MB at most

# Converts a file to another format, such as a workbook to CSV, and yields the result in blocks. The
# second argument is `peek`, as in `File.stream`.
View = Callable[["File", bool], Generator[bytes, None, None]]


def _zstd_blocks(raw: Any) -> Iterator[bytes]:
    """Yield the decompressed blocks of a zstd stream, and raise `EOFError` if it is cut short.

    The ready-made readers do not suffice. Arrow's refuses the large windows of `zstd --long`, and
    zstandard's does not notice a truncated file.
    """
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


# Maps a pattern of a file's first bytes to the function that opens the file decompressed.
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
    """Return the function that decompresses a stream whose first bytes are `magic`.

    For a stream that is not compressed, the function returns the stream unchanged.
    """
    found = (opener for pattern, opener in _DECOMPRESSORS.items() if re.match(pattern, magic))
    return next(found, lambda raw: raw)


def open_member(archive: zipfile.ZipFile, name: str) -> Any:
    """Open the file `name` in a zip archive, or raise `ValueError` if it cannot be opened."""
    try:
        return archive.open(name)
    except (KeyError, RuntimeError) as error:  # missing, encrypted or oddly compressed
        raise ValueError(re.sub(r"<ZipInfo .*>", name, str(error))) from error


@lru_cache(maxsize=1)  # inspecting a file and reading its pieces open it several times
def _unpacked(file: "File") -> bytes:
    """Return the whole content of a file in a zip archive, or refuse it if it is too large."""
    with file._from_start() as stream:
        content: bytes = stream.read(MAX_UNPACKED_BYTES + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{file.path}: is above the limit of {MAX_UNPACKED_BYTES >> 20:,} MB for a binary "
            "file in an archive; unpack it"
        )
    return content


def _stamp(location: str) -> Stamp:
    """Return the current size and version of a local or remote file."""
    if not is_local(location):
        return stamp_of(location)
    status = os.stat(location)
    return Stamp(status.st_size, status.st_mtime_ns)


@contextmanager
def reporting_read_errors(path: str) -> Iterator[None]:
    """Turn any read failure inside the `with` block into an `InputError` that names `path`."""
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
    """A stream that reads a pipe from its start, although a pipe cannot be rewound.

    It first replays `seen`, the bytes that earlier readers took from the pipe, and then reads new
    bytes. With `remember`, it adds the new bytes to `seen` for the next reader.
    """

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
    """A readable stream over an iterator of byte blocks, such as a decompressor's output."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = filter(None, blocks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        data, self._rest = rest[: len(buffer)], rest[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


# Maps `File.location` to an open pipe and the bytes peeked from it so far. A `File` must be
# picklable and an open pipe is not, so the pipe waits here until it is read in full.
_PIPES: dict[str, tuple[Any, bytearray]] = {}


@dataclass(frozen=True)
class File:
    """An input file on any Beam file system, or a pipe that this process holds open.

    A `File` is a small, picklable description. Its methods open the bytes when they are needed.

    Attributes:
        path: The name to show in messages.
        location: The name to open, which does not depend on the working directory.
        pipe: Whether this is a pipe, which can be read only once. `location` is then a key of
            `_PIPES`.
        stamp: The file's size and version when the run began.
        member: The file's name inside the zip archive at `location`, if it is in an archive.
        view: A conversion that `stream` applies, such as from a workbook to CSV.
    """

    path: str
    location: str
    pipe: bool = False
    stamp: Stamp = Stamp(0)  # noqa: RUF009
    member: str | None = None
    view: View | None = None

    @classmethod
    def at(cls, path: str) -> "File":
        """Return the `File` for `path`. A pipe, or "-" for standard input, is opened at once."""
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
        """Whether the file is in a remote store, where each read costs a request."""
        return not is_local(self.location)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Raise `InputError` if the file has changed since the run began.

        The file's size and version are checked before and after the `with` block.
        """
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
        """Open the file's stored bytes as a seekable binary file, without decompressing them.

        A file inside a zip archive is unpacked into memory whole.
        """
        if self.member is not None:
            return io.BytesIO(_unpacked(self))
        if self.remote:
            return RangeReader(self.location, self.stamp.size, _LEAST_REQUEST_BYTES)
        return open(self.location, "rb")

    def open_arrow(self) -> pa.NativeFile:
        """Open the file's stored bytes as a seekable Arrow file, read without copies if local."""
        if self.remote or self.member is not None:
            return pa.PythonFile(self.open(), mode="r")
        return pa.OSFile(os.fsencode(self.location))

    @contextmanager
    def stream(self, *, peek: bool = False) -> Iterator[Any]:
        """Open the file's decompressed bytes, to be read from start to end.

        With `peek`, the bytes read from a pipe are remembered, so that the pipe can be opened
        again.
        """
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

    def estimate_line_count(self) -> int | None:
        """Estimate the file's number of lines from its size and its first bytes.

        Returns None for a converted file, such as a workbook, and for a file in a zip archive.
        """
        if self.view or self.member is not None:
            return None
        with self.open() as raw:
            magic = raw.read(10)
            raw.seek(0)
            stream = _decompressor(magic)(raw)
            head = stream.read(_REMOTE_ROUGH_BYTES if self.remote else _ROUGH_BYTES)
            return int(head.count(b"\n") * self.stamp.size // max(raw.tell(), 1))

    def release(self) -> None:
        """Close and forget this file's pipe, if it has one. Standard input is left open."""
        if self.location in _PIPES:
            pipe, _ = _PIPES.pop(self.location)
            if self.path != STDIN:
                pipe.close()

    @contextmanager
    def _from_start(self) -> Iterator[Any]:
        """Open the file's stored bytes, to be read from start to end.

        A file inside a zip archive is unpacked as it is read.
        """
        with replace(self, member=None).open() as stored:
            if self.member is None:
                yield stored
                return
            with zipfile.ZipFile(stored) as archive, open_member(archive, self.member) as stream:
                yield stream

    @contextmanager
    def _open_pipe(self, peek: bool) -> Iterator[Any]:
        """Yield a binary stream that reads this file, which is a pipe, from its first byte.

        With `peek`, the bytes are saved so that they can be read again. Without it, this is the
        final read, and the pipe cannot be opened afterwards.
        """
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
