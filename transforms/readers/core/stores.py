"""Beam's remote file systems: listing, versions, ranges of bytes and uploads.

S3 is reached through the boto3 client that Beam builds from its flags. Beam's own calls build a new
one each, ask for everything up to the end of an object, and cannot write an empty one.
"""

import errno
import functools
import io
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider

from subsieve.errors import InputError

_EXTRAS = {"gs": "subsieve[gcp]", "s3": "subsieve[aws]", "hdfs": "apache-beam[hadoop]"}
_ATTEMPTS = 3  # at a download that breaks off; the client itself repeats a request that fails

_lock = threading.Lock()
_latest = threading.local()  # each thread's latest file system
_s3_clients: list[tuple[Any, Any]] = []  # the latest options, and their client


class Stamp(NamedTuple):
    """What tells one state of a file from another. `version` is a time or an etag, if known."""

    size: int
    version: object = None

    def differs(self, other: "Stamp") -> bool:
        known = self.version is not None and other.version is not None
        return self != other if known else self.size != other.size


def is_local(path: str) -> bool:
    """Return whether `path` has no scheme such as gs://."""
    return FileSystems.get_scheme(path) is None


def file_system(path: str) -> Any:
    """Return the file system of a remote path, or say what it lacks."""
    scheme = FileSystems.get_scheme(path)
    key = (scheme, _options())
    if getattr(_latest, "key", None) == key:
        return _latest.system
    try:
        system = FileSystems.get_filesystem(path)
    except (ValueError, OSError) as error:
        cause = _cause(error)
        if scheme == "hdfs" and isinstance(cause, ValueError):
            advice = "hdfs:// needs --hdfs_host, --hdfs_port and --hdfs_user"
        elif scheme in _EXTRAS:
            advice = _install(scheme)
        else:
            advice = f"Beam has no file system for {scheme}://"
        raise InputError(f"{path}: {advice}") from error
    if hasattr(system, "_gcsIO"):  # it would build a client, and connect anew, for each call
        system._gcsIO = functools.cache(system._gcsIO)
    _latest.key, _latest.system = key, system
    return system


def files_below(folder: str, start: str = "") -> list[str]:
    """Return the files at any depth below `folder`/, whose paths there begin with `start`."""
    system, prefix = file_system(folder), folder + start
    with _as_os_errors(folder):
        if not system.has_dirs():
            paths = [entry.path for entry in system._list(prefix)]
        else:
            paths = list(_walk(system, folder.rstrip("/"), prefix)) if system.exists(folder) else []
    return sorted(path for path in paths if path.startswith(prefix) and not path.endswith("/"))


def _walk(system: Any, folder: str, prefix: str) -> Iterator[str]:
    """HDFS lists one level, and shows a folder as a file of no bytes."""
    try:
        entries = list(system._list(folder))
    except OSError as error:
        if "not a directory" not in str(error):
            raise
        yield folder
        return
    for entry in (entry for entry in entries if entry.path.startswith(prefix)):
        yield from [entry.path] if entry.size_in_bytes else _walk(system, entry.path, prefix)


def exists(path: str) -> bool:
    """Return whether there is a file at `path`."""
    with _as_os_errors(path):
        return "/" in path.partition("://")[2].rstrip("/") and bool(file_system(path).exists(path))


def stamp_of(path: str) -> Stamp:
    """Return the present state of a remote file."""
    with _as_os_errors(path):
        if _is_s3(path):
            found = _s3().head_object(**_s3_object(path))
            return Stamp(found["ContentLength"], found["ETag"])
        with suppress(OSError, NotImplementedError):  # opening it says what is wrong, if anything
            found = file_system(path).metadata(path)
            return Stamp(found.size_in_bytes, found.last_updated_in_seconds)
        with _unbuffered(path) as raw:
            return Stamp(raw.seek(0, io.SEEK_END))


@contextmanager
def downloads(path: str) -> Iterator[Callable[[int, int], bytes]]:
    """Give a function that fetches the bytes from `start` up to `stop`, and no others."""
    if _is_s3(path):
        yield lambda start, stop: _s3_range(path, start, stop)
        return

    def fetch(start: int, stop: int) -> bytes:
        parts = []
        with _as_os_errors(path):
            raw.seek(start)
            while start < stop and (part := raw.read(stop - start)):
                parts.append(part)
                start += len(part)
        return b"".join(parts)

    with _as_os_errors(path):
        raw = _unbuffered(path)
    with raw:
        yield fetch


def upload(content: Any, path: str) -> None:
    """Write a binary file's bytes, which may be none, over `path`."""
    with _as_os_errors(path):
        if _is_s3(path):
            _s3().upload_fileobj(content, **_s3_object(path))  # it aborts an upload that fails
            return
        system = file_system(path)
        if system.has_dirs() and system.exists(path):  # HDFS does not write over a file
            system.delete([path])
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            shutil.copyfileobj(content, file)


def _unbuffered(path: str) -> Any:
    """Beam's readers fetch 16 MB or more after each seek."""
    file = file_system(path).open(path, compression_type=CompressionTypes.UNCOMPRESSED)
    if hasattr(file, "_chunk_size"):  # GCS
        file._chunk_size = 1
    return file.detach() if isinstance(file, io.BufferedReader) else file


def _options() -> Any:
    """Return the options that Beam gives its file systems, some of which cannot do without."""
    with _lock:
        if not (FileSystems._pipeline_options or RuntimeValueProvider.runtime_options):
            FileSystems.set_options(PipelineOptions([]))
        return FileSystems._pipeline_options or RuntimeValueProvider.runtime_options


def _is_s3(path: str) -> bool:
    return path.startswith("s3://")


def _s3() -> Any:
    from apache_beam.io.aws.s3io import S3IO

    options = _options()
    with _lock:
        if not _s3_clients or _s3_clients[0][0] is not options:
            _s3_clients[:] = [(options, S3IO(options=options).client.client)]
        return _s3_clients[0][1]


def _s3_object(path: str) -> dict[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


def _s3_range(path: str, start: int, stop: int, attempts: int = _ATTEMPTS) -> bytes:
    with _as_os_errors(path):
        body = _s3().get_object(**_s3_object(path), Range=f"bytes={start}-{stop - 1}")["Body"]
        try:
            return bytes(body.read())
        except Exception:
            if attempts == 1:
                raise
    return _s3_range(path, start, stop, attempts - 1)


@contextmanager
def _as_os_errors(path: str) -> Iterator[None]:
    """Each store raises the errors of its own client library, which Beam may wrap."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause, scheme = _cause(error), FileSystems.get_scheme(path)
        if isinstance(cause, OSError) and cause.strerror:
            raise OSError(cause.errno, cause.strerror) from error
        if "dependencies are not installed" in str(cause) and scheme in _EXTRAS:
            raise InputError(f"{path}: {_install(scheme)}") from error
        raise OSError(errno.EIO, " ".join(str(cause).split())[:300] or repr(cause)) from error


def _cause(error: Exception) -> Exception:
    details: dict[str, Exception] = getattr(error, "exception_details", None) or {}
    return next(iter(details.values()), error)


def _install(scheme: str) -> str:
    return f"{scheme}:// needs `pip install '{_EXTRAS[scheme]}'`"
