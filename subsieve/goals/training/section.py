"""Writes the text that `--goal training` adds to a run's printed summary and HTML page.

`--goal training` picks a training set for a classifier. The text gives the accuracy of a simple
classifier that is trained on the picks, and the number of rows whose labels look wrong.
"""

from collections.abc import Mapping
from typing import Any

from subsieve.base.wording import count
from subsieve.goals.section import GoalSection, HeadlineCard

_AIM = "rows that stand for those of their class whose labels look right"


def describe(report: Mapping[str, Any]) -> GoalSection:
    """Describe how well the picks train a classifier, and how many labels look wrong."""
    if not (training := report.get("training")):
        return GoalSection(objective_aim=_AIM)

    lines, cards = [], []
    if accuracy := training.get("accuracy"):
        figure = f"{accuracy['picks']:.1%}"
        sentence = (
            f"Trained on the picks, the probe gets {figure} of {accuracy['rows']:,} held-out rows "
            "right"
        )
        baselines = (
            f"{accuracy['random']:.1%} from as many random rows, "
            f"and {accuracy['all']:.1%} from all rows"
        )
        lines.append(f"{sentence} ({baselines}).")
        cards.append(HeadlineCard("The probe's accuracy", figure, f"{sentence}: {baselines}."))
    doubted = (
        f"The probe doubts the {training['label']} of {count(training['doubted'], 'row')}, which "
        "count for little: --assignments gives each row's _trust."
    )
    return GoalSection(
        objective_aim=_AIM,
        summary_lines=(*lines, doubted),
        main_cards=tuple(cards),
        extra_cards=(HeadlineCard("Doubted labels", f"{training['doubted']:,}", doubted),),
        hides_k_chart=True,  # neither distances nor gains say whether a training set is enough
    )
