"""Sentences on the quality of the picks, which the text summary and the HTML page share.

Every function takes the report of a run, or of one group, as the dict that is saved as JSON.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from subsieve.base.wording import number, share
from subsieve.goals.section import GoalSection


class Closeness(NamedTuple):
    """Text for the report on how much better the picks cover the data than a random sample does.

    Coverage is measured by the distance from each row to its nearest pick. The random sample has as
    many rows as there are picks.

    Attributes:
        figure: The comparison in short, such as "28% closer".
        sentence: A sentence that contains the figure, without its full stop.
        detail: The two distances that were compared.
    """

    figure: str
    sentence: str
    detail: str


def closeness(report: Mapping[str, Any]) -> Closeness | None:
    """Return text on how much closer rows are to their nearest pick than to a random sample.

    The result is None if the report has no such distances to compare.
    """
    # The mean distance is compared, except under the objective `dispersion`, whose aim is to lower
    # the largest distance. There is nothing to compare if every row is a pick or an initial row, or
    # if the distance for random picks is 0.
    nearest = report.get("nearest")
    if not nearest or report["size"] + report["initial_rows"] >= report["rows"]:
        return None
    by_largest = report["parameters"]["objective"].startswith("dispersion")
    statistic = "max" if by_largest else "mean"
    picked, random = nearest[statistic], nearest[f"random_{statistic}"]
    if not random:
        return None
    # The 1e-9 keeps a whole percentage from being rounded down by a floating-point error.
    percent = math.floor(100 * abs(1 - picked / random) + 1e-9)
    figure = f"{percent:,}% {'closer' if picked < random else 'farther'}" if percent else "as close"
    relation = f"{figure} {'from' if picked > random and percent else 'to'} a pick"
    subject = "The farthest row is" if by_largest else "Rows are"
    metric = nearest["distance"].replace("euclid", "Euclid")
    measure = f"{'largest' if by_largest else 'mean'} {metric} distance"
    sampled = f", on a sample of {nearest['rows']:,} rows" * nearest["sampled"]
    return Closeness(
        figure,
        f"{subject} {relation} {'than' if percent else 'as'} with random rows",
        f"{measure} {number(picked, 3)} against {number(random, 3)}{sampled}",
    )


def certified_improvement(report: Mapping[str, Any]) -> str | None:
    """Format, as a percentage, how far the picks provably got from random toward optimal.

    In objective values, that is (picks − random) / (upper bound − random), which the report holds
    as `lead_share`. The result is None if that share is missing or 0.
    """
    return share(report.get("lead_share") or None)


def partition_scope(report: Mapping[str, Any]) -> str:
    """Return " within partitions" if the run split its rows into partitions, and otherwise "".

    A partition is a cluster of similar rows, which are compared only with each other. The words are
    added to printed sentences about the objective's value, since splitting changes that value.
    """
    # Sentences about the upper bound must carry these words too.
    groups = report.get("groups") or [report]
    split = report["partitions"] > len(groups)
    if not split and report["rows_rejected"]:
        # A group that holds only bad rows has no partition, so the total can hide a split.
        split = any(group["partitions"] > 1 for group in groups)
    return " within partitions" if split else ""


def value_name(report: Mapping[str, Any]) -> str:
    """Return "Value" or "Estimated value", the caption for the objective's value in a report."""
    return "Estimated value" if report.get("value_is_estimate") else "Value"


def why_not_certified(report: Mapping[str, Any]) -> str:
    """Return a sentence on why the report cannot state how close to optimal the picks are.

    One reason is that no upper bound on the objective is known. Another is that the picks score no
    higher than a random sample.
    """
    if report.get("value_is_estimate"):
        return "Values and gains are estimates, so no lead is certified. More --effort may help."
    if report["upper_bound"] is None:
        return "No bound on the best possible value applies to this run."
    if report.get("lead_share") is None:
        return f"No pick could do better than random rows{partition_scope(report) or ' here'}."
    return f"The picks have no lead over random rows{partition_scope(report)}."


def certificate_notes(sections: Iterable[GoalSection]) -> str:
    """Return what the goal adds after the certified improvement, with a leading space."""
    return "".join(f" {each.certificate_note}" for each in sections if each.certificate_note)
