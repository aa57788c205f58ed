"""A new goal needs one class and one entry in the registry. This file defines one from scratch.

The goal `upper` covers the rows whose first feature is above its mean, and nearly ignores the rest.
"""

from dataclasses import dataclass

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.goals.base import OUTPUT_PREFIX, Goal
from subsieve.goals.registry import GOALS
from subsieve.goals.section import GoalSection, HeadlineCard

IS_UPPER = OUTPUT_PREFIX + "upper"

X = np.random.default_rng(0).integers(0, 64, (600, 6)).astype(np.float64)
ROWS = [{"id": i, "v": list(row), "half": i % 2} for i, row in enumerate(X.tolist())]
UPPER = X[:, 0] > X[:, 0].mean()
OPTIONS = {"goal": "upper", "similarity": "rbf", "vector": "v", "id_column": "id"}


@dataclass(frozen=True)
class Tally:
    rows: int
    total: float

    @staticmethod
    def of(values):
        return Tally(len(values), float(np.sum(values)))

    def merge(self, other):
        return Tally(self.rows + other.rows, self.total + other.total)


@dataclass(frozen=True, kw_only=True)
class UpperCover(ss.FacilityLocation):
    name = "upper-cover"


class UpperGoal(Goal):
    name = "upper"
    purpose = "the rows whose first feature is above its mean"
    objective = UpperCover
    fitting_sample_factor = 1
    report_field = "upper"

    def count(self, extracted):
        return Tally.of(extracted["x"][:, 0])

    def fit(self, sample, counts, vectors, seed):
        return counts.total / counts.rows

    def add_columns(self, mean, rows):
        return rows.adding(**{IS_UPPER: (rows["x"][:, 0] > mean).astype(np.float32)})

    def row_weights(self, rows):
        return np.where(rows[IS_UPPER], 1, 1e-3)

    def summarize(self, mean, rows):
        return Tally.of(rows[IS_UPPER])

    def measure_set(self, mean, rows, initial):
        return Tally.of(rows["x"][:, 0] > mean) if rows else None

    def report(self, measured):
        return {
            "rows": int(measured.all_rows.total),
            "picks": int(measured.picks.total),
            "random": int(measured.random.total),
        }

    def warnings(self, report):
        if report["size"] > report["upper"]["rows"]:
            yield "too_few_upper_rows", "There are fewer upper rows than picks."

    def combine_groups(self, reports):
        fields = [report["upper"] for report in reports]
        return {name: sum(field[name] for field in fields) for name in fields[0]}

    @classmethod
    def describe(cls, report):
        upper = report["upper"]
        sentence = f"{upper['picks']} picks are <upper> rows."
        card = HeadlineCard("Upper picks", str(upper["picks"]), sentence)
        return GoalSection(summary_lines=(sentence,), extra_cards=(card,))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(GOALS, UpperGoal.name, UpperGoal)


@pytest.mark.parametrize("partitions", [1, 3])
def test_in_memory(partitions):
    picked = ss.select(ROWS, 30, partitions=partitions, assignments=True, **OPTIONS)
    report, upper = picked.report, picked.report["upper"]
    assert report["partitions"] == partitions and report["size"] == 30
    assert report["parameters"]["objective"].startswith("upper-cover")
    assert upper["rows"] == UPPER.sum() and upper["picks"] == UPPER[picked.indices].sum()
    assert upper["picks"] >= 28 and 8 <= upper["random"] <= 22
    assert picked.assignments["_upper"].to_pylist() == UPPER.tolist()


@pytest.mark.parametrize("partitions", [1, 3])
def test_on_beam(partitions):
    options = {"partitions": partitions, "assignments": True, **OPTIONS}
    expected = ss.select(ROWS, 30, **options)
    with beam.Pipeline("FnApiRunner") as pipeline:
        picks = pipeline | beam.Create(ROWS) | SelectSubset(30, **options)
        fields = picks.report | beam.Map(lambda report: (report["partitions"], report["upper"]))
        upper_ids = picks.assigned | beam.FlatMap(lambda row: [row["id"]] * int(row["_upper"]))
        assert_that(picks, equal_to(expected.rows), label="picks")
        assert_that(fields, equal_to([(partitions, expected.report["upper"])]), label="report")
        assert_that(upper_ids, equal_to(np.flatnonzero(UPPER).tolist()), label="assigned")


def test_groups_add_up():
    picked = ss.select(ROWS, 10, group_by="half", **OPTIONS)
    assert picked.report["upper"]["rows"] == UPPER.sum()
    assert picked.report["upper"]["picks"] == UPPER[picked.indices].sum()


def test_the_goal_warns_and_has_a_section_in_the_summary_and_on_the_page():
    picked = ss.select(ROWS, 400, **OPTIONS)
    assert "too_few_upper_rows" in [warning["code"] for warning in picked.report["warnings"]]
    count = picked.report["upper"]["picks"]
    assert f"{count} picks are <upper> rows." in str(picked)
    assert f"{count} picks are &lt;upper&gt; rows." in picked._repr_html_()


def test_other_goals_leave_its_field_empty():
    assert ss.select(X, 5, goal="representative").report["upper"] is None
