"""The warnings of `--goal training`, about the labels and about the picks as a training set."""

from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.goals.training.report import leading_figures
from subsieve.goals.training.trust import RARE

# If random rows come within this much accuracy of all rows, the data has little more to teach.
# One percentage point is a guess.
_SATURATED = 0.01
# A class with fewer picks than this may be too thinly represented to learn. The value is a guess.
_FEW_PICKS = 100


def training_warnings(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a (code, message) pair for each sign of bad labels or of a poor training set."""
    training, balance = report["training"], report["balance"]
    label = training["label"]
    if spellings := training["similar_spellings"]:
        yield (
            "label_spellings",
            f"Column {label!r} has labels that differ only in case, spacing or encoding, such as "
            f"{' and '.join(map(repr, spellings[0][:3]))}. Each spelling counts as a class, and "
            "gets its own picks. If they mean the same class, correct them in the input.",
        )
    if training["looks_like_a_quantity"]:
        yield (
            "label_is_a_quantity",
            f"Column {label!r} has {training['classes']:,} different numbers, which look like a "
            "quantity. This run took each number for a class. To pick rows for a regression, use "
            "--goal sample, which keeps that column's distribution and its correlations.",
        )
    advice = _balance_advice(report)
    if report["size"] < report["rows"] and (problem := _no_gain(report, advice)):
        yield "teaches_no_more", problem
    elif advice:
        yield "rare_classes", advice
    by_class = balance and balance["column"] == label and not report["initial_rows"]
    counts = [group["count"] for group in balance["groups"]] if by_class else []
    if 0 in counts:
        yield (
            "classes_left_out",
            f"{counts.count(0):,} of the {len(counts):,} classes have no pick: raise --k.",
        )


def _balance_advice(report: Mapping[str, Any]) -> str | None:
    """Return advice to use --balance, if a rare class gets few picks although it has more rows."""
    training, balance = report["training"], report["balance"]
    by_default = report["parameters"]["shares"] == "each" and not training["looks_like_a_quantity"]
    if not (by_default and training["uneven"] and balance["column"] == training["label"]):
        return None
    groups = sorted(balance["groups"], key=lambda group: group["rows"])
    short = [g for g in groups if 0 < g["count"] < min(_FEW_PICKS, g["rows"] / 2)]
    if not short or RARE * short[0]["rows"] >= groups[-1]["rows"]:
        return None
    return (
        f"The classes differ a lot in size, so the class {short[0]['value']!r} gets only "
        f"{short[0]['count']:,} of the picks, although it has {short[0]['rows']:,} rows. If "
        f"missing that class is worse than a false alarm, add --balance {training['label']}, which "
        "gives all classes equally many picks."
    )


def _no_gain(report: Mapping[str, Any], advice: str | None) -> str | None:
    """Return a message if the picks train a classifier no better than random rows do."""
    training = report["training"]
    measure, figures = leading_figures(training)
    if not figures or training["classes"] < 2:
        return None
    label = training["label"]
    if not training["learnable"]:
        return (
            f"A simple classifier cannot predict {label!r} from these features. Trained on all "
            f"rows, its {measure} is {figures['all']:.1%}, and guessing gives "
            f"{figures['chance']:.1%}. So there is no sign that the picks are better than random "
            "rows. Check the labels, or try other features."
        )
    if figures["picks"] > figures["random"]:
        return None
    if not advice and not training["uneven"] and figures["random"] >= figures["all"] - _SATURATED:
        advice = (
            "At this k, random rows are already almost as good as the whole input. The picks may "
            "help at a lower --k."
        )
    advice = advice or "Compare the two with your own model, or try another --k."
    return (
        f"The picks train a simple classifier no better than random rows do. Its {measure} is "
        f"{figures['picks']:.1%} from the picks, and {figures['random']:.1%} from random rows. "
        f"The difference has a margin of error of {100 * figures['lead_error']:.1f} points. "
        f"{advice}"
    )
