"""The report's type lists exactly the fields that runs write."""

import subsieve as ss
from subsieve.goals.registry import report_fields
from subsieve.report.fields import NearestField, Report
from tests.helpers import clusters


def test_the_type_has_every_field_and_no_other():
    x = clusters(60, 3)
    one_pass = ss.select(x, 3, goal="representative", one_pass=True).report
    grouped = ss.select(x, 3, goal="representative", group_by=[0, 1] * 30).report
    assert {*one_pass, *grouped} == {*Report.__annotations__, *report_fields()}
    assert one_pass["nearest"].keys() == NearestField.__annotations__.keys()
