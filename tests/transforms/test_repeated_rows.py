"""A sample of a PCollection picks equal rows as often as they occur."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to

from subsieve.beam import SelectSubset, SelectSubsetPerKey

COUNTS = {"free": 800, "pro": 150, "team": 50}
ROWS = [{"plan": plan, "site": site} for plan, n in COUNTS.items() for site in "ab" * (n // 2)]


def check_plans(picks, expected, label="Plans"):
    plans = picks | label >> beam.Map(lambda row: row["plan"])
    assert_that(plans, equal_to(list(Counter(expected).elements())), label=f"Check{label}")


def test_equal_rows_are_picked_by_their_share():
    expected = {"free": 32, "pro": 6, "team": 2}
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(ROWS) | SelectSubset(40, goal="sample", assignments=True)
        check_plans(picks, expected)
        check_plans(picks.assigned, COUNTS, "All")
        picked = picks.assigned | beam.Filter(lambda row: row["_status"] == "picked")
        check_plans(picked, expected, "Picked")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"partitions": 2},
        {"balance": "site"},
        {"id_column": "site"},
        {"id_column": "site", "partitions": 2},
        {"one_pass": True},
        {"one_pass": True, "id_column": "site"},
    ],
    ids=str,
)
def test_on_every_route(options):
    def check(plans):
        counts = Counter(plans)
        assert len(plans) == 200 and all(abs(counts[p] - n / 5) <= 1 for p, n in COUNTS.items())

    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(ROWS) | SelectSubset(200, goal="sample", **options)
        assert_that(picks | beam.Map(lambda row: row["plan"]), check)


@pytest.mark.slow
def test_each_key_and_window_is_numbered_by_itself():
    expected = [
        (start, key, plan)
        for start in (0, 10)
        for key in "ab"
        for plan in ["free"] * 16 + ["pro"] * 3 + ["team"]
    ]
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = (
            pipeline
            | beam.Create([(time, row) for time in (1, 11) for row in ROWS])
            | beam.MapTuple(
                lambda time, row: beam.window.TimestampedValue((row["site"], row), time)
            )
            | beam.WindowInto(beam.window.FixedWindows(10))
            | SelectSubsetPerKey(20, goal="sample")
            | beam.MapTuple(
                lambda key, row, w=beam.DoFn.WindowParam: (int(w.start), key, row["plan"])
            )
        )
        assert_that(picks, equal_to(expected))


@pytest.mark.slow
def test_the_picks_depend_on_neither_the_order_nor_the_batches():
    rng = np.random.default_rng(0)
    table = pa.table({"stars": rng.integers(5, size=20000), "plan": rng.choice([*COUNTS], 20000)})
    shuffled = table.take(rng.permutation(len(table)))

    def same(pairs):
        first, second = (sorted(pick for run, pick in pairs if run == n) for n in (0, 1))
        assert first == second and len(first) == 100

    with beam.Pipeline("FnApiRunner") as pipeline:
        runs = []
        for n, batches in enumerate((table.to_batches(7000), shuffled.to_batches(900))):
            rows = pipeline | f"Create{n}" >> beam.Create(batches)
            picks = rows | f"Select{n}" >> SelectSubset(100, goal="sample")
            runs.append(
                picks.ranked | f"Tag{n}" >> beam.Map(lambda pick, n=n: (n, repr(pick[::2])))
            )
        assert_that(runs | beam.Flatten(), same)


@pytest.mark.slow
def test_bad_rows_pass_through_the_numbering():
    rows = [{"v": [1.0, 0.0]}] * 30 + [{"v": [0.0, 1.0]}] * 10 + [{"v": [1.0]}, {"v": None}] * 2
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = (
            pipeline
            | beam.Create(rows)
            | SelectSubset(8, goal="sample", vector="v", skip_bad_rows=True)
        )
        assert_that(picks, equal_to(rows[:6] + rows[30:32]))
        rejected = picks.rejected | beam.Map(lambda bad: bad.content)
        assert_that(rejected, equal_to(rows[40:]), label="Rejected")
