"""Fake clients under Beam's own GCS and HDFS file systems. Neither opens a connection."""

import collections
import contextlib
import datetime
import os
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

from apache_beam.io import hadoopfilesystem
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.gcp import gcsio

HDFS_FLAGS = ["--hdfs_host=localhost", "--hdfs_port=1", "--hdfs_user=me"]


class Gcs:
    """The bucket gs://b/, to be read. It counts the bytes and the requests for each object."""

    name = "b"

    def __init__(self, monkeypatch):
        self.objects, self.times = {}, {}
        self.fetched, self.requests = collections.Counter(), collections.Counter()
        self.on_download = lambda: None
        self.lock = threading.Lock()
        monkeypatch.setattr(FileSystems, "_pipeline_options", None)
        monkeypatch.setattr(gcsio, "create_storage_client", lambda *_: self)

    def put(self, name, content):
        self.objects[name] = content
        self.times[name] = self.times.get(name, 0) + 1
        return f"gs://b/{name}"

    def bucket(self, _):
        return self

    def blob(self, name):
        def download_as_bytes(start, end, **_):
            self.on_download()
            data = self.objects[name][start : None if end is None else end + 1]
            with self.lock:
                self.fetched[name] += len(data)
                self.requests[name] += 1
            return data

        return SimpleNamespace(
            name=name,
            bucket=self,
            size=len(self.objects.get(name, b"")),
            updated=datetime.datetime(2024, 7, 1, 0, 0, self.times.get(name, 0)),
            generation=self.times.get(name),
            chunk_size=None,
            content_encoding=None,
            content_type=None,
            reload=lambda **_: None,
            download_as_bytes=download_as_bytes,
            exists=lambda **_: name in self.objects,
        )

    def get_blob(self, name, **_):
        return self.blob(name) if name in self.objects else None

    def list_blobs(self, _, prefix, **__):
        return [self.blob(name) for name in sorted(self.objects) if name.startswith(prefix)]


class HdfsError(Exception):
    pass


class Hdfs:
    """WebHDFS over a local folder: hdfs://a/b is `root`/a/b."""

    def __init__(self, monkeypatch, root):
        self.root = Path(root)
        library = SimpleNamespace(InsecureClient=lambda *_, **__: self, HdfsError=HdfsError)
        monkeypatch.setattr(hadoopfilesystem, "hdfs", library)
        monkeypatch.setattr(FileSystems, "_pipeline_options", None)

    def _at(self, path):
        return self.root / path.lstrip("/")

    def status(self, path, strict=True):
        if not (place := self._at(path)).exists():
            if strict:
                raise HdfsError(f"File does not exist: {path}")
            return None
        return {
            "type": "DIRECTORY" if place.is_dir() else "FILE",
            "length": 0 if place.is_dir() else place.stat().st_size,
            "modificationTime": place.stat().st_mtime_ns // 10**6,
        }

    def list(self, path, status):
        if self.status(path)["type"] == "FILE":
            raise HdfsError(f"{path!r} is not a directory.")
        return [(name, self.status(f"{path}/{name}")) for name in os.listdir(self._at(path))]

    @contextlib.contextmanager
    def read(self, path, offset, length):
        yield SimpleNamespace(read=lambda: self._at(path).read_bytes()[offset : offset + length])

    def write(self, path):
        self._at(path).parent.mkdir(parents=True, exist_ok=True)
        return self._at(path).open("xb")

    def makedirs(self, path):
        self._at(path).mkdir(parents=True)

    def rename(self, source, destination):
        if self._at(destination).exists() or not self._at(destination).parent.is_dir():
            raise HdfsError(f"Unable to rename {source} to {destination}")
        self._at(source).rename(self._at(destination))

    def delete(self, path, recursive):
        (shutil.rmtree if self._at(path).is_dir() else os.unlink)(self._at(path))
