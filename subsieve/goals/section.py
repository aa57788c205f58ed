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
    """What a `--goal` preset adds to, or hides in, a run's printed summary and HTML page.

    For example, `--goal training` adds a classifier's accuracy. The defaults add nothing and hide
    nothing. A card is a box at the top of the page that shows one number in large type.

    Attributes:
        objective_aim: The words that complete the page's sentence "The objective is X: it favours
            ...".
        summary_lines: Sentences to add to the summary.
        replaces_closeness: Whether the summary omits its sentence on how near the rows are to a
            pick.
        hides_value: Whether the summary omits the objective's value and how near to optimal it is.
        certificate_note: A sentence to put after the certified improvement over random rows.
        main_cards: Cards that replace the two standard ones, which show the distance to a pick and
            the objective's value.
        extra_cards: Cards to show after the standard ones.
        hides_k_chart: Whether the page omits the chart on whether enough rows were picked.
    """

    # All text is plain text, which the page escapes.

    objective_aim: str | None = None  # shown only if the run used the goal's objective
    # These come after the sentence on closeness, and before the certified improvement over a random
    # sample.
    summary_lines: tuple[str, ...] = ()
    replaces_closeness: bool = False
    hides_value: bool = False
    certificate_note: str = ""
    main_cards: tuple[HeadlineCard, ...] = ()  # these come first on the page
    extra_cards: tuple[HeadlineCard, ...] = ()
    # The chart "Is k enough?" judges k by the distances to the picks or by their gains.
    hides_k_chart: bool = False
