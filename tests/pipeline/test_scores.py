"""--goal representative --score-column gives the same picks and figures on Beam as in memory."""

import json
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.command.cli import main
from tests.helpers import Sink, clusters, local_pipeline, vector_table

pytestmark = pytest.mark.slow
N = 12000  # more than the sample of scores holds
RNG = np.random.default_rng(0)
X = clusters(N)[RNG.integers(N, size=N)]
TABLE = vector_table(
    X, s=(X[:, 0] + RNG.normal(size=N)).round(1), c=RNG.integers(1, 50, N), y=np.arange(N) % 3
)
SCORED = {"goal": "representative", "score_column": "s", "vector": "v", "id_column": "id"}
BUDGET = {"budget": 9000, "cost_column": "c"}


def flags_of(options):
    return [f"--{flag.replace('_', '-')}={value}" for flag, value in options.items()]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in range(3):
        pq.write_table(TABLE.slice(N // 3 * i, N // 3), f"part-{i}.parquet")


@pytest.mark.parametrize(
    "options",
    [
        {"k": 20},
        {"k": "3%", "score_weight": 4},
        BUDGET | {"budget": 900},
        BUDGET | {"balance": "y", "balance_by": "cost"},
        {"k": 10, "group_by": "y"},
    ],
    ids=str,
)
def test_all_ways_give_the_same_picks(options, tmp_path):
    sink, options = Sink(tmp_path), SCORED | options
    expected = ss.select(TABLE, **options)
    outputs = ["--output=o.parquet", "--report=r.json", "--report=r.html"]
    assert main(["select", "part-*.parquet", *flags_of(options), *outputs]) == 0
    picks, report = pq.read_table("o.parquet"), json.loads(Path("r.json").read_text())
    assert picks["id"].to_pylist() == expected.indices.tolist()
    assert picks["_weight"].to_pylist() == expected.weights.tolist()
    assert report["scores"] == pytest.approx(expected.report["scores"])
    assert "Mean score" in Path("r.html").read_text()
    if "group_by" not in options:
        with local_pipeline() as pipeline:
            sink.keep("picks", pipeline | beam.Create(TABLE.to_pylist()) | SelectSubset(**options))
        assert sorted(row["id"] for row in sink["picks"]) == sorted(expected.indices)


@pytest.mark.parametrize("k", [20, 400])
def test_scoring_the_picks_gives_their_value(k, capsys):
    flags = ["part-*.parquet", *flags_of(SCORED)]
    assert main(["select", *flags, f"--k={k}", "--output=o.parquet", "--report=r.json"]) == 0
    capsys.readouterr()
    assert main(["score", *flags, "--subset=o.parquet"]) == 0
    value = json.loads(capsys.readouterr().out)["value"]
    assert value == pytest.approx(json.loads(Path("r.json").read_text())["value"])
