"""Goals in a pipeline, where the columns are known only as the rows arrive."""

import apache_beam as beam
import numpy as np
import pytest

import subsieve as ss
import subsieve.beam as st
from subsieve.beam.stages import small_groups
from tests.helpers import Sink, clusters, local_pipeline

X = clusters(300).tolist()
VECTORS = [{"id": i, "v": x, "s": i % 17} for i, x in enumerate(X)]
PLAIN = [
    {"id": i, "a": 1e4 * x[0], "b": x[1], "c": "uv"[i % 2], "s": i % 17} for i, x in enumerate(X)
]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (PLAIN, {"goal": "representative"}),
        (VECTORS, {"goal": "representative", "partitions": 3}),
        (VECTORS, {"goal": "diverse"}),
        (PLAIN, {"goal": "best", "score_column": "s", "partitions": 3}),
    ],
)
@pytest.mark.slow
def test_the_picks_are_those_of_select(tmp_path, rows, options):
    sink, expected = Sink(tmp_path), ss.select(rows, 20, id_column="id", **options)
    with local_pipeline() as pipeline:
        picks = pipeline | beam.Create(rows) | st.SelectSubset(20, id_column="id", **options)
        for name in ("ranked", "report", *["weighted"] * (expected.weights is not None)):
            sink.keep(name, getattr(picks, name))
    assert [row for _, _, row in sorted(sink["ranked"], key=lambda each: each[0])] == expected.rows
    weights = (
        {} if expected.weights is None else zip(expected.indices, expected.weights, strict=True)
    )
    assert {row["id"]: weight for weight, row in sink["weighted"]} == dict(weights)
    for name in ("nearest", "lead_share"):
        assert sink["report"][0][name] == pytest.approx(expected.report[name])


def test_weights_for_each_key(tmp_path, monkeypatch):
    monkeypatch.setattr(small_groups, "_SMALL_ROWS", 100)
    sink, pairs = Sink(tmp_path), [(row["id"] < 50, row) for row in VECTORS]
    with local_pipeline("--no_pipeline_type_check") as pipeline:
        picks = pipeline | beam.Create(pairs) | st.SelectSubsetPerKey(4, goal="representative")
        sink.keep("weighted", picks.weighted)
    keys, weights = np.transpose([(key, weight) for key, (weight, _) in sink["weighted"]])
    assert np.bincount(keys, weights).tolist() == [250, 50]
