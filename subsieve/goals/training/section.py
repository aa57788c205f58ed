"""Writes the text that `--goal training` adds to a run's printed summary and HTML page.

`--goal training` picks a training set for a classifier. The text gives the accuracy of a simple
classifier that is trained on the picks, and the number of rows whose labels look wrong.
"""

from collections.abc import Mapping
from typing import Any

from subsieve.base.wording import count
from subsieve.goals.section import GoalSection, HeadlineCard
from subsieve.goals.training.report import leading_figures

_AIM = "rows that stand for those of their class whose labels look right"


def describe(report: Mapping[str, Any]) -> GoalSection:
    """Describe how well the picks train a classifier, and how many labels look wrong."""
    if not (training := report.get("training")):
        return GoalSection(objective_aim=_AIM)

    lines, cards = [], []
    measure, figures = leading_figures(training)
    if figures:
        figure = f"{figures['picks']:.1%}"
        lines.append(
            f"Trained on the picks, a simple classifier has an estimated {measure} of {figure}. "
            f"It gets {figures['random']:.1%} from as many random rows, and {figures['all']:.1%} "
            "from all rows."
        )
        lines.append(_lead_sentence(training, figures))
        cards.append(HeadlineCard(f"Estimated {measure}", figure, " ".join(lines)))
    doubted = _doubted_sentence(training)
    return GoalSection(
        objective_aim=_AIM,
        summary_lines=(*lines, doubted),
        certificate_note="That figure is about covering each class, and not about accuracy.",
        main_cards=tuple(cards),
        extra_cards=(HeadlineCard("Doubted labels", f"{training['doubted']:,}", doubted),),
        hides_k_chart=True,  # neither distances nor gains say whether a training set is enough
    )


def _lead_sentence(training: Mapping[str, Any], figures: Mapping[str, Any]) -> str:
    """Say how far the picks are ahead of random rows, how sure that is, and how it was measured."""
    lead, error = 100 * (figures["picks"] - figures["random"]), 100 * figures["lead_error"]
    rows = count(figures["rows"], "row")
    if training["tested_by"] == "cross-validation":
        method = f"by cross-validation of the whole selection on {rows}"
    else:
        method = f"on {rows} whose labels had no part in choosing the picks"
    return f"The picks' lead over random rows is {lead:+.1f} ± {error:.1f} points, tested {method}."


def _doubted_sentence(training: Mapping[str, Any]) -> str:
    """Say how many labels look wrong, and how to find them."""
    if not training["learnable"]:
        return f"The labels in {training['label']!r} were not checked, as they cannot be predicted."
    if not training["doubted"]:
        return f"No label in the column {training['label']!r} looks wrong."
    return (
        f"{count(training['doubted'], 'row')} may have a wrong label in the column "
        f"{training['label']!r}, and had almost no say in the picks. To see them, sort the output "
        "of --assignments by _trust, and read _suggested_label."
    )
