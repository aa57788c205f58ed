"""`subsieve.beam`: its names, `.weighted`, and the keys that the stages document."""

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
import subsieve.beam as t
import transforms
from tests.release.promised import ROWS

BY_ID = {"vector": "v", "id_column": "id"}
MANY = [
    {"id": i, "v": row, "label": i % 3, "cost": 1 + i % 4}
    for i, row in enumerate(np.random.default_rng(0).normal(size=(300, 5)).tolist())
]
GIVES = {
    "Summarize": {"profile", "summaries", "problems", "drawn", "more", "rejected"},
    "Singletons": {"surveys", "standouts", "witnesses"},
    "Prime": {"primed", "open", "open_by_key", "unfinished"},
    "FanOut": {"survivors"},
    "RunSieves": {"sieved"},
    "PickBest": {"results"},
    "ToRows": {"picks", "ranked", "weighted", "report", "rejected"},
}


def weighted(picked):
    return list(zip(picked.weights.tolist(), picked.rows, strict=True))


def test_both_names_give_the_same_objects():
    assert set(t.__all__) >= {
        *("GroupEdges", "Partition", "SelectSubset", "SelectSubsetPerKey", "ToShards", "plan"),
        *GIVES,
    }
    assert all(getattr(t, name) is getattr(transforms, name) for name in t.__all__)


def test_each_stage_gives_its_keys():
    job = t.plan(3, "graph-cut", like=None, **BY_ID)
    flow = {"shards": beam.Pipeline("FnApiRunner") | beam.Create(ROWS) | t.ToShards(job)}
    for name, keys in GIVES.items():
        flow |= flow | getattr(t, name)(job)
        assert flow.keys() >= keys


@pytest.mark.parametrize("by_hand", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_partitions_run_through_the_same_stages(by_hand):
    options = {"goal": "representative", "partitions": 3, **BY_ID}
    job, expected = t.plan("10%", **options), ss.select(MANY, "10%", **options)
    with beam.Pipeline("FnApiRunner") as pipeline:
        flow = {"shards": pipeline | beam.Create(MANY) | t.ToShards(job)}
        flow |= flow | t.Summarize(job)
        assert flow.keys() >= {"layouts", "split", "whole"}
        if by_hand:
            flow |= flow | t.Partition(job=job)
            assert "partitions" in flow
        for name in list(GIVES)[1:]:
            flow |= flow | getattr(t, name)(job)
        assert_that(flow["picks"], equal_to(expected.rows), label="picks")
        assert_that(flow["weighted"], equal_to(weighted(expected)), label="weighted")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"k": "5%", "goal": "diverse"},
        {"k": 5, "goal": "best", "score_column": "cost"},
        {"k": 5, "like": MANY[:3]},
        {"goal": "representative", "budget": 20, "cost_column": "cost", "balance": "label"},
        {"max_similarity": 0.9},
    ],
)
def test_select_subset_takes_the_new_options(options):
    expected = ss.select(MANY, **options, **BY_ID)
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(MANY) | t.SelectSubset(**options, **BY_ID)
        assert_that(picks, equal_to(expected.rows))


def test_weighted_is_keyed_and_a_share_is_of_each_key():
    options = {"k": "10%", "goal": "representative", "like": None, **BY_ID}
    expected = [
        (label, pair) for label in (0, 1) for pair in weighted(ss.select(ROWS[label::2], **options))
    ]
    with beam.Pipeline("FnApiRunner") as pipeline:
        pairs = pipeline | beam.Create([(row["label"], row) for row in ROWS])
        assert_that((pairs | t.SelectSubsetPerKey(**options)).weighted, equal_to(expected))


@pytest.mark.slow
def test_the_warning_of_many_bad_rows():
    rows = [*ROWS, *({"id": 100 + i, "v": None, "label": 0} for i in range(10))]
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(rows) | t.SelectSubset(3, skip_bad_rows=True, **BY_ID)
        codes = picks.report | beam.FlatMap(lambda report: [w["code"] for w in report["warnings"]])
        assert_that(
            codes | beam.Filter(lambda c: c == "many_bad_rows"), equal_to(["many_bad_rows"])
        )
