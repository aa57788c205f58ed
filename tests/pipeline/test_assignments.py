"""What became of each row, through the command and the transforms."""

import json
import shlex
from collections import Counter
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.command.cli import main
from subsieve.routes.distinct import buckets, matcher
from tests.helpers import Sink, clusters, local_pipeline, vector_table
from tests.subsieve.distinct import slow

pytestmark = pytest.mark.slow

N = 900
TEXTS = slow.documents(N + 50)
TEXTS[100:400] = [
    f"{'the same footer ' * 9} {TEXTS[0]} {' '.join(map(str, range(60)))} {i}" for i in range(300)
]
ALL = vector_table(clusters(N + 50, 8), t=TEXTS, site=np.arange(N + 50) % 3)
TABLE, TEST = ALL[:N], ALL[N:]
JOBS = {
    "words": {"goal": "distinct", "text": "t"},
    "leaks": {"k": 20, "goal": "representative", "match": "meaning", "max_similarity": 0.99},
    "partitions": {"k": 30, "goal": "representative", "partitions": 3},
}
slowly = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {"_LEAST_TEXTS": 50, "_MOST_TEXTS": 50, "_RANGE_ROWS": 200}.items():
        monkeypatch.setattr(matcher, name, value)
    monkeypatch.setattr(buckets, "_ONE_BUCKET_ROWS", 500)
    for i in range(2):
        pq.write_table(TABLE.slice(N // 2 * i, N // 2), f"part-{i}.parquet")
        pq.write_table(TEST.slice(25 * i, 25), f"test-{i}.parquet")


def run(line, options=None, status=0):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (options or {}).items()]
    assert main(["select", *shlex.split(line), *flags, "--report=r.json"]) == status
    return None if status else json.loads(Path("r.json").read_text())


@pytest.mark.parametrize("name", ["words", *(pytest.param(n, marks=slowly) for n in [*JOBS][1:])])
def test_the_command_gives_what_select_does(name, capsys):
    sides = "--against test-0.parquet --against test-1.parquet --id-column id"
    outputs = "--output out.parquet --assignments all/ --report r.html"
    report = run(f"part-*.parquet {sides} {outputs}", JOBS[name])
    expected = ss.select(TABLE, against=TEST, id_column="id", assignments=True, **JOBS[name])
    assert pq.read_table("out.parquet")["id"].to_pylist() == expected.indices.tolist()
    files, (whole,) = report["leaks"].pop("files"), expected.report["leaks"].pop("files")
    assert [file["file"] for file in files] == ["test-0.parquet", "test-1.parquet"]
    assert sum(file["dropped"] for file in files) == whole["dropped"]
    for field in ("rows", "size", "duplicates", "leaks", "warnings"):
        assert report[field] == expected.report[field]
    table = pq.read_table("all")
    assert table.select(TABLE.column_names).to_pylist() == TABLE.to_pylist()
    starts = {"part-0": 0, "part-1": N // 2, "test-0": 0, "test-1": 25}
    for own, line in zip(table.to_pylist(), expected.assignments.to_pylist(), strict=True):
        assert starts[own["_file"][:6]] + own["_row"] == own["id"]
        assert starts[own["_match_file"][:6]] + own["_match_row"] == line["_match_row"]
        assert own["_match_file"].startswith("test") == (line["_status"] == "leak")
        assert all(own[n] == line[n] for n in ("_status", "_match_rank", "_distance"))
    said, page = capsys.readouterr().err, Path("r.html").read_text()
    assert f"Dropped {report['leaks']['dropped']} leaks" in said and "least alike leaks" in page
    if name == "words":
        counts = Counter(table["_status"].to_pylist())
        told = f"{counts['picked']} kept, {counts['duplicate']} duplicates, {counts['leak']} leaks"
        assert f"Of the {N} rows read: {told}." in said
        assert "most alike rows that were kept" in page and "<mark>" in page
        assert "299 rows dropped for one" in page


@slowly
@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_one_file_has_all_good_rows_of_unlike_inputs(suffix):
    Path("a.csv").write_text("name,size,s\nkettle,1.50,1\nlamp,2,2\nmug,3,none\n")
    Path("b.jsonl").write_text('{"name": "kettle", "size": 1.5, "s": 3, "more": true}\n')
    line = "a.csv b.jsonl --goal distinct --score-column s --bad-rows bad.csv"
    assert run(f"{line} --assignments o.{suffix}")["size"] == 2
    read = {"csv": pyarrow.csv.read_csv, "parquet": pq.read_table}.get(suffix)
    lines = Path("o.jsonl").read_text().splitlines() if read is None else ()
    rows = read(f"o.{suffix}").to_pylist() if read else list(map(json.loads, lines))
    assert [(r["name"], r["_status"], r["_match_file"], r["_match_rank"]) for r in rows] == [
        ("kettle", "duplicate", "b.jsonl", 1),
        ("lamp", "picked", "a.csv", 2),
        ("kettle", "picked", "b.jsonl", 1),
    ]


@slowly
def test_groups_are_apart_and_one_may_be_all_leaks():
    Path("a.csv").write_text("site,name\n1,x\n1,x\n2,x\n2,z\n3,z\n")
    Path("test.txt").write_text("other\nz\n")
    report = run("a.csv --goal distinct --group-by site --against test.txt --assignments o.parquet")
    expected = ["picked", "duplicate", "picked", "leak", "leak"]
    assert pq.read_table("o.parquet")["_status"].to_pylist() == expected
    assert [(g["rows"], g["leaks"]["dropped"]) for g in report["groups"]] == [
        (2, 0),
        (2, 1),
        (1, 1),
    ]
    assert (report["rows"], report["leaks"]["dropped"], report["duplicates"]["dropped"]) == (
        5,
        2,
        1,
    )


@slowly
def test_repeated_files_add_up():
    for name, rows in {"a": [0, 1], "b": [2]}.items():
        pq.write_table(TABLE.select(["v"]).take(rows), f"{name}.parquet")
    flags = " ".join(f"--{f} {n}.parquet" for f in ("initial", "like") for n in "ab")
    report = run(f"part-*.parquet --k 3 {flags} --output o.parquet")
    expected = ss.select(TABLE, 3, initial=TABLE[:3], like=TABLE[:3])
    assert report["initial_rows"] == 3 and report["value"] == pytest.approx(expected.value)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--k 3 --initial other.csv", "row numbers are of 'part-1.parquet', which is not an input"),
        ("--k 3 --assignments o.txt", "cannot tell the output format"),
        ("--k 3 --output o/ --assignments o/", "cannot hold"),
        ("--k 3 --assignments part-0.parquet", "would overwrite the input"),
        ("--text t --against other.csv", "has no column 't'"),
    ],
)
def test_refusals(flags, message, capsys):
    Path("other.csv").write_text("_file,_row\npart-1.parquet,4\n")
    run(f"part-0.parquet {flags}", status=2)
    assert message in capsys.readouterr().err


