"""Writes the text that `--goal representative --score-column` adds to the summary and the page."""

from collections.abc import Mapping
from typing import Any

from subsieve.base.wording import number
from subsieve.goals.section import GoalSection, HeadlineCard

_AIM = "a set in which every row of the data has a close match with a good score"


def describe(report: Mapping[str, Any]) -> GoalSection:
    """Return sentences that compare the picks with random rows and with the top scores."""
    if not (scores := report.get("scores")):
        return GoalSection(objective_aim=_AIM)
    top = f"the {'lowest' if scores['lower_is_better'] else 'top'} scores"
    mean, random, best = _told_apart(scores["mean"], scores["random_mean"], scores["top_mean"])
    on_scores = (
        f"The picks' mean {scores['column']!r} is {mean}, against {random} for random rows and "
        f"{best} for {top}."
    )
    lines, cards = [on_scores], [HeadlineCard("Mean score", mean, on_scores)]
    if near := report["nearest"]:
        names = "distance", "random_distance", "top_distance"
        distance, random, best = (number(scores[name], 3) for name in names)
        metric = near["distance"].replace("euclid", "Euclid")
        sampled = f", on a sample of {near['rows']:,} rows" * near["sampled"]
        on_distances = (
            f"A row's mean {metric} distance to a pick is {distance}, against {random} for random "
            f"rows and {best} for {top}{sampled}."
        )
        lines.append(on_distances)
        cards.append(HeadlineCard("Distance to a pick", distance, on_distances))
    return GoalSection(
        objective_aim=_AIM,
        summary_lines=tuple(lines),
        replaces_closeness=True,
        main_cards=tuple(cards),
        hides_k_chart=bool(report["budget"]),  # there may be more picks than the chart's k
    )


def _told_apart(*values: float | None) -> list[str]:
    """Format `values` with three digits, or with up to six if different values would look equal."""
    for digits in range(3, 7):
        texts = [number(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts
