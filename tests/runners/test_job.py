"""The product on each engine, against Beam's in-process one."""

import contextlib
import json
import os
import threading
import time

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
import subsieve.beam as st
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.command.cli import main
from tests.helpers import clusters, vector_table

TABLE = vector_table(clusters(12_000, 24), label=np.arange(12_000) % 2)
COLUMNS = {f"x{i}": column.round(3) for i, column in enumerate(clusters(12_000, 8).astype(float).T)}

# An objective whose first call, in whichever worker, runs into trouble. Its module is staged.
TROUBLED = """
import os, time
import numpy as np
from subsieve import SetFunction

class Troubled(SetFunction):
    columns = ("label",)
    nonnegative = monotone = True

    def __init__(self, mark=None, hang=False):
        self.mark, self.hang = mark, hang

    def value(self, rows):
        return 0.0

    def multilinear(self, rows, x):
        try:
            if self.mark:
                with open(self.mark, "x") as file:
                    file.write(str(os.getpid()))
                time.sleep(300 * self.hang)
                raise RuntimeError("a passing fault")
        except FileExistsError:
            pass
        return 0.0
"""


@pytest.fixture
def select(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in range(4):
        pq.write_table(TABLE.slice(3000 * i, 3000), f"part-{i}.parquet")
    ends = np.random.default_rng(0).zipf(1.5, (20_000, 2)) % 5000
    np.savetxt("edges.txt", ends, "%d")

    def select(line, *flags):
        words = [*line.split(), "--output=picks.csv", "--report=report.json", *flags]
        assert main(["select", *words]) == 0
        report = json.loads((tmp_path / "report.json").read_text())
        return (tmp_path / "picks.csv").read_text(), report

    return select


@pytest.mark.parametrize(
    "line",
    [
        "part-*.parquet --k 8 --similarity dot --seed 3",
        "part-*.parquet --k 40 --objective facility-location --group-by label --standardize",
    ],
)
def test_every_engine_gives_the_same_picks_and_report(select, engine, line):
    local = select(line)
    if "groups" in local[1]:  # this job goes through the estimate, and the other through state
        assert all(own["parameters"]["reference_rows"] == 64 for own in local[1]["groups"])
    else:
        assert local[1]["rows_shuffled"] > 0
    assert select(line, *engine) == local


@pytest.mark.parametrize(
    "line",
    [
        "edges.txt --k 20 --objective max-cut",
        "part-*.parquet --k 5 --objective feature-based --one-pass --sieve-workers 2",
    ],
)
@pytest.mark.parametrize("name", ["flink", "prism"])
def test_edge_lists_and_one_pass(select, request, name, line):
    assert select(line, *request.getfixturevalue(name)) == select(line)


@pytest.mark.parametrize("name", ["flink", "prism"])
def test_partitions_give_the_picks_that_they_give_in_memory(select, request, name, tmp_path):
    pyarrow.csv.write_csv(pa.table({"id": TABLE["id"], **COLUMNS}), "rows.csv")
    line = "rows.csv --k 10% --objective facility-location --id-column id --partitions auto"
    local = select(line)
    expected = ss.select(
        {"id": TABLE["id"], **COLUMNS}, 0.1, "facility-location", id_column="id", partitions="auto"
    )
    assert local[1] == expected.report
    assert local[1]["partitions"] == 13  # one of the twelve cells is too large, and is cut again
    flags = [*line.split(), "--output=out/", "--report=report.json", *request.getfixturevalue(name)]
    assert main(["select", *flags]) == 0
    assert json.loads((tmp_path / "report.json").read_text()) == expected.report
    assert pq.read_table("out").sort_by("_rank")["_row"].to_pylist() == expected.indices.tolist()


@pytest.mark.parametrize(
    "more", ["--like part-3.parquet --similarity tanimoto", "--goal representative --partitions 6"]
)
def test_all_constraints_give_the_same_picks_on_flink(select, flink, more):
    pq.write_table(TABLE.slice(0, 20), "part-3.parquet")
    limits = "--budget 200000 --cost-column id --balance label --max-similarity 0.98"
    line = f"part-[012].parquet --k 90 {limits} --initial part-3.parquet {more}"
    local = select(line)
    assert [own["count"] for own in local[1]["balance"]["groups"]] == [45, 45]
    assert select(line, *flink) == local


def test_de_duplication_gives_the_same_rows_on_flink(select, flink):
    local = select(line := "part-*.parquet --max-similarity 0.99 --effort 0.01")
    assert local[1]["duplicates"]["dropped"] and not local[1]["duplicates"]["proved"]
    assert select(line, *flink) == local


@pytest.mark.parametrize(
    "job",
    [
        "--goal distinct --effort 0.01",
        "--k 200 --goal representative --partitions 6",
        "--k 200 --goal sample",
    ],
)
def test_assignments_are_the_same_on_flink(select, flink, job):
    pq.write_table(TABLE.slice(0, 20), "test.parquet")
    line = f"part-*.parquet {job} --max-similarity 0.99 --against test.parquet --assignments"
    local = select(f"{line} local/")
    assert select(f"{line} flink/", *flink) == local and local[1]["leaks"]["dropped"] >= 20
    assert (
        pq.read_table("flink") == pq.read_table("local") and len(pq.read_table("local")) == 12_000
    )


def test_items_inside_documents_are_found_alike_on_flink(select, flink):
    words = np.random.default_rng(0).integers(10**5, size=(600, 50)).astype(str)
    pq.write_table(pa.table({"text": [" ".join(row) for row in words]}), "corpus.parquet")
    pq.write_table(pa.table({"item": [" ".join(row[9:30]) for row in words[::30]]}), "test.parquet")
    line = "corpus.parquet --text text --goal distinct --against test.parquet"
    line += " --against-match contained --assignments"
    local = select(f"{line} local/")
    assert select(f"{line} flink/", *flink) == local and local[1]["leaks"]["dropped"] == 20
    assert pq.read_table("flink") == pq.read_table("local")


@pytest.mark.parametrize("name", ["flink", "prism"])
def test_the_transforms_in_batch_and_in_windows(request, name):
    rows = TABLE.slice(0, 900).to_pylist()
    options = {"vector": "v", "id_column": "id"}
    batch = [
        (label, row)
        for label in (0, 1)
        for row in ss.select(rows[label::2], 3, "facility-location", **options).rows
    ]
    with beam.Pipeline(options=PipelineOptions(request.getfixturevalue(name))) as pipeline:
        given = pipeline | beam.Create(rows)
        keyed = given | beam.Map(lambda row: (row["label"], row))
        per_key = keyed | SelectSubsetPerKey(3, "facility-location", **options)
        assert_that(per_key, equal_to(batch), label="batch")
        windowed = (
            given
            | beam.Map(lambda row: beam.window.TimestampedValue(row, row["id"]))
            | beam.WindowInto(beam.window.FixedWindows(400))
            | SelectSubset(3, "feature-based", one_pass=True, **options)
        )
        sizes = windowed.report | beam.Map(lambda report: (report["rows"], report["size"]))
        assert_that(sizes, equal_to([(400, 3), (400, 3), (100, 3)]), label="windows")


def test_each_bounded_window_is_a_batch_job_on_flink(flink):
    """Two of the windows take the stages, and the others are small."""
    options = {"k": "0.2%", "goal": "representative", "vector": "v", "id_column": "id"}
    expected = []
    for start in (-5000, 0, 5000):
        own = ss.select(TABLE[max(start, 0) : min(start + 10_000, 6000)], **options)
        expected += zip([start] * len(own), own.weights, own.rows["id"].to_pylist(), strict=True)

    def with_start(weighted, window=beam.DoFn.WindowParam):
        return int(window.start), weighted[0], weighted[1]["id"]

    with beam.Pipeline(options=PipelineOptions(flink)) as pipeline:
        picks = (
            pipeline
            | beam.Create(TABLE[:6000].to_batches(1000))
            | beam.Map(lambda batch: beam.window.TimestampedValue(batch, batch["id"][0].as_py()))
            | beam.WindowInto(beam.window.SlidingWindows(10_000, 5000))
            | SelectSubset(**options)
        )
        assert_that(picks.weighted | beam.Map(with_start), equal_to(expected))


@pytest.mark.parametrize("name", ["flink", "prism"])
def test_a_bad_row_on_a_worker_exits_2(select, request, name, capsys):
    broken = clusters(10, 24)
    broken[7, 0] = np.inf
    pq.write_table(vector_table(broken), "part-4.parquet")
    assert main(["select", "part-*", "--k=2", "--quiet", *request.getfixturevalue(name)]) == 2
    assert capsys.readouterr().err.startswith(
        "subsieve: part-4.parquet, row 7, column 'v': holds inf"
    )


def kill_when_marked(mark, kill_flink_worker):
    def kill():
        deadline = time.monotonic() + 300
        while time.monotonic() < deadline and not (mark.exists() and mark.read_text()):
            time.sleep(0.1)
        kill_flink_worker(int(mark.read_text()))

    threading.Thread(target=kill, daemon=True).start()


@pytest.mark.parametrize("killed", [True, False], ids=["worker killed", "bundle fails"])
def test_trouble_on_flink_leaves_the_picks_unchanged(
    select, flink_restarting, kill_flink_worker, tmp_path, monkeypatch, killed
):
    """The trouble starts when the sieves are primed: after two scans, and before the third."""
    (tmp_path / "troubled.py").write_text(TROUBLED)
    monkeypatch.syspath_prepend(tmp_path)
    mark, line = tmp_path / "mark", "part-0.parquet part-1.parquet --k 3 --similarity dot"
    expected, _ = select(line, "--objective=graph-cut + troubled:Troubled")

    if killed:
        kill_when_marked(mark, kill_flink_worker)
    objective = f"--objective=graph-cut + troubled:Troubled(mark='{mark}', hang={killed})"
    staged = f"--files_to_stage={tmp_path / 'troubled.py'}"
    assert select(line, objective, staged, *flink_restarting)[0] == expected
    assert mark.exists()


def test_a_worker_killed_among_the_partitions_leaves_the_picks_unchanged(
    flink_restarting, kill_flink_worker, tmp_path
):
    options, mark = {"vector": "v", "id_column": "id", "partitions": 6}, tmp_path / "mark"
    expected = ss.select(TABLE, 600, "facility-location", **options).indices.tolist()

    def hang_once(element):
        with contextlib.suppress(FileExistsError):
            with open(mark, "x") as file:
                file.write(str(os.getpid()))
            time.sleep(300)
        return element

    kill_when_marked(mark, kill_flink_worker)
    job = st.plan(600, "facility-location", **options)
    with beam.Pipeline(options=PipelineOptions(flink_restarting)) as pipeline:
        flow = {"shards": pipeline | beam.Create(TABLE.to_batches(3000)) | st.ToShards(job)}
        for stage in (st.Summarize, st.Singletons, st.Prime, st.FanOut, st.RunSieves):
            flow |= flow | stage(job)
        flow["accepted"] |= beam.Map(hang_once)
        for stage in (st.PickBest, st.ToRows):
            flow |= flow | stage(job)
        ranked = flow["ranked"] | beam.MapTuple(lambda rank, _, row: (rank, row["id"]))
        assert_that(ranked, equal_to(list(enumerate(expected, 1))))
    assert mark.exists()


@pytest.mark.parametrize("flags", ["--stratify label", "--max-similarity 0.999 --effort 0.01"])
def test_a_split_has_the_same_parts_on_each_engine(select, engine, flags):
    line = ["split", "part-*.parquet", "--folds=3", *flags.split()]
    assert main([*line, "--output=local/"]) == main([*line, "--output=engine/", *engine]) == 0
    for fold in "012":
        assert pq.read_table(f"engine/{fold}") == pq.read_table(f"local/{fold}")