@slowly
def test_the_transforms_assign_every_row_though_some_are_equal(tmp_path):
    rows, sink = TABLE[:300].to_pylist(), Sink(tmp_path)
    common = {"vector": "v", "assignments": True}
    with local_pipeline() as pipeline:
        given = pipeline | beam.Create(rows * 2)
        for name, job in JOBS.items():
            options = common | job | ({"vector": None} if "text" in job else {})
            picks = given | name >> SelectSubset(against=TEST, **options)
            for output in ("assigned", "ranked", "report", *["weighted"] * (name != "words")):
                sink.keep(f"{name} {output}", getattr(picks, output))
        keyed = given | beam.Map(lambda row: (row["site"], row))
        sink.keep("keyed", (keyed | SelectSubsetPerKey(2, **common)).assigned)
    for name in JOBS:
        assigned, (report,) = sink[f"{name} assigned"], sink[f"{name} report"]
        assert sorted(row["id"] for row in assigned) == sorted([*range(300)] * 2)
        picked = [(row["_match_rank"], row["id"]) for row in assigned if row["_status"] == "picked"]
        assert sorted(picked) == sorted(
            (rank, row["id"]) for rank, _, row in sink[f"{name} ranked"]
        )
        counts = Counter(row["_match_rank"] for row in assigned)
        assert counts[None] == report["leaks"]["dropped"] > 0 and report["rows"] == 600
        weights = {row["id"]: weight for weight, row in sink[f"{name} weighted"]}
        assert name == "words" or weights == {row: counts[rank] for rank, row in picked}
    statuses = Counter((key, row["_status"]) for key, row in sink["keyed"])
    assert [statuses[key, "picked"] for key in range(3)] == [2] * 3 and statuses.total() == 600


def test_no_rows_give_a_file_with_the_columns():
    pq.write_table(pa.table({"t": pa.array([], pa.string())}), "none.parquet")
    run("none.parquet --goal distinct --assignments o.csv")
    assert Path("o.csv").read_text().startswith("t,_file,_row,_status,")


@pytest.mark.parametrize("flags", ["--goal representative", "--group-by site"])
def test_a_plain_pick_assigns_every_row(flags):
    report = run(f"part-*.parquet --k 3 --vector v {flags} --assignments all.parquet")
    statuses = Counter(pq.read_table("all.parquet")["_status"].to_pylist())
    assert statuses == {"picked": report["size"], "represented": N - report["size"]}
