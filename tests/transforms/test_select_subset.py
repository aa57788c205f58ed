"""SelectSubset and SelectSubsetPerKey as a step of someone's pipeline."""

import copy
import typing

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from apache_beam.metrics import MetricsFilter
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.columns.in_memory import as_record
from tests.helpers import Sink, clusters, local_pipeline, vector_table

pytestmark = pytest.mark.slow

X = clusters(300)
TABLE = vector_table(X, label=np.arange(300) % 3)
DICTS = TABLE.to_pylist()


class Item(typing.NamedTuple):
    id: int
    v: list[float]
    label: int


def run(tmp_path, rows, transform, *flags):
    sink = Sink(tmp_path)
    with local_pipeline(*flags) as pipeline:
        picks = pipeline | beam.Create(rows) | transform
        sink.keep("picks", picks)
        for name in ("report", "ranked", "rejected"):
            sink.keep(name, getattr(picks, name))
    return sink


def ranked_rows(sink):
    return [row for _, _, row in sorted(sink["ranked"], key=lambda pick: pick[0])]


@pytest.mark.parametrize("form", [dict, beam.Row, Item])
def test_rows_come_out_as_they_went_in(tmp_path, form):
    expected = ss.select(TABLE, 5, id_column="id")
    sink = run(tmp_path, [form(**row) for row in DICTS], SelectSubset(5, id_column="id"))
    # Create hands Rows on as the NamedTuples of their schema.
    assert [dict(as_record(row)) for row in ranked_rows(sink)] == expected.rows.to_pylist()
    assert len(sink["picks"]) == 5
    assert all(isinstance(row, tuple if form is beam.Row else form) for row in sink["picks"])
    assert sink["report"][0]["value"] == pytest.approx(expected.value)


def test_picks_keep_their_schema():
    best = ss.select(TABLE, 2, id_column="id").indices.tolist()
    with local_pipeline() as pipeline:
        rows = (
            pipeline | beam.Create(DICTS) | beam.Map(lambda r: beam.Row(id=int(r["id"]), v=r["v"]))
        )
        picks = rows | SelectSubset(2, id_column="id")
        assert picks.element_type == rows.element_type
        assert_that(
            picks | beam.Map(lambda row: (type(row), row.id)),
            equal_to([(beam.Row, i) for i in best]),
        )


@pytest.mark.parametrize("form", [pa.RecordBatch, pa.Table])
def test_arrow_comes_out_as_arrow(tmp_path, form):
    batches = [
        batch if form is pa.RecordBatch else pa.table(batch) for batch in TABLE.to_batches(70)
    ]
    (picks,) = run(tmp_path, batches, SelectSubset(5, vector="v", id_column="id"))["picks"]
    assert type(picks) is form and picks.schema.metadata is None
    assert pa.table(picks) == ss.select(TABLE, 5, id_column="id").rows


@pytest.mark.parametrize("objective", ["graph-cut", "facility-location"])
def test_without_an_id_the_content_decides_whatever_the_order(tmp_path, objective):
    table = vector_table(np.tile(clusters(1500, 40), (2, 1)))
    rows = table.to_pylist()
    options = {"effort": 0.1, "standardize": True}
    first = run(tmp_path, rows, SelectSubset(6, objective, **options))
    second = run(
        tmp_path, rows[::-1], SelectSubset(6, objective, **options), "--direct_num_workers=3"
    )
    assert ranked_rows(first) == ranked_rows(second)


def test_rows_that_are_equal_in_everything_count_often_and_are_picked_once(tmp_path):
    rows = [{"v": [1.0, 0.0]}] * 6000 + [{"v": [0.0, 1.0]}]
    sink = run(tmp_path, rows, SelectSubset(3, ss.FacilityLocation(similarity="dot")))
    assert ranked_rows(sink) == [rows[0], rows[-1]]
    assert sink["report"][0]["value"] == 6001


@pytest.mark.parametrize("options", [{}, {"one_pass": True, "reference": DICTS}])
def test_bad_rows_are_rejected_with_their_reason(tmp_path, options):
    bad = {
        "holds NaN": {**DICTS[0], "v": [float("nan")] * 6},
        "has 2 values": {**DICTS[1], "v": [1.0, 2.0]},
        "is empty": {"id": 900},
        "at position 0": {**DICTS[2], "v": ["x"] * 6},
    }
    transform = SelectSubset(4, vector="v", skip_bad_rows=True, **options)
    sink = run(tmp_path, [*DICTS[:100], *bad.values(), *DICTS[100:]], transform)
    assert len(sink["rejected"]) == 4
    for reason, row in bad.items():
        assert any(
            reason in each.reason and str(each.content) == str(row) for each in sink["rejected"]
        )
    assert (sink["report"][0]["rows"], sink["report"][0]["rows_rejected"]) == (300, 4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*DICTS, {"id": 1, "v": [1.0]}], "has 1 values in 'v', but the other rows have 6"),
        ([{"w": [1.0]}], "no column 'v'"),
        ([[1.0, 2.0]], "must be a dict, a Row or a NamedTuple, not list"),
    ],
)
def test_by_default_a_bad_row_fails_the_pipeline(tmp_path, rows, message):
    with pytest.raises(ss.InputError, match=message):
        run(tmp_path, rows, SelectSubset(4, vector="v"))


