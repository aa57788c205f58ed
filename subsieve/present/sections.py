"""The one place where the text summary and the HTML page learn what individual goals add."""

from collections.abc import Mapping
from typing import Any

from subsieve.present import sample_section, training_section
from subsieve.report.goal_section import GoalSection


def goal_sections(report: Mapping[str, Any]) -> list[GoalSection]:
    """Return the text and cards of every goal that has something to say about a run's report."""
    sections = (sample_section.describe(report), training_section.describe(report))
    return [section for section in sections if section is not None]
