"""Writes the text that `--goal sample` adds to a run's printed summary and HTML page.

`--goal sample` picks rows that are distributed like the whole table. The text says how far the
picks' column means and category frequencies are from those of all rows.
"""

from collections.abc import Mapping
from typing import Any

from subsieve.base.wording import number
from subsieve.goals.section import GoalSection, HeadlineCard

_AIM = "rows that together are distributed as all rows are"


def describe(report: Mapping[str, Any]) -> GoalSection:
    """Return the text for the summary and HTML page on how well the picks match all rows.

    It states the errors in the column means and category shares, if the report has them.
    """
    if not (fit := report.get("fit")):
        return GoalSection(objective_aim=_AIM)

    errors = []  # the picks' error, a sentence that states it, and the error of random rows
    if fit.get("mean") is not None:
        figure, random = (f"{number(fit[name], 2)} sd" for name in ("mean", "random_mean"))
        sentence = f"The picks' means are on average {figure} from those of all rows"
        errors.append((figure, sentence, random))
    if fit.get("share") is not None:
        figure, random = (f"{number(100 * fit[n], 2)} points" for n in ("share", "random_share"))
        errors.append((figure, f"The worst of the picks' shares is {figure} off", random))

    over_groups = ", on average over the groups" if report.get("groups") else ""
    lines, cards = [], []
    for figure, sentence, random in errors:
        baseline = f"{random} for random rows{over_groups}"
        lines.append(f"{sentence} ({baseline}).")
        cards.append(HeadlineCard("Error of the sample", figure, f"{sentence}: {baseline}."))
    return GoalSection(
        objective_aim=_AIM,
        summary_lines=tuple(lines),
        replaces_closeness=bool(lines),
        hides_value=True,  # the objective has nearly the same value for any rows
        main_cards=tuple(cards),
        hides_k_chart=True,  # neither distances nor gains say whether a sample is large enough
    )
