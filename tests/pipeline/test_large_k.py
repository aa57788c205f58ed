"""The command with partitions, shares, a folder as output, and a temporary store."""

import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.base import progress
from subsieve.base.threads import cores
from subsieve.beam.plumbing import processes, store
from subsieve.beam.sources import cache
from subsieve.beam.stages import small_groups
from subsieve.command.cli import main
from subsieve.command.launch import fetching, running
from subsieve.readers import Piece
from tests.helpers import DIGITS, clusters, vector_table

pytestmark = pytest.mark.slow

TABLE = vector_table(clusters(1200), label=np.arange(1200) % 40)
SPLIT = "--objective facility-location --id-column id --partitions 4"


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("data")
    os.mkdir("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    for i in range(3):
        pq.write_table(TABLE.slice(400 * i, 400), f"data/{i}.parquet")
    yield
    assert not os.listdir("temporary") and not list(Path().glob(".subsieve*"))


def run(line, status=0):
    assert main(line.split()) == status


def test_a_folder_of_parts_with_true_ranks_that_score_and_initial_take(capsys):
    run(f"select data --k 10% {SPLIT} --output out/ --report report.json --report page.html")
    expected = ss.select(TABLE, "10%", "facility-location", id_column="id", partitions=4)
    picks = pq.read_table("out").sort_by("_rank")
    assert len(list(Path("out").glob("part-*.parquet"))) == 3 and Path("out/_SUCCESS").exists()
    assert picks["_rank"].to_pylist() == list(range(1, 121))
    assert picks.select(["id", "label"]) == expected.rows.select(["id", "label"])
    assert picks["_gain"].to_pylist() == expected.gains.tolist()
    assert picks["_row"].to_pylist() == (expected.indices % 400).tolist()
    assert json.loads(Path("report.json").read_text()) == expected.report
    assert "Where the picks lie" in Path("page.html").read_text()
    assert "within 4 partitions" in capsys.readouterr().err

    run(f"score data {SPLIT} --subset out/")
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(expected.value)
    run(f"select data --k 5 {SPLIT} --initial out/ --output more.parquet")
    assert not set(pq.read_table("more.parquet")["id"].to_pylist()) & set(expected.indices)


def test_a_share_of_each_group_into_a_folder():
    run("select data --k 0.1 --group-by label --output out/ --report report.json --report p.html")
    picks, report = pq.read_table("out"), json.loads(Path("report.json").read_text())
    pairs = zip(picks["label"].to_pylist(), picks["_rank"].to_pylist(), strict=True)
    assert sorted(pairs) == [(label, rank) for label in range(40) for rank in (1, 2, 3)]
    assert [(own["group"], own["parameters"]["k"]) for own in report["groups"]] == [
        (label, 3) for label in range(40)
    ]


def test_parts_of_unlike_inputs_get_one_schema():
    pq.write_table(pa.table({"v": [[1.0, 0]], "note": [7]}), "a.parquet")
    pq.write_table(pa.table({"v": [[0, 1.0]], "note": [0.5]}), "b.parquet")
    run("select a.parquet b.parquet --k 2 --vector v --objective feature-based --output out/")
    assert [pq.read_schema(part).field("note").type for part in Path("out").glob("p*")] == [
        pa.float64()
    ] * 2
    assert pq.read_table("out")["note"].to_pylist() == [7, 0.5]


def test_a_folder_is_replaced_whole_or_not_at_all(monkeypatch, capsys):
    run("select data --k 30 --objective feature-based --one-pass --output out/")
    before, write = pq.read_table("out"), fetching.write_part

    def fail_at_the_last(path, table):
        write(path, table)
        assert "000002" not in path

    with monkeypatch.context() as patch:
        patch.setattr(fetching, "write_part", fail_at_the_last)
        run("select data --k 50% --output out/", status=1)
    assert pq.read_table("out") == before and len(before) == 30
    run("select data/2.parquet --k 1 --output out/")
    assert pq.read_table("out").num_rows == 1

    Path("out/notes.txt").write_text("mine")
    for flags, message in [
        ("--output out/", "holds notes.txt"),
        ("--output data/", "cannot hold data/0.parquet"),
        ("--output new/ --report new/report.json", "cannot hold new/report.json"),
        ("--output out", "write out/"),
    ]:
        run(f"select data --k 1 {flags}", status=2)
        assert message in capsys.readouterr().err


def test_text_is_decoded_once_and_every_long_step_has_a_total(monkeypatch):
    reads, read, steps = [], Piece.read, {}
    monkeypatch.setattr(Piece, "read", lambda *args: reads.append(1) or read(*args))

    def listen(activity, done, total):
        steps[activity] = steps.get(activity, 0) + done

    monkeypatch.setattr(progress, "listeners", [listen])
    run(f"select {DIGITS} --k 10% --columns px* --standardize {SPLIT} --output picks.csv")
    assert len(reads) == 1 and len(Path("picks.csv").read_text().splitlines()) == 181
    counted = ("Decoding", "Reading", "Routing rows", "Solving partitions", "Sieving partitions")
    assert [steps[activity] for activity in counted] == [1797] * 5


@pytest.mark.parametrize(("free", "once"), [(1 << 30, True), (1 << 10, False), (None, False)])
def test_one_large_row_group_is_decoded_once_if_the_disk_has_room(monkeypatch, free, once):
    pq.write_table(TABLE, "one.parquet")
    command = "select one.parquet --k 4 --vector v --output"
    run(f"{command} expected.parquet")
    reads, read, usage = [], Piece.read, shutil.disk_usage(".")
    monkeypatch.setattr(Piece, "read", lambda *args: reads.append(1) or read(*args))
    monkeypatch.setattr(cache, "cores", lambda: 2)
    monkeypatch.setattr(cache, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free or 1 << 30))
    if free is None:  # it fills up all the same
        monkeypatch.setattr(cache, "put", lambda _, values: store.put("missing", values))
    run(f"{command} out.parquet")
    assert pq.read_table("out.parquet") == pq.read_table("expected.parquet")
    assert (len(reads) == 1) == once


