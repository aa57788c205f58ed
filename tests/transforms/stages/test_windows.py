"""One pass over unbounded input."""

from types import SimpleNamespace

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct import direct_userstate
from apache_beam.testing import test_stream
from apache_beam.transforms import trigger, window

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.beam import SelectSubset, SelectSubsetPerKey, plan
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.results import ReportedResult
from subsieve.beam.stages import sieve_workers, stream
from subsieve.features.loading import LoadedInput
from subsieve.features.usage import ColumnUsage
from subsieve.routes.one_pass import OnePass
from tests.helpers import Sink, clusters, local_pipeline, vector_table

pytestmark = pytest.mark.slow

ROWS = vector_table(clusters(120)).to_pylist()  # row i happens at second i
OPTIONS = {"k": 3, "objective": ss.FacilityLocation(), "vector": "v", "reference": ROWS[:40]}


def play(tmp_path, events, windows, transform):
    sink = Sink(tmp_path)
    flags = ["--runner=BundleBasedDirectRunner", "--streaming"]
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        picks = pipeline | events.advance_watermark_to_infinity() | windows | transform
        for name in ("ranked", "report", "rejected"):
            sink.keep(name, getattr(picks, name))
    return sink


def on_time(rows, wrap=lambda row: row):
    events = test_stream.TestStream()
    for start in range(0, len(rows), 8):
        batch = [window.TimestampedValue(wrap(row), row["id"]) for row in rows[start : start + 8]]
        events.advance_watermark_to(rows[start]["id"]).add_elements(batch)
    return events


def in_memory(rows):
    return ss.Stream(**OPTIONS).add(rows).result()


def spill_at(monkeypatch, size):
    """Let the sieves go through state whenever so many bytes wait."""
    for name in ("BLOCK_BYTES", "_MAX_WAITING_BYTES"):
        monkeypatch.setattr(sieve_workers, name, size)


@pytest.mark.parametrize(("spill", "workers"), [(False, 1), (True, 1), (True, 3)])
@pytest.mark.parametrize(
    ("windows", "starts", "length"),
    [
        (window.FixedWindows(50), [0, 50, 100], 50),
        (window.SlidingWindows(60, 30), [-30, 0, 30, 60, 90], 60),
    ],
)
def test_each_window_gives_what_the_in_memory_sieve_gives(
    tmp_path, monkeypatch, windows, starts, length, spill, workers
):
    if spill:
        spill_at(monkeypatch, 1)
    transform = SelectSubset(one_pass=True, sieve_workers=workers, **OPTIONS)
    sink = play(tmp_path, on_time(ROWS), beam.WindowInto(windows), transform)
    reports = {int(own.start): report for report, own in sink.windowed("report")}
    assert sorted(reports) == starts and len(sink["report"]) == len(starts)
    for start in starts:
        expected = in_memory(ROWS[max(start, 0) : start + length])
        picks = sorted(pick[::2] for pick, own in sink.windowed("ranked") if own.start == start)
        assert [row for _, row in picks] == expected.rows.to_pylist()
        assert reports[start]["value"] == pytest.approx(expected.value)
        sizes = [
            [entry["support_size"] for entry in r["sieves"]]
            for r in (reports[start], expected.report)
        ]
        assert sizes[0] == sizes[1]


