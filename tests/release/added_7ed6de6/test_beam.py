"""`subsieve.beam`: `.assigned`, `against`, `weights_as`, the new goals, and windows in batch."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
import subsieve.beam as t
from tests.release.added_7ed6de6.promised import ASSIGNMENT_COLUMNS, TEXT_SCORES, TEXTS
from tests.release.promised import ROWS

BY_ID = {"vector": "v", "id_column": "id"}


def outcome(row):
    assert row.keys() >= {"v", *ASSIGNMENT_COLUMNS}
    return row["id"], row["_status"], row["_match_rank"]


def outcomes(rows, picked):
    assigned = picked.assignments.to_pylist()
    return [outcome(row | added) for row, added in zip(rows, assigned, strict=True)]


def test_assigned_against_and_weights_as():
    options = {"k": 3, "goal": "representative", "against": ROWS[:1], "assignments": True, **BY_ID}
    expected = ss.select(ROWS, **options)
    weights = expected.weights.tolist()
    rows = [row | {"stands_for": w} for row, w in zip(expected.rows, weights, strict=True)]
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(ROWS) | t.SelectSubset(weights_as="stands_for", **options)
        assert_that(picks, equal_to(rows), label="picks")
        assigned = picks.assigned | beam.Map(outcome)
        assert_that(assigned, equal_to(outcomes(ROWS, expected)), label="assigned")


def test_an_output_that_the_job_does_not_fill():
    picks = beam.Pipeline("FnApiRunner") | beam.Create(ROWS) | t.SelectSubset(3, **BY_ID)
    with pytest.raises(ss.InputError):
        _ = picks.assigned
    with pytest.warns(UserWarning):
        assert isinstance(picks.weighted, beam.PCollection)


@pytest.mark.slow
def test_assigned_is_keyed():
    options = {
        "k": 4,
        "objective": "facility-location",
        "assignments": True,
        "against": None,
        **BY_ID,
    }
    expected = [
        (label, each)
        for label in (0, 1)
        for each in outcomes(ROWS[label::2], ss.select(ROWS[label::2], **options))
    ]
    with beam.Pipeline("FnApiRunner") as pipeline:
        pairs = pipeline | beam.Create([(row["label"], row) for row in ROWS])
        picks = pairs | t.SelectSubsetPerKey(**options)
        assigned = picks.assigned | beam.MapTuple(lambda key, row: (key, outcome(row)))
        assert_that(assigned, equal_to(expected))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"goal": "training", "label": "label"},
        {"goal": "sample"},
        {"goal": "diverse", "one_pass": True},
    ],
    ids=["training", "sample", "diverse-in-one-pass"],
)
def test_each_window_is_a_job_of_its_own(options):
    expected = [
        row
        for rows in (ROWS[:25], ROWS[25:])
        for row in ss.select(rows, 4, **options, **BY_ID).rows
    ]
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = (
            pipeline
            | beam.Create(ROWS)
            | beam.Map(lambda row: beam.window.TimestampedValue(row, row["id"]))
            | beam.WindowInto(beam.window.FixedWindows(25))
            | t.SelectSubset(4, **options, **BY_ID)
        )
        assert_that(picks, equal_to(expected))


@pytest.mark.slow
def test_de_duplication_by_hand_ends_with_summarize():
    rows = [{"text": text, "score": score} for text, score in zip(TEXTS, TEXT_SCORES, strict=True)]
    options = {"goal": "distinct", "text": "text", "score_column": "score"}
    job = t.plan(**options)
    with beam.Pipeline("FnApiRunner") as pipeline:
        flow = {"shards": pipeline | beam.Create(rows) | t.ToShards(job)}
        for stage in (t.Summarize, t.ToRows):
            flow |= flow | stage(job)
        assert_that(flow["picks"], equal_to(ss.select(rows, **options).rows))
