"""Raw tables and text in the command and in the transforms, against `select`."""

import csv
import json
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.beam.sources import elements
from subsieve.beam.sources.file_shards import FileShard
from subsieve.command.cli import main
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.flags import COMMANDS
from subsieve.command.options.from_flags import request_from_flags
from subsieve.features.account import flags
from tests.helpers import Sink, clusters, local_pipeline, vector_table
from tests.tables import GOAL, NEAR, bag_of_words, encoded, features, shop, write_csv

pytestmark = pytest.mark.slow

ROWS = shop()
NEAR_FLAGS = "--objective facility-location --similarity auto"
GOAL_FLAGS = f"--goal representative {NEAR_FLAGS}"
TEXT_FLAGS = "--text note --embedder tests.tables:logged"


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("shop.csv", ROWS)
    pq.write_table(pa.Table.from_pylist(ROWS), "shop.parquet", row_group_size=50)
    Path("shop.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))


def select(line):
    assert main(f"select {line} --output picks.csv --report report.json".split()) == 0
    return read("picks.csv"), json.loads(Path("report.json").read_text())


def read(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def numbers(picks):
    return [int(row["_row"]) for row in picks]


def features_of_file(path, words):
    args = COMMANDS["select"][1]().parse_args([path, "--k=3", *NEAR_FLAGS.split(), *words])
    file_job = plan_file_job(request_from_flags(args))
    parts = [part for shard in file_job.shards for part in shard.extracted()]
    assert not any(part.bad for part in parts)
    return encoded(file_job.job, [part.blocks.rows for part in parts], parts[0].usage)


@pytest.mark.parametrize("path", ["shop.csv", "shop.parquet", "shop.jsonl"])
def test_every_format_gives_the_features_of_select(path):
    columns, account = features_of_file(path, ["--goal", "representative"])
    expected = features(ROWS, **GOAL)
    np.testing.assert_array_equal(columns["x"], expected[0]["x"])
    assert account == expected[1]


def test_a_decimal_comma():
    rows = [{"a": a, "b": b} for a, b in [("1,250", "1.200 €"), ("2,5", "3,50 €"), ("", "7 €")]]
    write_csv("de.csv", rows, delimiter=";")
    x = features_of_file("de.csv", ["--columns", "a,b", "--fill-missing"])[0]["x"]
    assert x.tolist() == [[1.25, 1200], [2.5, 3.5], [1.875, 7]]


@pytest.mark.parametrize(
    ("path", "more"),
    [
        ("shop.csv", ""),
        ("shop.csv", "--columns colour"),
        ("shop.csv", "--categories plant,_weight"),
        ("shop.csv", TEXT_FLAGS),
        ("odd.csv", ""),
        ("places.npy", ""),
        ("vectors.parquet", ""),
        ("vectors.parquet", "--categories label"),
    ],
)
def test_the_flags_of_an_account_give_the_same_features(path, more):
    x = clusters(40)
    np.save("places.npy", x[:, :2])
    pq.write_table(vector_table(x, label=np.arange(40) % 3), "vectors.parquet")
    write_csv("odd.csv", [{"size, in [m]": a, "b*": b, "-c": c} for a, b, c in x[:, :3]])
    columns, account = features_of_file(path, ["--goal", "representative", *more.split()])
    np.testing.assert_array_equal(
        features_of_file(path, flags(account, None))[0]["x"], columns["x"]
    )


def test_picks_come_out_as_they_went_in():
    picks, report = select(f"shop.csv --k 60 {GOAL_FLAGS}")
    assert numbers(picks) == ss.select(ROWS, 60, NEAR, **GOAL).indices.tolist()
    given = read("shop.csv")
    own = [name for name in given[0] if name != "_weight"]
    assert all(row[name] == given[int(row["_row"])][name] for row in picks for name in own)
    assert any(row["age"] == "" for row in picks)
    assert main(f"score shop.csv --subset picks.csv {GOAL_FLAGS} --report s.json".split()) == 0
    assert json.loads(Path("s.json").read_text())["value"] == pytest.approx(report["value"])


def test_initial_rows_from_another_format():
    first, _ = select(f"shop.csv --k 20 {GOAL_FLAGS}")
    Path("picks.csv").rename("first.csv")
    picks, _ = select(f"shop.parquet --k 120 --exactly-k --initial first.csv {GOAL_FLAGS}")
    assert sorted(numbers(first) + numbers(picks)) == list(range(120))


@pytest.mark.parametrize("one_pass", [False, True])
def test_a_reference(one_pass):
    write_csv("some.csv", ROWS[:50])
    picks, _ = select(f"shop.csv --k 5 --reference some.csv {GOAL_FLAGS} {'--one-pass' * one_pass}")
    expected = ss.select(ROWS, 5, NEAR, reference=ROWS[:50], one_pass=one_pass, **GOAL)
    assert numbers(picks) == expected.indices.tolist()


def test_groups_share_the_scales_of_all_rows():
    picks, _ = select(f"shop.csv --k 1 --group-by colour {GOAL_FLAGS} --gamma 0.2")
    x = features(ROWS, columns="age,day,price", **GOAL)[0]["x"]
    assert len(picks) == 4
    for pick in picks:
        own = np.flatnonzero([(row["colour"] or "") == pick["colour"] for row in ROWS])
        served = np.exp(-0.2 * np.square(x[own, None] - x[own]).sum(axis=2)).sum(axis=1)
        assert int(pick["_row"]) == own[served.argmax()]


def test_gaps_are_bad_rows_unless_they_are_filled():
    _, report = select("shop.csv --k 3 --columns age --categories colour --bad-rows bad.jsonl")
    assert report["rows_rejected"] == 13


def test_a_goal_adds_no_scan_of_a_vector_column(monkeypatch):
    pq.write_table(vector_table(clusters(200)), "vectors.parquet")
    scans, extracted = [], FileShard.extracted
    monkeypatch.setattr(
        FileShard, "extracted", lambda *a, **k: scans.append(1) or extracted(*a, **k)
    )
    select(f"vectors.parquet --k 3 {GOAL_FLAGS}")
    without = len(scans)
    select(f"vectors.parquet --k 3 {GOAL_FLAGS} --standardize")
    assert len(scans) - without == without + 1


@pytest.mark.parametrize("path", ["shop.csv", "shop.parquet"])
def test_the_command_embeds_each_row_once(path):
    picks, _ = select(f"{path} --k 4 {GOAL_FLAGS} {TEXT_FLAGS} --standardize")
    notes = [row["note"] for row in ROWS]
    assert sorted(Path("embedded.log").read_text().splitlines()) == sorted(notes)
    expected = ss.select(bag_of_words(notes), 4, ss.FacilityLocation(), standardize=True)
    assert [row["note"] for row in picks] == [notes[i] for i in expected.indices]


def test_empty_text_is_a_bad_row():
    _, report = select(
        "shop.csv --k 3 --text colour --embedder tests.tables:logged --bad-rows b.jsonl"
    )
    assert report["rows_rejected"] == sum(row["colour"] is None for row in ROWS)


def transformed(tmp_path, rows, **options):
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        picks = pipeline | beam.Create(rows, reshuffle=False) | SelectSubset(5, NEAR, **options)
        sink.keep("ranked", picks.ranked)
    return [row for _, _, row in sorted(sink["ranked"], key=lambda each: each[0])]


@pytest.mark.parametrize(
    "options",
    [
        GOAL,
        {"columns": "Age,price", "categories": "colour", "fill_missing": True},
        {"text": "note", "embedder": bag_of_words},
    ],
)
def test_the_transform_with_batches_that_lack_columns(tmp_path, monkeypatch, options):
    monkeypatch.setattr(elements, "_BATCH_ROWS", 4)
    rows = sorted(ROWS, key=lambda row: (row["age"] is None, row["colour"] is None))
    rows = [row | {"voucher": int(v)} if (v := row["voucher"]).isdigit() else row for row in rows]
    rows[-6:] = [{n: v for n, v in row.items() if v is not None} for row in rows[-6:]]
    expected = ss.select(rows, 5, NEAR, id_column="id", **options).rows
    assert transformed(tmp_path, rows, id_column="id", **options) == expected


def test_a_broken_embedder_fails_the_pipeline_and_blames_no_row(tmp_path):
    with pytest.raises(Exception, match="must return a matrix"):
        transformed(tmp_path, ROWS, text="note", embedder=len, skip_bad_rows=True)
