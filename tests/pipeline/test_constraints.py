"""Constraints, --like and matrices, through the command and the transforms."""

import json
import shlex
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.command.cli import main
from subsieve.routes.distinct import matcher
from tests.helpers import Sink, clusters, local_pipeline, vector_table

pytestmark = pytest.mark.slow

RNG, N = np.random.default_rng(0), 10_000
TABLE = vector_table(
    clusters(N, 8),
    tokens=RNG.integers(40, size=N),
    lang=RNG.choice(["en", "de", "<b>"], N, p=[0.9, 0.09, 0.01]),
    score=RNG.random(N),
    site=np.arange(N) % 10 // 9,
)
ALL = {"budget": 900, "cost_column": "tokens", "balance": "lang", "max_similarity": 0.995}
JOBS = {
    "all": {"k": 60, **ALL},
    "a budget for k": {"objective": "feature-based", "budget": 300, "cost_column": "tokens"},
    "partitions": {"goal": "representative", "partitions": 8, **ALL},
    "de-duplication": {"max_similarity": 0.995, "score_column": "score"},
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(matcher, "_PRODUCTS", 32 * 5000**2)
    for i in range(2):
        pq.write_table(TABLE.slice(N // 2 * i, N // 2), f"part-{i}.parquet")


def run(line, options=None, status=0):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (options or {}).items()]
    outputs = ["--output=out.parquet", "--report=r.json", "--report=r.html"]
    assert main(["select", *shlex.split(line), *flags, *outputs]) == status
    return (
        None if status else (pq.read_table("out.parquet"), json.loads(Path("r.json").read_text()))
    )


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_command_gives_what_select_does(job, capsys):
    picks, report = run("part-*.parquet --id-column id", job)
    expected = ss.select(TABLE, id_column="id", **job)
    assert picks["id"].to_pylist() == expected.indices.tolist()
    for name in ("budget", "balance", "duplicates", "parameters"):
        assert report[name] == expected.report[name]
    for name in ("value", "upper_bound", "random_value"):
        assert report[name] == pytest.approx(expected.report[name])
    said, page = capsys.readouterr().err, Path("r.html").read_text()
    if "budget" in job:
        spent = f"Spent {pc.sum(picks['tokens']).as_py():,} of {job['budget']}"
        assert spent in said and spent in page
    if "balance" in job:
        assert "Picks by lang: <b> " in said and "<td>&lt;b&gt;</td>" in page
    if "max_similarity" in job:
        verb = "Dropped" if job is JOBS["de-duplication"] else "Passed over"
        dropped = f"{verb} {report['duplicates']['dropped']:,} of"
        assert dropped in said and dropped in page
    assert ("least alike duplicates" in page) == (job is JOBS["de-duplication"])


@pytest.mark.parametrize("name", ["a budget for k", "partitions", "de-duplication"])
def test_each_group_has_the_limits_to_itself(name):
    job = JOBS[name]
    picks, report = run("part-*.parquet --id-column id --group-by site", job)
    for site in (0, 1):
        own = TABLE.filter(pc.field("site") == site)
        expected = ss.select(own, id_column="id", **job).rows["id"]
        assert picks.filter(pc.field("site") == site)["id"].to_pylist() == expected.to_pylist()
    if "budget" in job:
        assert report["budget"]["spent"] == pc.sum(picks["tokens"]).as_py()
        assert report["budget"]["limit"] == 2 * job["budget"]
    else:
        assert report["duplicates"]["dropped"] == N - len(picks)


def test_side_files():
    Path("shares.csv").write_text("value,least,most\nde,4,\nen,,1\n")
    pq.write_table(TABLE.select(["v"]).slice(0, 3), "first.parquet")
    pq.write_table(TABLE.select(["v"]).slice(3, 5), "like.parquet")
    line = "part-*.parquet --k 6 --balance lang --shares shares.csv --initial first.parquet"
    picks, _ = run(f"{line} --like like.parquet --eta 2 --id-column id")
    sides = {
        "initial": [0, 1, 2],
        "like": TABLE.slice(3, 5),
        "shares": {"de": (4, None), "en": (0, 1)},
    }
    expected = ss.select(TABLE, 6, balance="lang", eta=2, id_column="id", **sides)
    assert picks["id"].to_pylist() == expected.indices.tolist()
    assert picks["lang"].to_pylist().count("de") >= 4


@pytest.mark.parametrize("header", ["", "name," + ",".join("lkjihgfedcba")])
def test_a_file_of_distances(header):
    points = RNG.normal(size=(12, 2))
    distances = cdist(points, points).round(3)
    lines = [f"r{i}," * bool(header) + ",".join(map(str, row)) for i, row in enumerate(distances)]
    Path("d.csv").write_text("\n".join([header, *lines]).strip())
    picks, report = run("d.csv --k 3 --goal representative --similarity precomputed-distance")
    nearest = distances[picks["_row"].to_pylist()].min(axis=0)
    assert report["value"] == pytest.approx((distances.max() - nearest).sum())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--k 3 --one-pass --max-similarity 0.9", "--max-similarity does not work with --one-pass"),
        ("--k 3 --balance lang --shares fair", "--shares takes equal, data, each or a file"),
        ("--k 3 --balance language", "did you mean 'lang'"),
        ("--k 3000 --balance lang --budget 9 --cost-column tokens", "cannot be met"),
        ("--k 3 --similarity precomputed", "must be one file"),
    ],
)
def test_refusals_write_nothing(flags, message, capsys):
    run(f"part-*.parquet {flags}", status=2)
    assert message in capsys.readouterr().err and not Path("out.parquet").exists()


def test_the_transforms(tmp_path):
    rows, sink = TABLE.slice(0, 600).to_pylist(), Sink(tmp_path)
    options = {"vector": "v", "id_column": "id"}
    jobs = {**JOBS, "like": {"k": 4, "like": rows[:3]}}
    with local_pipeline() as pipeline:
        given = pipeline | beam.Create(rows)
        for name in ("all", "like"):
            sink.keep(name, (given | name >> SelectSubset(**jobs[name], **options)).ranked)
        twice = given | beam.FlatMap(lambda row: [row, row])
        sink.keep(
            "de-duplication", (twice | SelectSubset(**JOBS["de-duplication"], **options)).ranked
        )
        keyed = given | beam.Map(lambda row: (row["site"], row))
        sink.keep("keyed", keyed | SelectSubsetPerKey(**JOBS["de-duplication"], **options))
    for name in ("all", "like", "de-duplication"):
        ranked = [row for _, _, row in sorted(sink[name], key=lambda each: each[0])]
        assert ranked == ss.select(rows, **jobs[name], **options).rows
    own = ss.select(rows[9::10], **JOBS["de-duplication"], **options).rows
    assert {row["id"] for site, row in sink["keyed"] if site} == {row["id"] for row in own}
    with pytest.raises(ss.InputError, match="needs its rows in order"):
        SelectSubset(3, similarity="precomputed")
