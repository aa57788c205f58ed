"""The top of the HTML page, which says in plain words what was picked and how good it is."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from subsieve.base.wording import MISSING, count, improvement, number, share
from subsieve.goals.section import GoalSection, HeadlineCard
from subsieve.present import limits
from subsieve.present.claims import (
    certificate_notes,
    certified_improvement,
    closeness,
    partition_scope,
    value_name,
    why_not_certified,
)
from subsieve.present.cover import cover_sentence, fixed_picks_sentence, only_fixed_picks
from subsieve.present.html.rich_text import shortened
from subsieve.present.summary import automatic_choices

# What each objective favours. A goal with an objective of its own says so in its `GoalSection`.
_AIMS = {
    "graph-cut": "rows that are typical of the data and unlike each other",
    "facility-location": "a set in which every row of the data has a close match",
    "utility": "rows that score high and are unlike each other",
    "max-cut": "nodes with heavy edges to the nodes left out",
    "coverage": "rows that together cover the most items",
    "feature-based": "rows that together are strong in every feature",
    "saturated-coverage": "a set that represents every part of the data, and none too much",
    "log-det": "rows that are as different from each other as possible",
    "dispersion": "rows far apart, so that no row of the data is far from a pick",
    "distinct-utility": "rows that score high, without near-duplicates",
    "targeted": "rows that resemble the given ones, and leave none of those out",
    "de-duplication": "higher scores, and drops every row that is too like a kept one",
    "revenue": "nodes with the most influence on the nodes left out",
}


class Headline(NamedTuple):
    """The content of the top of the HTML page.

    Attributes:
        title: How many rows were picked out of how many.
        objective: The objective's name, with its settings.
        aim: What the objective favours, if that is known.
        grouped: Whether the figures are totals over --group-by groups.
        bad_rows: How many rows could not be used, as in "2 bad rows", or None if all could.
        warnings: The messages of the report's warnings.
        cards: The main figures.
        notes: Sentences on what the run decided by itself.
    """

    title: str
    objective: str
    aim: str | None
    grouped: bool
    bad_rows: str | None
    warnings: list[str]
    cards: list[HeadlineCard]
    notes: list[str]


def title(report: Mapping[str, Any]) -> str:
    """Return the title for a run or for one group, such as "5 rows picked out of 120"."""
    text = f"{count(report['size'], 'row')} picked out of {report['rows']:,}"
    groups = report.get("groups")
    return f"{text}, in {count(len(groups), 'group')}" if groups else text


def headline(report: Mapping[str, Any], sections: Sequence[GoalSection]) -> Headline:
    """Return the top of the HTML report: its title, warnings and key figures.

    `sections` holds any figures and wording that the run's --goal adds.
    """
    objective, rejected = report["parameters"]["objective"], report["rows_rejected"]
    searched = not (limits.is_deduplication(report) or only_fixed_picks(report))
    cards = _quality_cards(report, sections) if searched else []
    notes = [*filter(None, [fixed_picks_sentence(report)]), *automatic_choices(report)]
    cards += _constraint_cards(report)
    return Headline(
        title=title(report),
        objective=shortened(objective, 120),
        aim=_aim(objective, sections),
        grouped=bool(report.get("groups")),
        bad_rows=count(rejected, "bad row") if rejected else None,
        warnings=[shortened(warning["message"]) for warning in report.get("warnings", ())],
        cards=[HeadlineCard(c.title, c.figure or MISSING, shortened(c.text)) for c in cards],
        notes=[shortened(line) for line in notes],
    )


def _aim(objective: str, sections: Sequence[GoalSection]) -> str | None:
    """Return a phrase for the HTML report that says which rows the named objective prefers.

    An example is "rows that together cover the most items". A phrase that the run's --goal supplies
    in `sections` takes precedence. The result is None for an unknown objective or a sum of several.
    """
    if " + " in objective:
        return None
    aims = (section.objective_aim for section in sections if section.objective_aim)
    return next(aims, _AIMS.get(objective.split("(")[0]))


def _quality_cards(
    report: Mapping[str, Any], sections: Sequence[GoalSection]
) -> list[HeadlineCard]:
    """Return the boxes of key figures, at the top of the HTML report, on how good the picks are.

    `sections` holds any such boxes that the run's --goal adds.
    """
    main = [card for section in sections for card in section.main_cards]
    extra = [card for section in sections for card in section.extra_cards]
    note = certificate_notes(sections)
    if main:
        return [*main, _certified_card(report, note), *extra]
    cards = [_certified_card(report, note), _value_card(report), *extra]
    if near := closeness(report):
        text = f"{near.sentence}: {near.detail}."
        cards.insert(0, HeadlineCard("Distance to a pick", near.figure, text))
    return cards


def _certified_card(report: Mapping[str, Any], note: str) -> HeadlineCard:
    """Return the box at the top of the HTML report that says how close to optimal the picks are.

    It shows a percentage. 0% is the objective value of a random sample of the same size, and 100%
    is a proven upper bound on the value of any selection. If the percentage is unavailable, the box
    says why. `note` is any text that the goal adds to the percentage.
    """
    figure, within = certified_improvement(report), partition_scope(report)
    text = "The picks have at least this share of the lead over random rows that any could have"
    text += " with the same fixed picks" * bool(report.get("fixed_picks"))
    text = f"{text}{within}.{note}" if figure else why_not_certified(report)
    return HeadlineCard(f"Certified lead{within}", figure, text)


def _value_card(report: Mapping[str, Any]) -> HeadlineCard:
    """Return the HTML report's box that compares the objective values of picks and random rows."""
    value, random, within = report["value"], report["random_value"], partition_scope(report)
    return HeadlineCard(
        f"{value_name(report)}{within} against random rows",
        improvement(value, random),
        f"The objective{within} gives the picks {number(value)}, and random rows {number(random)}.",
    )


def _constraint_cards(report: Mapping[str, Any]) -> Iterator[HeadlineCard]:
    """Yield the boxes at the top of the HTML report on the budget and on dropped rows.

    They show the share of the budget that was spent, the number of duplicates, and the number of
    rows that matched the test set (leaks). Each appears only if it applies to the run.
    """
    if budget := report.get("budget"):
        figure = share(budget["spent"], budget["limit"])
        yield HeadlineCard("Budget spent", figure, limits.budget_sentence(budget))
    if cover := report.get("cover"):
        figure = f"{cover['covered']:,} of {cover['wanted']:,}"
        yield HeadlineCard("Values covered", figure, cover_sentence(report))
    if duplicates := report.get("duplicates"):
        figure = f"{duplicates['dropped']:,}"
        title = "Duplicates" if limits.is_deduplication(report) else "Duplicates passed over"
        yield HeadlineCard(title, figure, limits.duplicates_sentence(report))
    if leaks := report.get("leaks"):
        sentence = limits.leaks_sentence(leaks)
        if len(files := leaks.get("files", ())) > 1:
            sentence += f" That is {', '.join(map(limits.leak_file_line, files))}."
        yield HeadlineCard("Leaks", f"{leaks['dropped']:,}", sentence)