def test_each_key_has_its_own_windows(tmp_path):
    events = on_time(ROWS[:100], lambda row: (row["id"] % 2, row))
    transform = SelectSubsetPerKey(one_pass=True, **OPTIONS)
    sink = play(tmp_path, events, beam.WindowInto(window.FixedWindows(50)), transform)
    values = {(key, int(own.start)): r["value"] for (key, r), own in sink.windowed("report")}
    assert values == pytest.approx(
        {(key, s): in_memory(ROWS[s + key : s + 50 : 2]).value for key in (0, 1) for s in (0, 50)}
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_late_rows_are_rejected_and_state_is_cleared(tmp_path, monkeypatch, workers):
    contexts = []
    start = direct_userstate.DirectUserStateContext.__init__

    def remember(self, *args):
        start(self, *args)
        contexts.append(self)

    monkeypatch.setattr(direct_userstate.DirectUserStateContext, "__init__", remember)
    spill_at(monkeypatch, 3000)
    events = on_time(ROWS[1:70]).add_elements([window.TimestampedValue(ROWS[0], 0)])
    windows = beam.WindowInto(window.FixedWindows(50), allowed_lateness=100)
    transform = SelectSubset(one_pass=True, sieve_workers=workers, **OPTIONS)
    sink = play(tmp_path, events, windows, transform)
    assert sorted(report["rows"] for report in sink["report"]) == [20, 49]
    assert [(row.content, row.reason) for row in sink["rejected"]] == [(ROWS[0], stream.LATE)]
    kept = {
        tag
        for context in contexts
        for keyed in context.step_context.existing_keyed_state.values()
        for cells in keyed.state.values()
        for tag, content in cells.items()
        if content
    }
    assert kept == {"user/counts"}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_goal_needs_no_reference_and_fills_the_weights(tmp_path, monkeypatch, workers):
    """The first window is longer than the buffer of 82 rows, and the second fits it."""
    spill_at(monkeypatch, 3000)
    options, sink = {"goal": "representative", "vector": "v", "effort": 0.01}, Sink(tmp_path)
    flags = ["--runner=BundleBasedDirectRunner", "--streaming"]
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        rows = pipeline | on_time(ROWS).advance_watermark_to_infinity()
        rows |= beam.WindowInto(window.FixedWindows(100))
        picks = rows | SelectSubset(3, one_pass=True, sieve_workers=workers, **options)
        sink.keep("weighted", picks.weighted)
    with local_pipeline() as pipeline:
        sink.keep(
            "batch", (pipeline | beam.Create(ROWS[100:]) | SelectSubset(3, **options)).weighted
        )
    long = ss.Stream(3, **options).add(ROWS[:100]).result()
    expected = {0: zip(long.weights, long.rows.to_pylist(), strict=True), 100: sink["batch"]}
    assert {(int(own.start), n, row["id"]) for (n, row), own in sink.windowed("weighted")} == {
        (start, n, row["id"]) for start, weighted in expected.items() for n, row in weighted
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_workers_messages_may_come_in_any_order(tmp_path, monkeypatch, seed):
    spill_at(monkeypatch, 1)
    monkeypatch.setattr(slices, "SLICE_BYTES", 3000)
    job, sink = plan(one_pass=True, sieve_workers=3, **OPTIONS), Sink(tmp_path)
    rows, state = Rows.concat(LoadedInput(job, ROWS).blocks), OnePass(job)
    sender, messages = sieve_workers.WorkerSender("", [0] * 3), []
    for start in range(0, len(rows), 30):
        messages += stream.feed(
            job, state, rows.take(slice(start, start + 30)), ColumnUsage(), sender
        )
    messages += stream.finish(job, "", state, 0, sender)
    places = np.arange(len(messages)) + np.random.default_rng(seed).normal(
        0, 10**seed, len(messages)
    )
    with local_pipeline() as pipeline:
        given = pipeline | beam.Create([messages[i] for i in places.argsort()], reshuffle=False)
        sink.keep("results", given | sieve_workers.SieveWorkers(job))
    (report,) = (each.report for each in sink["results"] if isinstance(each, ReportedResult))
    expected = in_memory(ROWS).report
    assert (report["sieves"], report["value"]) == (expected["sieves"], expected["value"])


@pytest.mark.parametrize("safe", [False, True])
def test_checkpoints_that_would_lose_rows_are_warned_of(recwarn, safe):
    flags = ["--checkpointing_interval=9", *["--finish_bundle_before_checkpointing"] * safe]
    rows = local_pipeline(*flags) | on_time(ROWS) | beam.WindowInto(window.FixedWindows(50))
    rows | SelectSubset(one_pass=True, **OPTIONS)
    assert any("may drop rows" in str(each.message) for each in recwarn) != safe


def test_state_of_another_version_is_refused():
    old = stream._Counts()
    del old.version
    with pytest.raises(ss.InputError, match="drain the job"):
        stream._Counts.read(SimpleNamespace(read=lambda: old))


@pytest.mark.parametrize(
    ("output", "option"), [("weighted", "weights"), ("assigned", "assignments")]
)
def test_an_output_that_would_stay_empty_is_an_error(output, option):
    picks = local_pipeline() | beam.Create(ROWS) | SelectSubset(one_pass=True, **OPTIONS)
    with pytest.raises(ss.InputError, match=f"no .{output}: that takes {option}=True"):
        getattr(picks, output)


def test_a_released_batch_program_still_gets_its_empty_weights(tmp_path):
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline, pytest.warns(UserWarning, match="is empty: that takes"):
        sink.keep("none", (pipeline | beam.Create(ROWS) | SelectSubset(**OPTIONS)).weighted)
    assert sink["none"] == []


@pytest.mark.parametrize(
    ("windows", "one_pass", "message"),
    [
        (beam.WindowInto(window.Sessions(5)), True, "Sessions is not supported"),
        (beam.WindowInto(window.FixedWindows(5)), False, "FixedWindows needs one_pass=True"),
        (
            beam.WindowInto(
                window.FixedWindows(5),
                trigger=trigger.Repeatedly(trigger.AfterCount(2)),
                accumulation_mode=trigger.AccumulationMode.DISCARDING,
            ),
            True,
            "triggers are not supported",
        ),
        (beam.WindowInto(window.GlobalWindows()), True, "never ends its global window"),
    ],
)
def test_unsupported_windowing_is_refused_at_construction(windows, one_pass, message):
    rows = local_pipeline("--streaming") | on_time(ROWS) | windows
    with pytest.raises(ss.InputError, match=message):
        rows | SelectSubset(3, ss.FeatureBased(), one_pass=one_pass)
