"""A goal's section changes the text summary and the HTML page."""

import pytest

from subsieve.goals.registry import goal_sections
from subsieve.goals.section import GoalSection, HeadlineCard
from subsieve.present import summary
from subsieve.present.html import page
from tests.subsieve.present.test_html import Page, picks, report

NEAREST = {"mean": 1, "random_mean": 2, "distance": "cosine", "rows": 9, "sampled": False}
STANDARD = ("50% closer", "Value: 99.99", "Distance to a pick", "Value against", "Is k enough?")


@pytest.fixture
def shown(monkeypatch):
    def summary_and_page(section):
        for module in (summary, page):
            monkeypatch.setattr(module, "goal_sections", lambda _: [section])
        run = report(nearest=NEAREST, initial_rows=0, warnings=[])
        run["parameters"] |= {"id_column": None, "k_share": None}
        return "\n".join(summary.summarize(run, picks(), "row")), Page(run, picks()).text

    return summary_and_page


def test_an_empty_section_hides_nothing(shown):
    text = "".join(shown(GoalSection()))
    assert all(part in text for part in STANDARD)


def test_a_section_replaces_the_standard_parts_and_stays_text(shown):
    lines, text = shown(
        GoalSection(
            objective_aim="<rare> rows",
            summary_lines=("Recall is 90%.",),
            replaces_closeness=True,
            hides_value=True,
            main_cards=(HeadlineCard("<Recall>", "90%", "Of rare rows."),),
            extra_cards=(HeadlineCard("Missed", None, "Unknown."),),
            hides_k_chart=True,
        )
    )
    assert "Recall is 90%." in lines and "it favours <rare> rows." in text
    assert text.index("<Recall>") < text.index("Certified lead") < text.index("Missed")
    assert not any(part in lines + text for part in STANDARD)


@pytest.mark.parametrize("objective", ["herding", "class-cover"])
def test_a_goals_objective_has_its_aim_without_the_goals_statistic(objective):
    (section,) = goal_sections(report(objective=objective))
    assert section.objective_aim and section == GoalSection(section.objective_aim)
    assert goal_sections(report()) == []
