"""On bounded input, each window is a batch job of its own."""

import itertools

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms import window

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.beam.stages import small_groups
from tests.helpers import Sink, clusters, local_pipeline

pytestmark = pytest.mark.slow
X = clusters(240, 4).astype(float)
# Row i happens at second i. The scale of `a` and the values of `site` change with time.
ROWS = [
    {"id": i, "a": x[0] * (1 + i), "b": x[1], "site": "pqrs"[i // 80 + i % 2], "score": x[2]}
    for i, x in enumerate(X.tolist())
]
SHUFFLED = [ROWS[i] for i in np.random.default_rng(0).permutation(len(ROWS))]
PLAIN = {"columns": "a,b", "id_column": "id"}
JOBS = {
    "representative": {"k": "5%", "goal": "representative", "assignments": True},
    "diverse": {"k": 4, "goal": "diverse", "initial": ROWS[:1], "weights": True},
    "best": {"k": 4, "goal": "best", "score_column": "score"},
    "sample": {"k": 0.1, "goal": "sample"},
    "training": {"k": 6, "goal": "training", "label": "site", "weight_column": "score"},
    "distinct": {"max_similarity": 0.9999, "assignments": True, **PLAIN},
    "limits": {"budget": 2, "cost_column": "score", "balance": "site", **PLAIN},
    "partitions": {"k": 9, "goal": "representative", "partitions": 3, "assignments": True},
    "leaks": {"k": 3, "against": ROWS[190:], "match": "exact", "assignments": True, **PLAIN},
}
WINDOWS = {
    "fixed": (window.FixedWindows(100), 100, [0, 100, 200]),
    "sliding": (window.SlidingWindows(200, 100), 200, [-100, 0, 100, 200]),
}


def in_windows(pipeline, rows, windows, time=lambda row: row["id"]):
    timed = pipeline | beam.Create(rows, reshuffle=False)
    timed |= beam.Map(lambda row: window.TimestampedValue(row, time(row)))
    return timed | beam.WindowInto(windows)


def ordered(elements):
    return sorted(elements, key=repr)


def compare(tmp_path, name, kind):
    options, (windows, length, starts), sink = JOBS[name], WINDOWS[kind], Sink(tmp_path)
    outputs = ["ranked", "report", *["assigned"] * ("assignments" in options)]
    outputs += ["weighted"] * (options.get("goal") == "representative" or "weights" in options)

    def keep(rows, label):
        picks = rows | label >> SelectSubset(**options)
        for output in outputs:
            sink.keep(f"{label} {output}", getattr(picks, output))

    with local_pipeline() as pipeline:
        keep(in_windows(pipeline, SHUFFLED, windows), "windows")
    for start in starts:
        with local_pipeline() as pipeline:
            keep(pipeline | beam.Create(ROWS[max(start, 0) : start + length]), str(start))
    assert len(sink["windows report"]) == len(starts) and sink["windows ranked"]
    for start in starts:
        for output in outputs:
            ours = [e for e, own in sink.windowed(f"windows {output}") if own.start == start]
            assert rounded(ordered(ours)) == rounded(ordered(sink[f"{start} {output}"]))


def rounded(value):
    """Sums over other blocks may differ in their last digits."""
    if isinstance(value, dict):
        return {name: rounded(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(each) for each in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def test_a_window_gives_what_its_rows_give_alone(tmp_path):
    compare(tmp_path, "representative", "fixed")


@pytest.mark.parametrize(("name", "kind"), list(zip(JOBS, itertools.cycle(WINDOWS), strict=False)))
def test_large_windows_take_the_stages_side_by_side(tmp_path, monkeypatch, name, kind):
    monkeypatch.setattr(small_groups, "_SMALL_ROWS", 50)  # which leaves the last window small
    compare(tmp_path, name, kind)


def test_keys_and_bad_rows_stay_in_their_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(small_groups, "_SMALL_ROWS", 30)
    rows = [*SHUFFLED, {"id": 7, "a": None, "b": 1.0}, {"id": 300, "a": None, "b": 1.0}]
    options, sink = {"k": 3, "objective": "facility-location", **PLAIN}, Sink(tmp_path)
    with local_pipeline() as pipeline:
        keyed = in_windows(pipeline, rows, window.FixedWindows(100)) | beam.Map(
            lambda row: (row["id"] % 2, row)
        )
        picks = keyed | SelectSubsetPerKey(skip_bad_rows=True, **options)
        for name in ("ranked", "report", "rejected"):
            sink.keep(name, getattr(picks, name))
    found = sorted((w.start, key, r[0], r[2]["id"]) for (key, r), w in sink.windowed("ranked"))
    assert found == [
        (start, key, rank, row["id"])
        for start in (0, 100, 200)
        for key in (0, 1)
        for rank, row in enumerate(
            ss.select(ROWS[start + key : start + 100 : 2], **options).rows, 1
        )
    ]
    bad = sorted((w.start, row.content["id"]) for (_, row), w in sink.windowed("rejected"))
    counted = [(w.start, key) for (key, r), w in sink.windowed("report") if r["rows_rejected"]]
    assert bad == [(0, 7), (300, 300)] and sorted(counted) == [(0, 1), (300, 0)]


def test_each_window_has_a_graph_of_its_own(tmp_path):
    edges = [{"source": f"hub{t}", "target": f"n{i}"} for t in (0, 1) for i in range(5)]
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        given = in_windows(pipeline, edges, window.FixedWindows(1), lambda e: int(e["source"][3]))
        sink.keep("picks", given | SelectSubset(1, ss.MaxCut()))
    assert sorted((w.start, row["node"]) for row, w in sink.windowed("picks")) == [
        (0, "hub0"),
        (1, "hub1"),
    ]
