"""The closing summary, in plain words."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from subsieve.present import limits
from subsieve.present.claims import (
    certified_lead,
    closeness,
    doubting,
    fit,
    scope,
    teaching,
    value_name,
    why_no_lead,
)
from subsieve.present.wording import count, lead, number, share


def name_features(names: Sequence[str]) -> str:
    if len(names) == 1:
        return f"the column {names[0]!r}"
    return f"{len(names):,} columns ({_some(names)})"


def _some(items: Sequence[str]) -> str:
    return ", ".join(items if len(items) <= 8 else [*items[:6], "...", items[-1]])


def summarize(report: Mapping[str, Any], picks: pa.Table, noun: str) -> Iterator[str]:
    parameters, groups = report["parameters"], report.get("groups")
    if not report["rows"]:
        yield f"The input has no {noun}s to pick from."
        return
    each = "" if groups is None else f" in {count(len(groups), 'group')}"
    objective = parameters["objective"]
    yield f"Picked {report['size']:,} of {count(report['rows'], noun)}{each} by {objective}."
    if within := scope(report):
        yield f"Rows were compared only within {report['partitions']:,} partitions."
    yield from choices(report)
    if len(picks) and groups is None:
        column = "node" if noun == "node" else parameters["id_column"] or "_row"
        column = column if column in picks.column_names else "_row"
        first = ", ".join(map(str, picks[column][:8].to_pylist()))
        label = "rows" if column == "_row" else column + "s" * (noun == "node")
        yield f"Best first: {label} {first}{', ...' * (len(picks) > 8)}"
    yield from _why_fewer(parameters, groups or [report], noun)

    yield from limits.sentences(report)
    yield from () if limits.is_deduplication(report) else _how_good(report, noun, within)
    if parameters["id_column"] in picks.column_names:
        ids = picks[parameters["id_column"]].to_pylist()
        if len(set(map(str, ids))) < len(ids):
            yield "Note: some picks share an id. Rows with the same id count as different rows."
    for warning in report["warnings"]:
        yield f"Warning: {warning['message']}"


def choices(report: Mapping[str, Any]) -> Iterator[str]:
    """What the run decided by itself."""
    parameters, columns = report["parameters"], report.get("columns") or {}
    lists = {
        "Categories": [
            f"{n} ({count(v, 'value')})" for n, v in columns.get("categories", {}).items()
        ],
        "Filled with the mean": [
            f"{n} ({count(v, 'gap')})" for n, v in columns.get("filled", {}).items()
        ],
        "Left out": [f"{name} ({why})" for name, why in columns.get("left_out", {}).items()],
    }
    if parameters.get("goal") or lists["Categories"] or lists["Filled with the mean"]:
        yield f"Used {name_features(parameters['features'])}."
    if columns.get("image") and columns["embedder"]:
        yield f"Compared the images by {columns['embedder']}."
    yield from (f"{title}: {_some(items)}." for title, items in lists.items() if items)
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


def _how_good(report: Mapping[str, Any], noun: str, within: str) -> Iterator[str]:
    for near in fit(report) or filter(None, [closeness(report), teaching(report)]):
        yield f"{near.sentence} ({near.detail})."
    if report.get("training"):
        yield doubting(report)
    if certified := certified_lead(report):
        lead_of_any = f"the lead over random {noun}s that any pick could have"
        yield f"Certified{within}: at least {certified} of {lead_of_any}."
    else:
        yield why_no_lead(report).replace("rows", f"{noun}s")
    if report.get("fit"):  # its value is nearly the same for any rows
        return
    value, random, bound = report["value"], report["random_value"], report["upper_bound"]
    most = "" if bound is None else f"; none can exceed {number(bound, 6)}"
    yield (
        f"{value_name(report)}{within}: {number(value, 6)}, "
        f"against {number(random, 6)} for random {noun}s ({lead(value, random)}){most}."
    )
    if bound is None and report["guarantee"]:
        proven = share(report["guarantee"])
        yield f"Guaranteed{within}: {proven} of the best possible value, on average."


def _why_fewer(
    parameters: Mapping[str, Any], reports: Sequence[Mapping[str, Any]], noun: str
) -> Iterator[str]:
    short = by_choice = 0
    for own in (own for own in reports if own["size"] < (own["parameters"]["k"] or 0)):
        taken = own["size"] + own["initial_rows"] + own["initial_copies"]
        short, by_choice = short + 1, by_choice + (taken < limits.free_rows(own))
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
