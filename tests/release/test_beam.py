"""Every name of `transforms.__all__`, with its arguments."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
import transforms as t
from tests.release.promised import EDGES, OPTIONS, REPORT, ROWS

STAGES = (t.Summarize, t.Singletons, t.Prime, t.FanOut, t.RunSieves, t.PickBest, t.ToRows)
BY_ID = {"vector": "v", "id_column": "id"}


def test_the_names():
    assert set(t.__all__) >= {
        *("FanOut", "GroupEdges", "PickBest", "Prime", "RunSieves", "SelectSubset"),
        *("SelectSubsetPerKey", "Singletons", "Summarize", "ToRows", "ToShards", "plan"),
    }
    assert all(hasattr(t, name) for name in t.__all__)


def test_select_subset_with_its_outputs_and_counters():
    extras = {"initial": ROWS[:2], "reference": ROWS[:30], **BY_ID}
    expected = ss.select(ROWS, 3, "facility-location", **extras)
    pipeline = beam.Pipeline("FnApiRunner")
    picks = (
        pipeline
        | beam.Create([*ROWS, {"id": 99, "v": None, "label": 0}])
        | t.SelectSubset(k=3, objective="facility-location", skip_bad_rows=True, **extras)
    )
    assert_that(picks, equal_to(expected.rows), label="picks")
    ranked = picks.ranked | beam.MapTuple(lambda rank, gain, row: (rank, round(gain, 3), row))
    gains = [round(gain, 3) for gain in expected.gains.tolist()]
    triples = list(zip((1, 2, 3), gains, expected.rows, strict=True))
    assert_that(ranked, equal_to(triples), label="ranked")
    fields = picks.report | beam.Map(lambda report: (report.keys() >= REPORT, report["rows"]))
    assert_that(fields, equal_to([(True, 40)]), label="report")
    bad = picks.rejected | beam.Map(lambda row: (row.column, row.content["id"], bool(row.reason)))
    assert_that(bad, equal_to([("v", 99, True)]), label="rejected")
    found = pipeline.run().metrics().query()["counters"]
    counts = {}
    for each in (each for each in found if each.key.metric.namespace == "subsieve"):
        counts[each.key.metric.name] = counts.get(each.key.metric.name, 0) + each.committed
    assert (counts["rows_read"], counts["rows_rejected"]) == (40, 1)
    assert counts["rows_accepted"] == expected.report["rows_accepted"]


def test_select_subset_per_key():
    expected = [
        (label, row)
        for label in (0, 1)
        for row in ss.select(ROWS[label::2], 2, initial=[ROWS[label]], **BY_ID).rows
    ]
    pairs = [(row["label"], row) for row in ROWS]
    with beam.Pipeline("FnApiRunner") as pipeline:
        select = t.SelectSubsetPerKey(
            2, None, initial=pairs[:2], reference=None, skip_bad_rows=False, **BY_ID
        )
        picks = pipeline | beam.Create(pairs) | select
        assert_that(picks, equal_to(expected), label="picks")
        sizes = picks.report | beam.MapTuple(lambda key, report: (key, report["rows"]))
        assert_that(sizes, equal_to([(0, 20), (1, 20)]), label="report")


def test_windows_in_one_pass():
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = (
            pipeline
            | beam.Create(ROWS)
            | beam.Map(lambda row: beam.window.TimestampedValue(row, row["id"]))
            | beam.WindowInto(beam.window.FixedWindows(25))
            | t.SelectSubset(2, ss.FeatureBased(), vector="v", one_pass=True)
        )
        sizes = picks.report | beam.Map(lambda report: (report["rows"], report["size"]))
        assert_that(sizes, equal_to([(25, 2), (15, 2)]))


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        ("graph-cut", BY_ID),
        ("graph-cut", {"vector": "v", **OPTIONS}),
        ("facility-location", BY_ID),
        ("log-det", BY_ID),
    ],
)
def test_the_stages_composed_by_hand(objective, options):
    job = t.plan(3, objective, initial=None, reference=None, skip_bad_rows=False, **options)
    with beam.Pipeline("FnApiRunner") as pipeline:
        flow = {"shards": pipeline | beam.Create(ROWS) | t.ToShards(job)}
        for stage in STAGES:
            flow |= flow | stage(job)
        assert flow.keys() >= {
            *("shards", "profile", "summaries", "problems", "drawn", "more", "surveys"),
            *("standouts", "witnesses", "primed", "open", "open_by_key", "unfinished"),
            *("survivors", "sieved", "results", "picks", "ranked", "report", "rejected"),
        }
        assert_that(flow["picks"], equal_to(ss.select(ROWS, 3, objective, **options).rows))


def test_the_stages_on_an_edge_list():
    job = t.plan(k=1, objective=ss.MaxCut())
    edges = [{"source": source, "target": target} for source, target in EDGES]
    with beam.Pipeline("FnApiRunner") as pipeline:
        shards = pipeline | beam.Create(edges) | t.ToShards(job=job)
        flow = {"shards": shards | t.GroupEdges(job=job, buckets=3)}
        flow |= flow | t.Summarize(job=job, rows=None, uniform=True)
        for stage in STAGES[1:]:
            flow |= flow | stage(job=job)
        assert_that(flow["picks"], equal_to([{"node": 0}]))
