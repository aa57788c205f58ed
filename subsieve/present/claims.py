"""What a report says of the picks, in sentences for the summary and the page."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from subsieve.present.wording import count, number, share


class Closeness(NamedTuple):
    """Such as "28% closer", the sentence that it is part of, and the figures behind it."""

    figure: str
    sentence: str
    detail: str


def closeness(report: Mapping[str, Any]) -> Closeness | None:
    """The mean distance to a pick beside random rows', or the largest where that is the aim."""
    near = report.get("nearest")
    if not near or report["size"] + report["initial_rows"] >= report["rows"]:
        return None
    spreading = report["parameters"]["objective"].startswith("dispersion")
    own, random = (near[side + ("max" if spreading else "mean")] for side in ("", "random_"))
    if not random:
        return None
    percent = math.floor(100 * abs(1 - own / random) + 1e-9)
    figure = f"{percent:,}% {'closer' if own < random else 'farther'}" if percent else "as close"
    relation = f"{figure} {'from' if own > random and percent else 'to'} a pick"
    subject = "The farthest row is" if spreading else "Rows are"
    kind = f"{'largest' if spreading else 'mean'} {near['distance']} distance"
    sample = f", on a sample of {near['rows']:,} rows" * near["sampled"]
    return Closeness(
        figure,
        f"{subject} {relation} {'than' if percent else 'as'} with random rows",
        f"{kind.replace('euclid', 'Euclid')} {number(own, 3)} against {number(random, 3)}{sample}",
    )


def fit(report: Mapping[str, Any]) -> list[Closeness]:
    """How far a sample's means and shares are from all rows', beside random rows'."""
    own, found = report.get("fit") or {}, []
    within = ", on average over the groups" * bool(report.get("groups"))
    if own.get("mean") is not None:
        figure, random = (f"{number(own[name], 2)} sd" for name in ("mean", "random_mean"))
        sentence = f"The picks' means are on average {figure} from those of all rows"
        found.append(Closeness(figure, sentence, f"{random} for random rows{within}"))
    if own.get("share") is not None:
        figure, random = (f"{number(100 * own[n], 2)} points" for n in ("share", "random_share"))
        sentence = f"The worst of the picks' shares is {figure} off"
        found.append(Closeness(figure, sentence, f"{random} for random rows{within}"))
    return found


def teaching(report: Mapping[str, Any]) -> Closeness | None:
    """What the picks teach the probe, beside random rows and all rows."""
    if not (own := (report.get("training") or {}).get("accuracy")):
        return None
    figure = f"{own['picks']:.1%}"
    return Closeness(
        figure,
        f"Trained on the picks, the probe gets {figure} of {own['rows']:,} held-out rows right",
        f"{own['random']:.1%} from as many random rows, and {own['all']:.1%} from all rows",
    )


def doubting(report: Mapping[str, Any]) -> str:
    own = report["training"]
    return (
        f"The probe doubts the {own['label']} of {count(own['doubted'], 'row')}, which count for "
        "little: --assignments gives each row's _trust."
    )


def certified_lead(report: Mapping[str, Any]) -> str | None:
    """`lead_share` in percent, if it certifies something."""
    return share(report.get("lead_share") or None)


def scope(report: Mapping[str, Any]) -> str:
    """Words for each claim about a value, since partitions have an objective of their own."""
    groups = report.get("groups") or [report]
    split = report["partitions"] > len(groups)
    if not split and report["rows_rejected"]:  # a group of bad rows alone has no partition
        split = any(own["partitions"] > 1 for own in groups)
    return " within partitions" if split else ""


def value_name(report: Mapping[str, Any]) -> str:
    return "Estimated value" if report.get("value_is_estimate") else "Value"


def why_no_lead(report: Mapping[str, Any]) -> str:
    if report.get("value_is_estimate"):
        return "Values and gains are estimates, so no lead is certified. More --effort may help."
    if report["upper_bound"] is None:
        return "No bound on the best possible value applies to this run."
    if report.get("lead_share") is None:
        return f"No pick could do better than random rows{scope(report) or ' here'}."
    return f"The picks have no lead over random rows{scope(report)}."
