"""The text summary of a run, which the command prints at the end and a `Selection` prints as.

The summary says what was picked, what the run decided by itself, and how good the picks are.
"""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from subsieve.base.wording import count, improvement, number, share
from subsieve.goals.registry import goal_sections
from subsieve.present import limits
from subsieve.present.claims import (
    certificate_notes,
    certified_improvement,
    closeness,
    partition_scope,
    value_name,
    why_not_certified,
)
from subsieve.present.cover import fixed_picks_sentence, only_fixed_picks


def name_features(names: Sequence[str]) -> str:
    """Return a phrase that names the feature columns, such as "3 columns (a, b, c)"."""
    if len(names) == 1:
        return f"the column {names[0]!r}"
    return f"{len(names):,} columns ({abbreviated(names)})"


def abbreviated(items: Sequence[str]) -> str:
    """Join items with commas. Of more than eight items, keep only the first six and the last."""
    return ", ".join(items if len(items) <= 8 else [*items[:6], "...", items[-1]])


def summarize(report: Mapping[str, Any], picks: pa.Table, noun: str) -> Iterator[str]:
    """Yield the lines of the text summary of a run.

    Args:
        report: The run's report, as the dict that is saved as JSON.
        picks: The picked rows, best first, with the added column `_row`.
        noun: What to call one item of the input: "row", or "node" for a graph.
    """
    parameters, groups = report["parameters"], report.get("groups")
    if not report["rows"]:
        yield f"The input has no {noun}s to pick from."
        return
    in_groups = "" if groups is None else f" in {count(len(groups), 'group')}"
    objective = parameters["objective"]
    yield f"Picked {report['size']:,} of {count(report['rows'], noun)}{in_groups} by {objective}."
    if within := partition_scope(report):
        yield f"Rows were compared only within {report['partitions']:,} partitions."
    yield from automatic_choices(report)
    if len(picks) and groups is None:
        column = "node" if noun == "node" else parameters["id_column"] or "_row"
        column = column if column in picks.column_names else "_row"
        first = ", ".join(map(str, picks[column][:8].to_pylist()))
        label = "rows" if column == "_row" else column + "s" * (noun == "node")
        yield f"Best first: {label} {first}{', ...' * (len(picks) > 8)}"
    yield from _why_fewer_than_k(parameters, groups or [report], noun)

    yield from limits.constraint_sentences(report)
    yield from () if limits.is_deduplication(report) else _quality_sentences(report, noun, within)
    if parameters["id_column"] in picks.column_names:
        ids = picks[parameters["id_column"]].to_pylist()
        if len(set(map(str, ids))) < len(ids):
            yield "Note: some picks share an id. Rows with the same id count as different rows."
    for warning in report["warnings"]:
        yield f"Warning: {warning['message']}"


def automatic_choices(report: Mapping[str, Any]) -> Iterator[str]:
    """Yield sentences on what the run decided without being told, such as which columns to use."""
    parameters, columns = report["parameters"], report.get("columns") or {}
    categories, tags = columns.get("categories", {}), columns.get("tags", {})
    lists = {
        "Categories": [
            f"{n} ({count(v, 'value')})" for n, v in categories.items() if n not in tags
        ],
        "Lists of tags": [f"{n} ({_used_tags(categories[n], v)})" for n, v in tags.items()],
        "Filled with the mean": [
            f"{n} ({count(v, 'gap')})" for n, v in columns.get("filled", {}).items()
        ],
        "Left out": [f"{name} ({why})" for name, why in columns.get("left_out", {}).items()],
    }
    if parameters.get("goal") or categories or lists["Filled with the mean"]:
        yield f"Used {name_features(parameters['features'])}."
    if columns.get("image") and columns["embedder"]:
        yield f"Compared the images by {columns['embedder']}."
    yield from (f"{title}: {abbreviated(items)}." for title, items in lists.items() if items)
    yield from (_merged_sentence(*column) for column in columns.get("merged", {}).items())
    if flags := parameters.get("goal_flags"):
        yield f"The goal {parameters['goal']} chose: {shlex.join(flags)}"
        if "--standardize" in flags and "--vector" in flags:
            yield "Each dimension was scaled by itself: --no-standardize keeps their own units."
    if copies := report.get("initial_copies"):
        yield f"Ruled out {count(copies, 'further row')} with the features of an initial row."
    if report.get("weights_are_estimates"):
        yield "Weights are estimated from a sample, since the input was read only once."
    if parameters.get("weights_within_partitions"):
        yield "Weights count each row for the nearest pick in its own partition."


