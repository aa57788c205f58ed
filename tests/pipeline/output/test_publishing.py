import contextlib
import errno
import gzip
import io
import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.localfilesystem import LocalFileSystem

from subsieve.command.output import publishing
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.errors import InputError

OLD = {"picks.csv": b"old picks", "report.json": b"old report"}
NEW = {"picks.csv": b"new picks", "bad.jsonl": b"new bad rows", "report.json": b"new report"}
FULL = OSError(errno.ENOSPC, "No space left on device")
STORE = {}


class StoreFileSystem(LocalFileSystem):
    """An object store in memory, which like HDFS does not rename over a file."""

    @classmethod
    def scheme(cls):
        return "outputstore"

    def has_dirs(self):
        return False

    def create(self, path, *_):
        class Upload(io.BytesIO):
            def close(self):
                STORE[path] = self.getvalue()
                super().close()

        return Upload()

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def exists(self, path):
        return path in STORE

    def _list(self, prefix):
        return [FileMetadata(path, 1) for path in STORE if path.startswith(prefix)]

    def rename(self, sources, destinations):
        for source, destination in zip(sources, destinations, strict=True):
            assert destination not in STORE
            STORE[destination] = STORE.pop(source)

    def delete(self, paths):
        del STORE[paths[0]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in OLD.items():
        Path(name).write_bytes(data)
    STORE.clear()
    STORE.update(remote(OLD))


def remote(contents):
    return {f"outputstore://bucket/{name}": data for name, data in contents.items()}


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def publish(contents):
    with Outputs() as outputs:
        for path, data in contents.items():
            outputs.write(path, data)


def fail(monkeypatch, owner, name, error, call=1):
    real, calls = getattr(owner, name), []

    def failing(*args):
        calls.append(args)
        if len(calls) == call:
            raise error
        return real(*args)

    monkeypatch.setattr(owner, name, failing)


def test_check_leaves_nothing():
    check_outputs([*NEW, *remote(NEW), os.devnull, os.devnull], ["data.csv"])
    assert files() == OLD
    assert remote(OLD) == STORE


@pytest.mark.parametrize("path", ["picks.csv", "./sub/../picks.csv", "soft", "hard"])
def test_an_input_is_refused_under_any_name(path):
    os.mkdir("sub")
    os.symlink("picks.csv", "soft")
    os.link("picks.csv", "hard")
    with pytest.raises(InputError, match=r"would overwrite the input .*picks\.csv"):
        check_outputs([path], ["other.csv", os.path.abspath("picks.csv")])


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["new.csv", "./new.csv"], "are the same file"),
        (["new.csv", "dangling"], "are the same file"),
        (["."], "is a folder"),
        (["new/"], "names a folder"),
        ([""], "is empty"),
        (["missing/a.csv"], "the folder .*missing does not exist"),
        (["picks.csv/a.csv"], "the folder .*picks.csv does not exist"),
        (["x" * 300], "too long"),
        (["loop"], "symbolic links"),
        (["nosuchscheme://a/b.csv"], "cannot write nosuchscheme://a/b.csv"),
        (["outputstore://bucket/data.csv"], "would overwrite the input"),
        (["outputstore://bucket"], "is a folder"),
        (["outputstore://bucket/*.csv"], "cannot hold"),
    ],
)
def test_bad_outputs_are_refused(outputs, message):
    os.symlink("new.csv", "dangling")
    os.symlink("loop", "loop")
    with pytest.raises(InputError, match=message):
        check_outputs(outputs, ["outputstore://bucket/data.csv"])
    assert sorted(os.listdir()) == ["dangling", "loop", *OLD]


def test_an_unwritable_folder_is_found(monkeypatch):
    fail(monkeypatch, os, "open", PermissionError(errno.EACCES, "Permission denied"))
    with pytest.raises(InputError, match=r"^cannot write a\.csv: Permission denied$"):
        check_outputs(["a.csv"], [])


def test_a_read_only_file_is_refused(monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="Permission denied"):
        check_outputs(["picks.csv"], [])


def test_files_appear_only_when_the_block_ends():
    with Outputs() as outputs:
        outputs.write("picks.csv", b"new picks")
        Path(outputs.stage("report.json")).write_bytes(b"new report")
        assert Path(outputs.stage("bad.jsonl")).parent == Path.cwd()
        assert {name: data for name, data in files().items() if name[0] != "."} == OLD
    assert files() == {**NEW, "bad.jsonl": b""}


def test_publishing_from_another_thread():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(publish, NEW).result()
    assert files() == NEW


def test_a_compression_suffix_is_honoured():
    publish({"bad.jsonl.gz": b"{}\n"})
    assert gzip.decompress(files()["bad.jsonl.gz"]) == b"{}\n"


