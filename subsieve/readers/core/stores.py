"""Lists, reads, uploads, moves and deletes files in remote stores such as S3, GCS and HDFS.

The readers and the command's outputs reach remote paths through this module. It is the only module
among them that imports Apache Beam, and it does so only once a remote path is used.

S3 and GCS are reached through the clients that Beam builds from its flags, and not through Beam's
file systems. Those build a new client for each call, fetch far more than is asked, and give times
in the machine's own time zone. On S3 they also end a listing at an empty page, and cannot write an
empty object.
"""

import errno
import functools
import io
import re
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

from subsieve.base.logs import preserve_root_logger
from subsieve.errors import InputError

_SCHEME = re.compile(r"([a-zA-Z][-a-zA-Z0-9+.]*)://")  # as Beam's `FileSystems` recognizes it
# What a user must install to reach each kind of store.
_EXTRAS = {"gs": "subsieve[gcp]", "s3": "subsieve[aws]", "hdfs": "apache-beam[hadoop]"}
# How often a download that breaks off is tried; a guess. The client retries failed requests itself.
_ATTEMPTS = 3
_PARALLEL_REQUESTS = 10  # the number of connections that a client keeps open
_S3_DELETES, _S3_COPY_BYTES = 1000, 5 << 30  # S3's limits for one delete and one copy

_lock = threading.Lock()
_latest = threading.local()  # each thread's latest file system, and its GCS client
_s3_clients: list[tuple[Any, Any]] = []  # the latest options, and their client


class Stamp(NamedTuple):
    """A file's size and version, which are compared to notice that the file changed during a run.

    `version` is a modification time or a tag such as S3's ETag, or None if it is unknown.
    """

    size: int
    version: object = None

    def differs(self, other: "Stamp") -> bool:
        """Return whether the file changed. Only sizes are compared if either version is unknown."""
        known = self.version is not None and other.version is not None
        return self != other if known else self.size != other.size


@functools.cache
def _beam() -> SimpleNamespace:
    """Import Apache Beam, and return the parts of it that this module uses.

    The import is slow, so it waits until the first remote path is used.
    """
    with preserve_root_logger():
        import apache_beam
        from apache_beam.io.filesystem import CompressionTypes
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions
        from apache_beam.options.value_provider import RuntimeValueProvider

    return SimpleNamespace(
        version=apache_beam.__version__,
        UNCOMPRESSED=CompressionTypes.UNCOMPRESSED,
        FileSystems=FileSystems,
        PipelineOptions=PipelineOptions,
        RuntimeValueProvider=RuntimeValueProvider,
    )


def scheme_of(path: str) -> str | None:
    """Return the scheme of a remote path, such as "gs" for gs://bucket/file, or None if local."""
    match = _SCHEME.match(path.strip())
    return match[1] if match else None


def is_local(path: str) -> bool:
    """Return whether `path` is on this machine, which means that it has no scheme such as gs://."""
    return scheme_of(path) is None


def file_system(path: str) -> Any:
    """Return Beam's file system for a remote path, or raise InputError saying what to set up."""
    scheme = scheme_of(path)
    key = (scheme, _options())
    if getattr(_latest, "key", None) == key:
        return _latest.system
    try:
        system = _beam().FileSystems.get_filesystem(path)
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
    """Return the sorted paths of the files at any depth in a remote folder.

    `folder` ends in a slash. Only files whose path within the folder begins with `start` count.
    """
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
    """Yield the files at any depth in an HDFS folder whose paths begin with `prefix`.

    HDFS lists one level at a time, and shows a folder as a file of zero bytes. So this function
    tries to open every empty entry as a folder, and takes the entry for a file if that fails.
    """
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
    """Return whether there is a file at the remote `path`. A bare bucket is not a file."""
    if "/" not in path.partition("://")[2].rstrip("/"):
        return False
    system = file_system(path)
    with suppress(FileNotFoundError), _as_os_errors(path):
        if _is_s3(path):
            return bool(_s3().head_object(**_s3_object(path)))
        return bool((_gcs() if _is_gcs(path) else system).exists(path))
    return False