def _used_tags(used: int, found: int) -> str:
    """Return words such as "12 tags", which also say if only the most common tags were used."""
    return f"the {used:,} most common of " * (used < found) + count(found, "tag")


def _merged_sentence(name: str, merged: Mapping[str, Any]) -> str:
    """Return a sentence on the spellings in the column `name` that were taken for one value."""
    *first, last = (repr(text[:40]) for text in merged["examples"][0])
    others = merged["values"] - 1
    more = f" The same was done for {count(others, 'other value')}." if others else ""
    return f"Merged spellings in {name}: {', '.join(first)} and {last} count as one value.{more}"


def _quality_sentences(report: Mapping[str, Any], noun: str, within: str) -> Iterator[str]:
    """Yield the summary's lines that compare the picks with random rows and with the optimum.

    `noun` is "row" or "node". `within` is " within partitions" if rows were compared only within
    parts of the data, and is otherwise empty.
    """
    yield from filter(None, [fixed_picks_sentence(report)])
    if only_fixed_picks(report):
        return
    sections = goal_sections(report)
    if not any(section.replaces_closeness for section in sections) and (near := closeness(report)):
        yield f"{near.sentence} ({near.detail})."
    for section in sections:
        yield from section.summary_lines
    if certified := certified_improvement(report):
        best_possible = f"the lead over random {noun}s that any pick could have"
        best_possible += " with the same fixed picks" * bool(report.get("fixed_picks"))
        notes = certificate_notes(sections)
        yield f"Certified{within}: at least {certified} of {best_possible}.{notes}"
    else:
        yield why_not_certified(report).replace("rows", f"{noun}s")
    if any(section.hides_value for section in sections):
        return
    value, random, bound = report["value"], report["random_value"], report["upper_bound"]
    most = "" if bound is None else f"; none can exceed {number(bound, 6)}"
    yield (
        f"{value_name(report)}{within}: {number(value, 6)}, "
        f"against {number(random, 6)} for random {noun}s ({improvement(value, random)}){most}."
    )
    if bound is None and report["guarantee"]:
        proven = share(report["guarantee"])
        yield f"Guaranteed{within}: {proven} of the best possible value, on average."


def _why_fewer_than_k(
    parameters: Mapping[str, Any], reports: Sequence[Mapping[str, Any]], noun: str
) -> Iterator[str]:
    """Yield a sentence that explains why fewer than k rows were picked, if that happened.

    `reports` holds a report for each value of --group-by, or a single one without that option.
    """
    short = by_choice = 0  # the groups below k, and those of them that had rows left to pick
    for group in reports:
        if group["size"] < (group["parameters"]["k"] or 0):
            taken = group["size"] + group["initial_rows"] + group["initial_copies"]
            short += 1
            by_choice += taken < limits.rows_without_leaks(group)
    where = f" in {count(short, 'group')}" if len(reports) > 1 else ""
    k = f"{parameters['k']:,}" if parameters["k"] else f"{100 * (parameters['k_share'] or 0):g}%"
    start = f"That is fewer than k{f' = {k}' * (k != '0%')}{where}"
    if by_choice and any(
        parameters[n] is not None for n in ("budget", "balance", "max_similarity")
    ):
        yield f"{start}: no further row that was found both fits the limits and adds to the value."
    elif by_choice and not parameters["exactly_k"]:
        why = "more would lower the value" if parameters["polish"] else "the sieves kept no more"
        yield f"{start}: {why}. --exactly-k fills up."
    elif short:
        yield f"{start}: there are no more {noun}s to pick."
