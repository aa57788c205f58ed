"""The form in which a goal adds its own results to the text summary and to the HTML page.

A goal is a preset for one purpose, chosen with --goal. A goal that measures something of its own
overrides `Goal.describe`, which turns that measurement into a `GoalSection`. The code in
`subsieve.present` shows the section without knowing which goal wrote it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeadlineCard:
    """One of the cards at the top of the HTML page, each of which shows one figure in large type.

    Attributes:
        title: What the figure measures, such as "Budget spent".
        figure: The formatted figure, such as "97.5%". None is shown as a dash.
        text: A sentence or two that explain the figure.
    """

    title: str
    figure: str | None
    text: str


@dataclass(frozen=True)
class GoalSection:
    """What one goal adds to the text summary and the HTML page of a run, and what it hides there.

    All text is plain text, which the page escapes. The defaults add nothing and hide nothing.

    Attributes:
        objective_aim: What the goal's objective favours, if the run used that objective. It
            completes the page's sentence "The objective is X: it favours ...".
        summary_lines: Sentences for the summary. They come after the closeness sentence, which
            says how near the rows are to a pick, and before the certified improvement over a
            random sample.
        replaces_closeness: Whether the summary leaves out the closeness sentence.
        hides_value: Whether the summary leaves out the objective's value and its guarantee.
        main_cards: Cards that come first on the page. If there are any, they replace the two
            standard cards on the distance to a pick and on the objective's value.
        extra_cards: Cards that follow the standard cards on the quality of the picks.
        hides_k_chart: Whether the page leaves out the chart "Is k enough?", which judges k by the
            distances to the picks or by their gains.
    """

    objective_aim: str | None = None
    summary_lines: tuple[str, ...] = ()
    replaces_closeness: bool = False
    hides_value: bool = False
    main_cards: tuple[HeadlineCard, ...] = ()
    extra_cards: tuple[HeadlineCard, ...] = ()
    hides_k_chart: bool = False