def stamp_of(path: str) -> Stamp:
    """Return a remote file's size and version, by which a change to the file can be detected.

    The version is an ETag, a generation number or a modification time, if the store has one.
    """
    with _as_os_errors(path):
        if _is_s3(path):
            found = _s3().head_object(**_s3_object(path))
            return Stamp(found["ContentLength"], found["ETag"])
        if _is_gcs(path):
            bucket, key = _bucket_and_key(path)
            if (found := _gcs().client.bucket(bucket).get_blob(key)) is None:
                raise FileNotFoundError(errno.ENOENT, "No such file")
            return Stamp(found.size, found.generation or found.updated)
        with suppress(OSError, NotImplementedError):  # on failure, opening the file says why
            found = file_system(path).metadata(path)
            return Stamp(found.size_in_bytes, found.last_updated_in_seconds)
        with _unbuffered(path) as raw:
            return Stamp(raw.seek(0, io.SEEK_END))


@contextmanager
def range_reader(path: str) -> Iterator[Callable[[int, int], bytes]]:
    """Open a remote file for reading ranges of bytes, during a `with` block.

    The block gets a function `fetch(start, stop)`, which downloads exactly that range.
    """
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
    """Upload the open binary file `content`, even if empty, replacing any file at remote `path`."""
    with _as_os_errors(path):
        if _is_s3(path):
            _s3().upload_fileobj(content, **_s3_object(path))  # it aborts an upload that fails
            return
        system = file_system(path)
        if system.has_dirs() and system.exists(path):  # HDFS does not write over a file
            system.delete([path])
        with _beam().FileSystems.create(path, compression_type=_beam().UNCOMPRESSED) as file:
            shutil.copyfileobj(content, file)


def download(path: str) -> bytes:
    """Return the whole content of a local or remote file, without decompressing it."""
    if is_local(path):
        with open(path, "rb") as local:
            return local.read()
    if _is_s3(path):
        size = stamp_of(path).size
        return _s3_range(path, 0, size) if size else b""
    with _beam().FileSystems.open(path, compression_type=_beam().UNCOMPRESSED) as file:
        return bytes(file.read())


def move(destinations: Mapping[str, str]) -> None:
    """Move files within one remote store, in any order.

    `destinations` maps each file's path to its new path, where no file may exist yet.
    """
    sources = list(destinations)
    if sources and _is_s3(sources[0]):
        with _as_os_errors(sources[0]):
            _in_parallel(lambda source: _s3_copy(source, destinations[source]), sources)
        delete(sources)
    elif sources:
        _beam().FileSystems.rename(sources, list(destinations.values()))


def delete(paths: Sequence[str]) -> None:
    """Delete remote files that are all in one bucket. Paths that do not exist are skipped."""
    if not paths:
        return
    with _as_os_errors(paths[0]):
        if _is_s3(paths[0]):
            for start in range(0, len(paths), _S3_DELETES):
                _s3_delete(paths[start : start + _S3_DELETES])
        elif _is_gcs(paths[0]):
            _in_parallel(lambda path: _gcs().delete(path), paths)
        else:
            for path in filter(exists, paths):
                file_system(path).delete([path])


def _in_parallel(request: Callable[[str], None], paths: Iterable[str]) -> None:
    """Call `request` for each path on a pool of threads, and raise the first failure.

    Once a failure is noticed, no further request starts, and the requests under way finish before
    the failure is raised.
    """
    pool = ThreadPoolExecutor(_PARALLEL_REQUESTS)
    try:
        list(pool.map(request, paths))
    finally:
        pool.shutdown(cancel_futures=True)


def _unbuffered(path: str) -> Any:
    """Open a remote file without Beam's buffer, which fetches 16 MB or more after each seek."""
    if _is_gcs(path):
        return _gcs().open(path, "rb", read_buffer_size=1)
    file = file_system(path).open(path, compression_type=_beam().UNCOMPRESSED)
    return file.detach() if isinstance(file, io.BufferedReader) else file


