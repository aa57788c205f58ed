"""Beam's remote file systems: listing, versions, ranges of bytes, uploads and moves.

S3 and GCS are reached through the clients that Beam builds from its flags. Its file systems build a
new one for each call, fetch far more than is asked, and give times in the machine's own zone. On S3
they also end a listing at an empty page, and cannot write an empty object.
"""

import errno
import io
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import apache_beam
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider

from subsieve.errors import InputError

_EXTRAS = {"gs": "subsieve[gcp]", "s3": "subsieve[aws]", "hdfs": "apache-beam[hadoop]"}
_ATTEMPTS = 3  # at a download that breaks off; the client itself repeats a request that fails
_SIDE_BY_SIDE = 10  # as many connections as a client keeps
_S3_DELETES, _S3_COPY_BYTES = 1000, 5 << 30  # the most that one request takes

_lock = threading.Lock()
_latest = threading.local()  # each thread's latest file system, and its GCS client
_s3_clients: list[tuple[Any, Any]] = []  # the latest options, and their client


class Stamp(NamedTuple):
    """What tells one state of a file from another. `version` is a time or a tag, if known."""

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
    _latest.key, _latest.system = key, system
    return system


def files_below(folder: str, start: str = "") -> list[str]:
    """Return the files at any depth below `folder`/, whose paths there begin with `start`."""
    system, prefix = file_system(folder), folder + start
    with _as_os_errors(folder):
        if _is_s3(folder):
            paths = list(_s3_paths(prefix))
        elif _is_gcs(folder):
            paths = [path for path, _ in _gcs().list_files(prefix)]
        elif not system.has_dirs():
            paths = [entry.path for entry in _private(system, "_list")(prefix)]
        else:
            paths = list(_walk(system, folder.rstrip("/"), prefix)) if system.exists(folder) else []
    return sorted(path for path in paths if path.startswith(prefix) and not path.endswith("/"))


def _walk(system: Any, folder: str, prefix: str) -> Iterator[str]:
    """HDFS lists one level, and shows a folder as a file of no bytes."""
    try:
        entries = list(_private(system, "_list")(folder))
    except OSError as error:
        if "not a directory" not in str(error):
            raise
        yield folder
        return
    for entry in (entry for entry in entries if entry.path.startswith(prefix)):
        yield from [entry.path] if entry.size_in_bytes else _walk(system, entry.path, prefix)


def exists(path: str) -> bool:
    """Return whether there is a file at `path`."""
    if "/" not in path.partition("://")[2].rstrip("/"):
        return False
    system = file_system(path)
    with suppress(FileNotFoundError), _as_os_errors(path):
        if _is_s3(path):
            return bool(_s3().head_object(**_s3_object(path)))
        return bool((_gcs() if _is_gcs(path) else system).exists(path))
    return False


def stamp_of(path: str) -> Stamp:
    """Return the present state of a remote file."""
    with _as_os_errors(path):
        if _is_s3(path):
            found = _s3().head_object(**_s3_object(path))
            return Stamp(found["ContentLength"], found["ETag"])
        if _is_gcs(path):
            bucket, key = _bucket_and_key(path)
            if (found := _gcs().client.bucket(bucket).get_blob(key)) is None:
                raise FileNotFoundError(errno.ENOENT, "No such file")
            return Stamp(found.size, found.generation or found.updated)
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


def download(path: str) -> bytes:
    """Return all bytes of a file, here or in a store."""
    if _is_s3(path):
        size = stamp_of(path).size
        return _s3_range(path, 0, size) if size else b""
    with FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
        return bytes(file.read())


def move(places: Mapping[str, str]) -> None:
    """Move files of one store, in any order, each to a place that is free."""
    sources = list(places)
    if sources and _is_s3(sources[0]):
        with _as_os_errors(sources[0]):
            _side_by_side(lambda source: _s3_copy(source, places[source]), sources)
        delete(sources)
    elif sources:
        FileSystems.rename(sources, list(places.values()))


def delete(paths: Sequence[str]) -> None:
    """Remove those of these files that are there. They are of one bucket."""
    if not paths:
        return
    with _as_os_errors(paths[0]):
        if _is_s3(paths[0]):
            for start in range(0, len(paths), _S3_DELETES):
                _s3_delete(paths[start : start + _S3_DELETES])
        elif _is_gcs(paths[0]):
            _side_by_side(lambda path: _gcs().delete(path), paths)
        else:
            for path in filter(exists, paths):
                file_system(path).delete([path])