def test_no_rows_still_give_a_report(tmp_path):
    sink = run(tmp_path, [], SelectSubset(4))
    assert sink["picks"] == [] and [report["rows"] for report in sink["report"]] == [0]


def test_each_key_gets_the_selection_that_it_would_get_alone(tmp_path):
    keyed = [((row["label"], "x"), row) for row in DICTS]
    transform = SelectSubsetPerKey(3, "facility-location", id_column="id", initial=keyed[:2])
    sink = run(tmp_path, keyed, transform)
    reports = dict(sink["report"])
    for label in range(3):
        initial = [row for row in DICTS[:2] if row["label"] == label]
        alone = ss.select(DICTS[label::3], 3, "facility-location", id_column="id", initial=initial)
        picks = [row["id"] for key, row in sink["picks"] if key == (label, "x")]
        assert sorted(picks) == sorted(row["id"] for row in alone.rows)
        assert reports[label, "x"]["value"] == pytest.approx(alone.value)


def test_two_selections_in_one_pipeline_and_one_after_the_other():
    wide = ss.select(DICTS, 20, id_column="id").rows
    narrow = ss.select(wide, 3, "feature-based", id_column="id").rows
    with local_pipeline() as pipeline:
        rows = pipeline | beam.Create(DICTS)
        first = rows | "Wide" >> SelectSubset(20, id_column="id")
        second = first | "Narrow" >> SelectSubset(3, "feature-based", id_column="id")
        beside = rows | "Beside" >> SelectSubset(20, id_column="id")
        assert_that(second, equal_to(narrow), label="narrow")
        assert_that((first, beside) | beam.Flatten(), equal_to(wide * 2), label="wide")


def test_metrics_count_the_rows(tmp_path):
    sink, pipeline = Sink(tmp_path), local_pipeline()
    rows = pipeline | beam.Create([*DICTS, {"v": None}])
    sink.keep("report", (rows | SelectSubset(2, vector="v", skip_bad_rows=True)).report)
    found = pipeline.run().metrics().query(MetricsFilter().with_namespace("subsieve"))["counters"]
    counts, (report,) = {}, sink["report"]
    for counter in found:
        counts[counter.key.metric.name] = counts.get(counter.key.metric.name, 0) + counter.result
    assert (counts["rows_read"], counts["rows_rejected"]) == (300, 1)
    assert counts["rows_accepted"] == report["rows_accepted"] > 0
    assert counts["rows_shuffled"] == report["rows_shuffled"]
    later = 300 - report["rows_sampled"]
    assert later - report["rows_shuffled"] <= counts["rows_pruned"] < later


@pytest.mark.parametrize("one_pass", [False, True])
def test_an_edge_list_gives_nodes(tmp_path, one_pass):
    edges = [{"source": "hub", "target": f"n{i}"} for i in range(9)]
    edges += [{"source": "x", "target": f"y{i}"} for i in range(4)] + [
        {"source": "x", "target": None}
    ]
    transform = SelectSubset(1, ss.MaxCut(), initial=["hub"], one_pass=one_pass, skip_bad_rows=True)
    sink = run(tmp_path, edges, transform)
    assert sink["picks"] == [{"node": "x"}]
    assert (sink["report"][0]["value"], len(sink["rejected"])) == (13, 1)


def test_sparse_rows_and_a_function_of_ones_own(tmp_path):
    rows = [{"id": i, "v": sp.csr_array(X[i : i + 1]), "tag": f"t{i % 4}"} for i in range(40)]
    objective = ss.FeatureBased() + 9 * ss.SetFunction(
        lambda r: len(r["tag"].unique()), columns=["tag"]
    )
    sink = run(tmp_path, rows, SelectSubset(4, objective, vector="v", samples=4, p=0.5))
    picked = [row["id"] for row in sink["picks"]]
    assert sink["report"][0]["value"] == pytest.approx(np.sqrt(X[picked].sum(axis=0)).sum() + 36)


def test_the_input_rows_are_left_alone():
    def check(row, picks):
        assert row == DICTS[row["id"]] and len(picks) == 3

    rows = copy.deepcopy(DICTS)
    with local_pipeline() as pipeline:
        given = pipeline | beam.Create(rows)
        picks = given | SelectSubset(3, standardize=True)
        given | beam.Map(check, beam.pvalue.AsList(picks))


def test_options_are_checked_at_construction():
    with pytest.raises(ss.InputError, match="k must be"):
        SelectSubset(0)
    with pytest.raises(ss.InputError, match="reference="):
        SelectSubsetPerKey(3, one_pass=True)
