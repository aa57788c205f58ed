"""--cover and a --balance of several columns, through the command and the transforms."""

import json
import shlex
from collections import Counter
from pathlib import Path

import apache_beam as beam
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.command.cli import main
from tests.helpers import Sink, local_pipeline
from tests.subsieve.cover.orders import COVER, FEATURES, orders, shown

pytestmark = pytest.mark.slow

TABLE = orders(12_000)
COMMON = {"cover": COVER, "columns": FEATURES, "id_column": "id"}
BUDGET = {"budget": 200, "cost_column": "cost"}
JOBS = {
    "whole": {"k": 50, "goal": "representative"},
    "a share": {"k": "1%", "goal": "sample"},
    "partitions": {"k": "2%", "goal": "representative", "partitions": 6},
    "too few": {"k": 7, "goal": "representative", "partitions": 6},
    "too few of a share": {"k": "0.05%", "goal": "diverse", "balance": "late"},
    "training": {"k": 60, "goal": "training", "label": "late", "partitions": 4},
    "a budget for k": {"goal": "best", "score_column": "score", **BUDGET},
    "kept apart": {"k": 40, "goal": "diverse", "max_similarity": 0.9, "balance": "mode,late"},
    "groups": {"k": "1%", "goal": "representative", "group_by": "mode"},
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in range(3):
        pq.write_table(TABLE.slice(4000 * i, 4000), f"part-{i}.parquet")


def run(line, options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    outputs = ["--output=out.parquet", "--report=r.json", "--report=r.html"]
    assert main(["select", *shlex.split(line), *flags, *outputs]) == 0
    return pq.read_table("out.parquet"), json.loads(Path("r.json").read_text())


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_command_gives_what_select_does(job):
    picks, report = run("part-*.parquet --assignments all.parquet", job | COMMON)
    expected = ss.select(TABLE, assignments=True, **job, **COMMON)
    assert picks["id"].to_pylist() == expected.indices.tolist()
    assert picks["_gain"].to_pylist() == pytest.approx(expected.gains, rel=1e-5)
    if expected.weights is not None:
        assert picks["_weight"].to_pylist() == expected.weights.tolist()
    for name in ("cover", "fixed_picks", "budget", "balance", "parameters"):
        assert report[name] == expected.report[name]
    assert pq.read_table("all.parquet")["_match_rank"] == expected.assignments["_match_rank"]


def test_a_csv_file_with_repeated_flags_and_side_files():
    pyarrow.csv.write_csv(TABLE, "orders.csv")
    pq.write_table(TABLE[:5], "first.parquet")
    pq.write_table(TABLE[5:900], "test.parquet")
    line = "orders.csv --cover depot --cover mode,delay --initial first.parquet"
    job = {"k": 30, "goal": "diverse", "columns": FEATURES, "match": "exact"}
    picks, report = run(f"{line} --against test.parquet", job)
    expected = ss.select(TABLE, cover=COVER, initial=TABLE[:5], against=TABLE[5:900], **job)
    assert picks["_row"].to_pylist() == expected.indices.tolist()
    assert report["cover"] == expected.report["cover"]


def test_text_files_with_lists_booleans_and_decimal_commas():
    lines = [
        {"x": i, "tags": [["a"], ["b", "c"], []][i % 3], "ok": i != 4, "any": [1, "a"][i % 2]}
        for i in range(12)
    ]
    Path("rows.jsonl").write_text("\n".join(map(json.dumps, lines)))
    Path("rows.csv").write_text("x;y\n1;1,5\n2;1,250\n3;-0,5\n4;NA\n5;9,1\n6;2\n")
    job = {"k": 4, "goal": "diverse", "columns": "x"}
    columns = run("rows.jsonl --cover tags,ok,any", job)[1]["cover"]["columns"]
    assert [(c["wanted"], c["covered"]) for c in columns] == [(4, 4), (2, 2), (3, 3)]
    assert sorted(run("rows.csv --cover y", job)[0]["_row"].to_pylist()[:3]) == [2, 3, 4]


def test_a_repeated_balance_with_a_file_of_quotas():
    Path("shares.csv").write_text("mode,late,least,most\nbarge,yes,5,\nroad,no,,0\n")
    line = "part-*.parquet --balance mode --balance late"
    job = {"k": 12, "goal": "sample", "columns": FEATURES}

    def counts(picks):
        return Counter((row["mode"], row["late"]) for row in picks.to_pylist())

    assert set(counts(run(line, job)[0]).values()) == {2}
    by_file = counts(run(f"{line} --shares shares.csv", job)[0])
    assert by_file["barge", "yes"] >= 5 and not by_file["road", "no"]
    assert set(
        counts(ss.select("part-0.parquet", balance=["mode", "late"], **job).rows).values()
    ) == {2}


def test_the_transforms_give_what_select_does(tmp_path):
    table, sink = TABLE[:5000], Sink(tmp_path)
    rows = table.to_pylist()
    # Whole batches of these rows lack the column "delay".
    sparse = [{n: v for n, v in row.items() if n != "delay" or row["id"] < 9} for row in rows]
    names = "a share", "partitions", "too few", "kept apart"
    with local_pipeline() as pipeline:
        given = pipeline | beam.Create(rows)
        for name in names:
            sink.keep(name, (given | name >> SelectSubset(**JOBS[name], **COMMON)).ranked)
        keyed = given | beam.Map(lambda row: (row["late"], row))
        sink.keep("keyed", keyed | SelectSubsetPerKey(25, **COMMON))
        lacking = pipeline | "Sparse" >> beam.Create(sparse)
        sink.keep("sparse", (lacking | "Lacking" >> SelectSubset(25, **COMMON)).ranked)
    for name, data, job in [*((n, rows, JOBS[n]) for n in names), ("sparse", sparse, {"k": 25})]:
        ranked = [row for _, _, row in sorted(sink[name], key=lambda each: each[0])]
        assert ranked == ss.select(data, **job, **COMMON).rows
    late = [row["id"] for key, row in sink["keyed"] if key == "yes"]
    assert shown(table.take(late)) == shown(table.filter([row["late"] == "yes" for row in rows]))


def test_a_pipeline_refuses_a_column_that_no_row_has():
    with pytest.raises(Exception, match="no row has the column 'depo'"), local_pipeline() as p:
        p | beam.Create(TABLE[:50].to_pylist()) | SelectSubset(5, columns=FEATURES, cover="depo")


def test_bad_rows_and_groups_without_good_rows():
    Path("rows.csv").write_text("x,y,c,g\n1,2,a,p\n2,1,b,p\n3,oops,c,p\n4,oops,d,q\n")
    Path("bad.csv").write_text("x,y,c,g\n5,oops,e,p\n")
    line = "rows.csv bad.csv --k 3 --columns x,y --cover c --bad-rows set_aside.csv"
    for options in ({}, {"group_by": "g"}):
        picks, report = run(line, options)
        assert sorted(picks["c"].to_pylist()) == ["a", "b"] and report["cover"]["wanted"] == 2