def _private(owner: Any, name: str) -> Any:
    """Return a private attribute of a Beam object, or raise an InputError if this Beam lacks it."""
    if not hasattr(owner, name):
        raise InputError(
            f"remote files cannot be reached with apache-beam {_beam().version}, whose "
            f"file systems lack `{name}`: upgrade subsieve, or `pip install 'apache-beam==2.78.*'`"
        )
    return getattr(owner, name)


def _options() -> Any:
    """Return the pipeline options that Beam passes to its file systems.

    If none are set, empty options are set first, because some file systems fail without options.
    """
    beam = _beam()
    with _lock:
        options = _private(beam.FileSystems, "_pipeline_options")
        options = options or beam.RuntimeValueProvider.runtime_options
        if not options:
            beam.FileSystems.set_options(options := beam.PipelineOptions([]))
        return options


def _is_s3(path: str) -> bool:
    return path.startswith("s3://")


def _is_gcs(path: str) -> bool:
    return path.startswith("gs://")


def _gcs() -> Any:
    """Return this thread's GCS client, which is built anew when Beam's options change."""
    options = _options()
    from apache_beam.io.gcp.gcsio import GcsIO

    if getattr(_latest, "gcs_options", None) is not options:
        _latest.gcs, _latest.gcs_options = GcsIO(pipeline_options=options), options
    return _latest.gcs


def _s3() -> Any:
    """Return the boto3 client that all threads share, which is built anew when options change."""
    options = _options()
    from apache_beam.io.aws.s3io import S3IO

    with _lock:
        if not _s3_clients or _s3_clients[0][0] is not options:
            _s3_clients[:] = [(options, S3IO(options=options).client.client)]
        return _s3_clients[0][1]


def _bucket_and_key(path: str) -> tuple[str, str]:
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key


def _s3_object(path: str) -> dict[str, str]:
    """Return the keyword arguments by which boto3 names the object at an s3:// path."""
    return dict(zip(("Bucket", "Key"), _bucket_and_key(path), strict=True))


def _s3_paths(prefix: str) -> Iterator[str]:
    bucket, key = _bucket_and_key(prefix)
    for page in _s3().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key):
        yield from (f"s3://{bucket}/{entry['Key']}" for entry in page.get("Contents", ()))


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
    """Download the bytes from `start` up to `stop` of an S3 object, retrying a broken transfer."""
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
    """Turn any failure of a remote store inside a `with` block into an OSError.

    Each store raises the errors of its own client library, which Beam may wrap. A client library
    that is not installed gives an InputError instead, which says how to install it.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause, scheme = _cause(error), scheme_of(path)
        if isinstance(cause, OSError) and cause.strerror:
            raise OSError(cause.errno, cause.strerror) from error
        if "dependencies are not installed" in str(cause) and scheme in _EXTRAS:
            raise InputError(f"{path}: {_install(scheme)}") from error
        message = " ".join(str(cause).split())[:300] or repr(cause)
        raise OSError(_error_number(cause), message) from error


def _error_number(error: Exception) -> int:
    """Return the errno for an S3 failure: EACCES for HTTP 403, ENOENT for 404, or else EIO."""
    answer = getattr(error, "response", None)
    details = answer.get("ResponseMetadata", {}) if isinstance(answer, dict) else {}
    return {403: errno.EACCES, 404: errno.ENOENT}.get(details.get("HTTPStatusCode", 0), errno.EIO)


def _cause(error: Exception) -> Exception:
    """Return the first error that a Beam I/O error wraps, or `error` itself if it wraps none."""
    details: dict[str, Exception] = getattr(error, "exception_details", None) or {}
    return next(iter(details.values()), error)


def _install(scheme: str) -> str:
    """Return the message that tells a user what to install to reach paths with this scheme."""
    return f"{scheme}:// needs `pip install '{_EXTRAS[scheme]}'`"
