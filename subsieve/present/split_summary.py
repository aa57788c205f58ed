"""Puts the report of a split into sentences, for the printed summary and for the HTML page."""

from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.base.wording import count, number
from subsieve.present.summary import abbreviated, automatic_choices, name_features
from subsieve.report.split.warnings import percent

_MATCH_PHRASES = {
    "exact": "have equal values",
    "words": "share more than {limit:.0%} of their wording",
    "meaning": "have vectors with a similarity above {limit:g}",
}


def summarize_split(report: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines that the command prints after a split."""
    rows = report["rows"]
    parts = [
        f"{part_label(part['name'])} has {part['rows']:,} ({percent(part['rows'] / rows)})"
        for part in report["parts"]
    ]
    yield f"{title(report)}: {abbreviated(parts)}."
    yield units_sentence(report)
    yield matching_sentence(report)
    yield from (stratify_sentence(column) for column in report["stratify"])
    yield from (sentence for _, sentence in fit_sentences(report))
    yield from column_sentences(report)
    if report["rows_rejected"]:
        yield f"Set aside {count(report['rows_rejected'], 'bad row')}, which no part has."
    yield from (f"Warning: {warning['message']}" for warning in report["warnings"])


def title(report: Mapping[str, Any]) -> str:
    """Return words such as "Split 1,000 rows into 3 parts"."""
    return f"Split {count(report['rows'], 'row')} into {len(report['parts']):,} parts"


def part_label(name: str) -> str:
    """Return what to call a part in a sentence or a heading: "train", or "fold 3"."""
    return f"fold {name}" if name.isdecimal() else name


def points(difference: float) -> str:
    """Format a difference between two shares in percentage points, such as "0.12 points"."""
    return f"{decimals(100 * difference)} points"


def decimals(value: float) -> str:
    """Format a small error with two significant digits. A tiny one is rounded up to 0.0001."""
    return number(max(round(value, 4), 1e-4) if value > 1e-9 else 0, 2)


def units_sentence(report: Mapping[str, Any]) -> str:
    """Return sentences on which rows were kept together."""
    units, names = report["units"], report["parameters"]["keep_together"]
    kinds = [f"rows with the same {' or '.join(names)}"] * bool(names)
    kinds += ["alike rows"] * bool(report["matching"])
    if not kinds:
        return (
            "Each row was placed by itself. To keep related rows in one part, add --keep-together."
        )
    if units["count"] == report["rows"]:
        return f"There were no {' and no '.join(kinds)}, so each row was placed by itself."
    return (
        f"Kept {' and '.join(kinds)} together. They form {count(units['count'], 'unit')}, the "
        f"largest of {units['largest'][0]['rows']:,} rows, and each unit is in one part. A random "
        f"split of single rows would have cut about {units['cut_by_random_rows']:,} of the units."
    )


def matching_sentence(report: Mapping[str, Any]) -> str:
    """Return sentences on whether alike rows can be in different parts."""
    if not (matching := report["matching"]):
        return (
            "Rows were not compared, so near-copies may be in different parts. --match finds them."
        )
    rule = _MATCH_PHRASES[matching["match"]].format(limit=matching["max_similarity"])
    result = (
        "So no alike pair crosses parts."
        if matching["proved"]
        else "No pair that was found crosses parts."
    )
    sentences = f"Two rows are alike if they {rule}. {matching['checked']} {result}"
    if pairs := matching["closest_pairs"]:
        sentences += f" The most similar pair seen in different parts is at {similarity(pairs[0])}."
    return sentences


def similarity(pair: Mapping[str, Any]) -> str:
    """Format the similarity of a pair of the report."""
    return f"{pair['similarity']:.3f}"


def stratify_sentence(column: Mapping[str, Any]) -> str:
    """Return a sentence on how well the parts keep the classes of one column of --stratify."""
    kind = "ranges of its values" if column["binned"] else "values"
    return (
        f"Stratified by {column['column']} ({column['class_count']:,} {kind}): each part's shares "
        f"are within {points(column['error'])} of the whole table's "
        f"({points(column['random_error'])} for a random split of the units)."
    )


def fit_sentences(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield (a figure, a sentence that explains it) for the errors of the means and the shares."""
    fit = report["fit"]
    if fit["mean"] is not None:
        yield (
            f"{decimals(fit['mean'])} sd",
            f"A part's means are on average {decimals(fit['mean'])} standard deviations from the "
            f"whole table's ({decimals(fit['random_mean'])} for a random split of the units).",
        )
    if fit["share"] is not None:
        yield (
            points(fit["share"]),
            f"The largest error in the share of any category is {points(fit['share'])} "
            f"({points(fit['random_share'])} for a random split of the units).",
        )


def column_sentences(report: Mapping[str, Any]) -> Iterator[str]:
    """Yield sentences on which columns were balanced, and which were left out."""
    features = report["parameters"]["features"]
    yield f"Balanced {name_features(features)}." if features else "No column could be balanced."
    # The output keeps missing values as they are, so the user need not hear of filling them.
    columns = report["columns"] | {"filled": {}}
    yield from (
        sentence
        for sentence in automatic_choices({**report, "columns": columns})
        if not sentence.startswith("Used ")
    )