def _side_by_side(request: Callable[[str], None], paths: Iterable[str]) -> None:
    """After a failure no further request starts, and none is under way once it is raised."""
    pool = ThreadPoolExecutor(_SIDE_BY_SIDE)
    try:
        list(pool.map(request, paths))
    finally:
        pool.shutdown(cancel_futures=True)


def _unbuffered(path: str) -> Any:
    """Beam's readers fetch 16 MB or more after each seek."""
    if _is_gcs(path):
        return _gcs().open(path, "rb", read_buffer_size=1)
    file = file_system(path).open(path, compression_type=CompressionTypes.UNCOMPRESSED)
    return file.detach() if isinstance(file, io.BufferedReader) else file


def _private(owner: Any, name: str) -> Any:
    """Return something of Beam's that has no public name."""
    if not hasattr(owner, name):
        raise InputError(
            f"remote files cannot be reached with apache-beam {apache_beam.__version__}, whose "
            f"file systems lack `{name}`: upgrade subsieve, or `pip install 'apache-beam==2.78.*'`"
        )
    return getattr(owner, name)


def _options() -> Any:
    """Return the options that Beam gives its file systems, some of which cannot do without."""
    with _lock:
        options = _private(FileSystems, "_pipeline_options") or RuntimeValueProvider.runtime_options
        if not options:
            FileSystems.set_options(options := PipelineOptions([]))
        return options


def _is_s3(path: str) -> bool:
    return path.startswith("s3://")


def _is_gcs(path: str) -> bool:
    return path.startswith("gs://")


def _gcs() -> Any:
    from apache_beam.io.gcp.gcsio import GcsIO

    options = _options()
    if getattr(_latest, "gcs_options", None) is not options:
        _latest.gcs, _latest.gcs_options = GcsIO(pipeline_options=options), options
    return _latest.gcs


def _s3() -> Any:
    from apache_beam.io.aws.s3io import S3IO

    options = _options()
    with _lock:
        if not _s3_clients or _s3_clients[0][0] is not options:
            _s3_clients[:] = [(options, S3IO(options=options).client.client)]
        return _s3_clients[0][1]


def _bucket_and_key(path: str) -> tuple[str, str]:
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key


def _s3_object(path: str) -> dict[str, str]:
    return dict(zip(("Bucket", "Key"), _bucket_and_key(path), strict=True))


def _s3_paths(prefix: str) -> Iterator[str]:
    bucket, key = _bucket_and_key(prefix)
    for page in _s3().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key):
        yield from (f"s3://{bucket}/{each['Key']}" for each in page.get("Contents", ()))


def _s3_copy(source: str, destination: str) -> None:
    from boto3.s3.transfer import TransferConfig

    settings = TransferConfig(_S3_COPY_BYTES, multipart_chunksize=1 << 30, use_threads=False)
    _s3().copy(_s3_object(source), **_s3_object(destination), Config=settings)


def _s3_delete(paths: Sequence[str]) -> None:
    keys = [{"Key": _bucket_and_key(path)[1]} for path in paths]
    answer = _s3().delete_objects(Bucket=_bucket_and_key(paths[0])[0], Delete={"Objects": keys})
    for failure in answer.get("Errors", ()):
        raise OSError(errno.EIO, f"cannot remove {failure.get('Key')}: {failure.get('Message')}")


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
        message = " ".join(str(cause).split())[:300] or repr(cause)
        raise OSError(_error_number(cause), message) from error


def _error_number(error: Exception) -> int:
    """Tell a missing object and a missing right from the other failures of S3."""
    answer = getattr(error, "response", None)
    details = answer.get("ResponseMetadata", {}) if isinstance(answer, dict) else {}
    return {403: errno.EACCES, 404: errno.ENOENT}.get(details.get("HTTPStatusCode", 0), errno.EIO)


def _cause(error: Exception) -> Exception:
    details: dict[str, Exception] = getattr(error, "exception_details", None) or {}
    return next(iter(details.values()), error)


def _install(scheme: str) -> str:
    return f"{scheme}:// needs `pip install '{_EXTRAS[scheme]}'`"