def test_ctrl_c_in_the_block_changes_nothing():
    with pytest.raises(KeyboardInterrupt), Outputs() as outputs:
        outputs.write("picks.csv", b"new")
        outputs.stage("bad.jsonl")
        raise KeyboardInterrupt
    assert files() == OLD


@pytest.mark.parametrize(
    ("owner", "name"), [(publishing, "write_file"), (os, "fsync"), (os, "replace")]
)
def test_a_full_disk_names_the_path_and_changes_nothing(monkeypatch, owner, name):
    fail(monkeypatch, owner, name, FULL, call=3)
    with pytest.raises(OSError, match=r"No space left on device: 'report\.json'") as caught:
        publish(NEW)
    assert caught.value.errno == errno.ENOSPC
    assert files() == OLD


def test_a_failed_write_that_is_handled_is_not_published(monkeypatch):
    fail(monkeypatch, publishing, "write_file", FULL)
    with Outputs() as outputs, pytest.raises(OSError, match="No space"):
        outputs.write("picks.csv", b"new")
    assert files() == OLD


@pytest.mark.parametrize("call", [1, 2, 3])
@pytest.mark.parametrize("links", [True, False])
def test_an_interrupted_rename_is_undone(monkeypatch, call, links):
    if not links:
        fail(monkeypatch, os, "link", OSError(errno.EPERM, "no hard links"))
    fail(monkeypatch, os, "replace", KeyboardInterrupt(), call)
    with pytest.raises(KeyboardInterrupt):
        publish(NEW)
    assert files() == OLD


def test_a_signal_waits_for_the_renames(monkeypatch):
    replace = os.replace

    def interrupted(*args):
        replace(*args)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(NEW)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert files() == NEW


def test_permissions_follow_the_umask_or_the_earlier_file():
    os.chmod("picks.csv", 0o604)
    umask = os.umask(0o027)
    try:
        publish(NEW)
    finally:
        os.umask(umask)
    assert stat.S_IMODE(os.stat("picks.csv").st_mode) == 0o604
    assert stat.S_IMODE(os.stat("bad.jsonl").st_mode) == 0o640


@pytest.mark.parametrize("target", ["picks.csv", "absent.csv"])
def test_a_symlink_is_written_through(target):
    os.symlink(target, "link")
    publish({"link": b"new"})
    assert os.readlink("link") == target
    assert files()[target] == b"new"


def test_a_fifo_is_written_to():
    os.mkfifo("fifo")
    check_outputs(["fifo"], [])
    with open(os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        publish({"fifo": b"new"})
        assert reader.read() == b"new"
    assert Path("fifo").is_fifo()


def test_a_descriptor_that_leads_to_a_file_is_written_in_place():
    with open("log", "wb", buffering=0) as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "stdout")
        log.write(b"before ")
        check_outputs(["stdout"], [])
        publish({"stdout": b"new"})
        log.write(b" after")
    assert Path("log").read_bytes() == b"before new after"


def test_a_closed_pipe_leaves_the_files_alone():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb"), pytest.raises(BrokenPipeError):
        publish({**NEW, f"/dev/fd/{writer}": b"new"})
    assert files() == OLD


def test_remote_files_are_published():
    publish(remote(NEW))
    assert remote(NEW) == STORE


@pytest.mark.parametrize("call", range(1, 6))
def test_a_failed_remote_rename_is_undone(monkeypatch, call):
    fail(monkeypatch, FileSystems, "rename", RuntimeError("503"), call)
    with pytest.raises(OSError, match="503: 'outputstore://bucket/"):
        publish(remote(NEW))
    assert remote(OLD) == STORE


@pytest.mark.parametrize("failing_rename", [None, 1, 2, 3, 4])
def test_a_remote_folder_is_replaced_whole_or_not_at_all(monkeypatch, failing_rename):
    earlier = remote({"out/_SUCCESS": b"\n", "out/part-000007-0000.parquet": b"old"})
    STORE.update(earlier)
    check_outputs([], [], "outputstore://bucket/out/")
    fail(monkeypatch, StoreFileSystem, "rename", FULL, failing_rename)
    with (
        pytest.raises(OSError) if failing_rename else contextlib.nullcontext(),
        Outputs() as outputs,
    ):
        STORE[outputs.stage("outputstore://bucket/out/") + "/part-000000-0000.parquet"] = b"new"
    later = remote({"out/_SUCCESS": b"\n", "out/part-000000-0000.parquet": b"new"})
    assert remote(OLD) | (earlier if failing_rename else later) == STORE


@pytest.mark.parametrize("suffix", ["bz2", "deflate", "gz", "GZ", "lzma", "xz", "zst", "zstd"])
def test_beam_reads_each_compressed_output(suffix):
    content = b"a row\n" * 1000
    publish({f"picks.{suffix}": [content, b"", content]})
    assert len(files()[f"picks.{suffix}"]) < len(content)
    with FileSystems.open(f"picks.{suffix}") as file:
        assert file.read(3 * len(content)) == 2 * content