def test_a_full_temporary_disk_is_named_and_leaves_nothing(monkeypatch, capsys):
    def full(path, mode):
        Path(path).touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(store, "open", full, raising=False)
    run(f"select data --k 50 {SPLIT} --output out/ --quiet", status=2)
    message = capsys.readouterr().err
    assert message.count("\n") == 1 and "temporary is full" in message and "TMPDIR" in message
    assert not Path("out").exists()


def test_worker_processes_give_small_groups_the_same_picks(monkeypatch):
    pq.write_table(TABLE.append_column("g", pa.array(np.arange(len(TABLE)) % 40)), "groups.parquet")
    command = "select groups.parquet --k 3 --goal representative --group-by g --id-column id"
    run(f"{command} --output alone.parquet --report alone.json")
    calls, call = [], processes.ProcessPool.call
    monkeypatch.setattr(small_groups, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(processes, "cores", lambda: 2)
    monkeypatch.setattr(processes.ProcessPool, "call", lambda *all: calls.append(1) or call(*all))
    run(f"{command} --output apart.parquet --report apart.json")
    assert len(calls) == 3 and pq.read_table("apart.parquet") == pq.read_table("alone.parquet")
    assert Path("apart.json").read_text() == Path("alone.json").read_text()


@pytest.fixture
def processes_forbidden(monkeypatch):
    """Any job that may use processes would start one, and that fails the test."""
    monkeypatch.setattr(small_groups, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(running, "_FEW_ROWS", 0)
    monkeypatch.setattr(processes, "cores", lambda: 2)
    monkeypatch.setattr(processes.ProcessPool, "start", lambda _: pytest.fail("a process started"))


@pytest.mark.parametrize("side", ["--initial first.parquet", "--reference first.parquet"])
def test_small_groups_with_a_side_file_start_no_processes(processes_forbidden, side):
    pq.write_table(TABLE.slice(0, 5), "first.parquet")
    flags = "--k 2 --objective facility-location --group-by label --id-column id"
    run(f"select data {flags} {side} --output out.parquet")
    assert len(pq.read_table("out.parquet")) == 80


def test_small_groups_with_a_matrix_start_no_processes(processes_forbidden):
    x = clusters(12)
    columns = {f"c{i}": column for i, column in enumerate(np.exp(x @ x.T / 100).astype(float))}
    pq.write_table(pa.table({**columns, "label": ["a", "b"] * 6}), "matrix.parquet")
    flags = "--k 2 --objective facility-location --similarity precomputed --group-by label"
    run(f"select matrix.parquet {flags} --output out.parquet")
    assert pq.read_table("out.parquet")["label"].to_pylist() == ["a", "a", "b", "b"]


def test_a_pool_passes_on_an_error_and_a_worker_s_end(monkeypatch):
    monkeypatch.setattr(processes, "cores", lambda: 2)
    with processes.worker_processes("run"):
        pool = processes.pool_of("run")
        with pytest.raises(ValueError, match="invalid literal"):
            pool.call(int, "x")
        assert pool.call(pow, 2, 3) == 8
        with pytest.raises(RuntimeError, match="terminated"):
            pool.call(os._exit, 3)
    with pytest.raises(RuntimeError, match="has ended"):
        pool.call(int)


def running_in(session):
    """The processes of a session that are no zombies."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, own = path.read_text().rpartition(")")[2].split()[:4]
            found += [path.parent.name] * (state != "Z" and int(own) == session)
    return found


@pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="needs /proc and two cores")
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(ending):
    rows = 20_000 if ending else 400
    table = vector_table(clusters(rows), g=np.arange(rows) // 3)
    pq.write_table(table, "groups.parquet")
    Path("queue.py").write_text("raise SystemExit('not the queue')")
    words = "select groups.parquet --k 2 --vector v --group-by g --output out.csv --quiet"
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "subsieve", *words.split(), "--temp_location", "left"],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell makes its background jobs, and so their children, ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        while command.poll() is None and len(running_in(command.pid)) < 4:
            time.sleep(0.05)
        assert command.poll() is None
        if ending:
            time.sleep(5)
            # A terminal sends Ctrl-C to all of them.
            (os.killpg if ending == signal.SIGINT else os.kill)(command.pid, ending)
        printed = command.communicate(timeout=60)[1]
    expected = {None: (0, ""), signal.SIGINT: (130, "subsieve: interrupted\n")}
    assert (command.returncode, printed) == expected.get(ending, (-signal.SIGKILL, ""))
    deadline = time.monotonic() + 2  # they have closed stderr, and are on their way out
    while running_in(command.pid) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not running_in(command.pid)
