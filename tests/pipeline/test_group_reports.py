import json

import numpy as np

from subsieve.beam.plumbing.results import ReportedResult
from subsieve.command.launch import group_reports
from subsieve.command.launch.group_reports import GroupReports, LazyGroupValues


def test_each_group_once_numbers_by_size_and_then_the_rest(monkeypatch, tmp_path):
    monkeypatch.setattr(group_reports, "_AT_ONCE", 4)
    values = [-1.5, "2", 2, 10, None, "a", "nan", "z", "é"]
    order = np.random.default_rng(0).permutation(2 * len(values)) % len(values)
    reported = (ReportedResult(json.dumps(values[i]), {"place": i}, order[:0], None) for i in order)
    reports = GroupReports(reported, str(tmp_path))
    assert list(map(json.loads, reports.names.to_pylist())) == values
    places = LazyGroupValues(reports, np.arange(1, len(reports)), lambda each: each.report["place"])
    assert list(places) == [*range(1, 9)] and list(places[-2:]) == [7, 8]


def test_no_groups():
    assert list(GroupReports([])) == []
