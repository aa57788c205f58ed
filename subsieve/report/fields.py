"""The fields of the report, with their types. `docs/report.md` explains them for users.

At run time a report is a plain dict that JSON can hold. Released fields keep their meaning, so this
list may only grow. Each goal may add one further field, which `Goal.report_field` names.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast


class NearestField(TypedDict):
    """The report's figures on the mean and maximum distance from an input row to its nearest pick.

    For comparison, `random_mean` and `random_max` say what those figures would be if the picks were
    chosen at random.
    """

    distance: str  # the measure, such as "cosine" or "euclidean"
    mean: float
    max: float
    random_mean: float
    random_max: float
    rows: int  # how many rows were measured
    sampled: bool  # whether those rows are only a sample of the input


class Report(TypedDict, total=False):
    """The schema of a run's JSON report: quality figures, row counts, warnings and options.

    Every field is declared optional, so that a dict of a few fields to update has this type too. A
    real report has all of them, except that `rows_held` needs `--one-pass` and `groups` needs
    `--group-by`. `result.empty_result` fixes the order of the fields in the output.
    """

    value: float  # the objective's value for the picks
    value_is_estimate: bool
    weights_are_estimates: bool
    size: int  # the number of picks
    rows: int  # the number of good rows in the input
    guarantee: float | None  # the share of the optimum that the paper proves for this run
    guarantee_note: str  # what that proof covers, or why there is no guarantee
    upper_bound: float | None  # a value that no set of k rows exceeds
    sieve_value: float | None  # the value of the sieves' best set, before the polish
    random_value: float  # the value of as many random rows
    lead_share: float | None  # the picks' share of the best possible improvement on random rows
    nearest: NearestField | None
    warnings: list[dict[str, str]]  # each has a "code" and a "message"
    columns: dict[str, Any] | None  # which columns were encoded, filled or left out
    budget: dict[str, Any] | None  # the budget, and how much of it was spent
    balance: dict[str, Any] | None  # each quota, and how many picks it got
    cover: dict[str, Any] | None  # which values of the columns of --cover have a pick
    duplicates: Mapping[str, Any] | None  # how many duplicates were dropped, and by which rule
    leaks: dict[str, Any] | None  # how many rows were dropped for matching a row of `against`
    rows_rejected: int  # bad rows that were set aside
    rows_sampled: int  # rows of the random sample that the sieves took first
    rows_shuffled: int  # later rows that were sent to a sieve
    rows_accepted: int  # rows that some sieve held at the end
    rows_pooled: int  # rows that the polish chose from
    initial_rows: int  # rows that were already chosen before the run
    initial_copies: int  # further rows that were ruled out as copies of those
    fixed_picks: int  # the first picks, which were chosen before the search
    partitions: int
    largest_partition: int
    parameters: dict[str, Any]  # the options that were in force
    sieves: list[Mapping[str, Any]]  # how each sieve ended
    rows_held: int  # only in one pass: the most rows that were in memory at once
    groups: Sequence[Mapping[str, Any]]  # only with groups: the report of each group


def goal_fields(values: Mapping[str, Any]) -> Report:
    """Return a copy of `values` as a dict, cast to `Report` for the type checker.

    Some values of `--goal` add a field to the report, as `--goal sample` adds "fit". `Report`
    cannot declare such fields, because each goal chooses its field's name.
    """
    return cast(Report, dict(values))
