"""One pass over unbounded input."""

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct import direct_userstate
from apache_beam.testing import test_stream
from apache_beam.transforms import trigger, window

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from subsieve.beam.stages import stream
from tests.helpers import Sink, clusters, local_pipeline, vector_table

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


@pytest.mark.parametrize("spill", [False, True])
@pytest.mark.parametrize(
    ("windows", "starts", "length"),
    [
        (window.FixedWindows(50), [0, 50, 100], 50),
        (window.SlidingWindows(60, 30), [-30, 0, 30, 60, 90], 60),
    ],
)
@pytest.mark.slow
def test_each_window_gives_what_the_in_memory_sieve_gives(
    tmp_path, monkeypatch, windows, starts, length, spill
):
    if spill:  # the sieves go through state at every element
        monkeypatch.setattr(stream, "BLOCK_BYTES", 1)
    transform = SelectSubset(one_pass=True, **OPTIONS)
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


def test_late_rows_are_rejected_and_state_is_cleared(tmp_path, monkeypatch):
    contexts = []
    start = direct_userstate.DirectUserStateContext.__init__

    def remember(self, *args):
        start(self, *args)
        contexts.append(self)

    monkeypatch.setattr(direct_userstate.DirectUserStateContext, "__init__", remember)
    monkeypatch.setattr(stream, "BLOCK_BYTES", 3000)
    events = on_time(ROWS[1:70]).add_elements([window.TimestampedValue(ROWS[0], 0)])
    windows = beam.WindowInto(window.FixedWindows(50), allowed_lateness=100)
    sink = play(tmp_path, events, windows, SelectSubset(one_pass=True, **OPTIONS))
    assert sorted(report["rows"] for report in sink["report"]) == [20, 49]
    assert [(row.content, row.reason) for row in sink["rejected"]] == [(ROWS[0], stream.LATE)]
    kept = {
        tag
        for keyed in contexts[-1].step_context.existing_keyed_state.values()
        for cells in keyed.state.values()
        for tag, content in cells.items()
        if content
    }
    assert kept == {"user/counts"}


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
