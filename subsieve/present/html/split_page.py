"""Renders the report of a split as a web page, on which a reviewer can check the parts."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from subsieve.base.wording import MISSING, count, number
from subsieve.goals.section import HeadlineCard
from subsieve.present import split_summary as words
from subsieve.present.html.page import nested_style_sheet, render_template, style_sheet
from subsieve.present.html.pairs import PairCard, PairSide, SourceRow, row_text, whole_rows
from subsieve.present.html.rich_text import RichText, StyledText, shortened
from subsieve.present.html.tables import PageTable, TableColumn
from subsieve.present.html.thumbnails import image_column, thumbnails
from subsieve.report.split.warnings import percent

# The contents of the rows that a report points to, each as a table of one row, by (file, row).
ShownRows = Mapping[tuple[str | None, int], pa.Table]

# These limits keep the page readable. The JSON report has more.
_PARTS, _COLUMNS, _VALUES, _CLASSES = 12, 100, 8, 200


def render_split(report: Mapping[str, Any], shown: ShownRows, top_only: bool = False) -> str:
    """Return a self-contained web page. With `top_only`, return its headline for a notebook."""
    context = {
        "title": words.title(report),
        "warnings": [warning["message"] for warning in report["warnings"]],
        "cards": list(_cards(report)),
        "parts": _parts_table(report),
    }
    if top_only:
        return render_template("split_notebook.html.jinja", style=nested_style_sheet(), **context)
    return render_template(
        "split.html.jinja",
        style=style_sheet(),
        **context,
        classes=[(column["column"], _class_table(report, column)) for column in report["stratify"]],
        columns=_column_tables(report),
        column_notes=list(words.column_sentences(report)),
        units=_units_table(report, shown),
        units_note=words.units_sentence(report),
        pairs_note=words.matching_sentence(report),
        compared=report["matching"] is not None,
        pairs=[
            _pair_card(report, pair, shown)
            for pair in (report["matching"] or {}).get("closest_pairs", ())
        ],
        parameters=[
            (name, ", ".join(value) if isinstance(value, list) else str(value))
            for name, value in report["parameters"].items()
            if name != "features" and value not in (None, [])
        ],
    )


def _cards(report: Mapping[str, Any]) -> Iterator[HeadlineCard]:
    """Yield the headline figures: the units, the search for alike rows, and the errors."""
    if report["units"]["count"] < report["rows"]:
        figure = count(report["units"]["count"], "unit")
        yield HeadlineCard("Kept together", figure, words.units_sentence(report))
    matching, figure = report["matching"], "Not compared"
    if matching:
        figure = "None cross" if matching["proved"] else "None found"
    yield HeadlineCard("Alike rows", figure, words.matching_sentence(report))
    for figure, sentence in words.fit_sentences(report):
        kind = "means" if figure.endswith("sd") else "shares"
        yield HeadlineCard(f"Error of the {kind}", figure, sentence)


def _table(
    headings: Sequence[str], rows: Sequence[Sequence[RichText]], texts: int, note: str = ""
) -> PageTable:
    """Return a table of `rows`. Its first `texts` columns hold text, and the others numbers."""
    columns = enumerate(zip(headings, zip(*rows, strict=True), strict=True))
    return PageTable([TableColumn(name, cells, at >= texts) for at, (name, cells) in columns], note)


def _parts_table(report: Mapping[str, Any]) -> PageTable:
    rows = [
        [
            part["name"],
            f"{part['rows']:,}",
            percent(part["rows"] / report["rows"]),
            percent(part["share"]),
            f"{part['units']:,}",
        ]
        for part in report["parts"]
    ]
    bad = report["rows_rejected"]
    note = f"Set aside {count(bad, 'bad row')}, which no part has." if bad else ""
    return _table(["Part", "Rows", "Share", "Share asked for", "Units"], rows, 1, note)


def _part_names(report: Mapping[str, Any]) -> list[str]:
    """Return the headings of the parts that get a column in a table."""
    return [words.part_label(part["name"]) for part in report["parts"][:_PARTS]]


def _beside_random(real: Sequence[str], random: Sequence[str]) -> list[RichText]:
    """Return a cell for each part, with the random split's figure in grey after the real one."""
    pairs = zip(real[:_PARTS], random, strict=False)
    return [[figure, " ", StyledText("aside", f"({baseline})")] for figure, baseline in pairs]


def _value(value: str | None) -> RichText:
    """Return how a table shows a category's value, which may be empty or unknown."""
    if value:
        return StyledText("isolated", shortened(value, 60))
    return StyledText("aside", "empty" if value == "" else "a rare value")


def _class_table(report: Mapping[str, Any], column: Mapping[str, Any]) -> PageTable:
    """Return a table with the rows of each class of one --stratify column in each part."""
    rows = [
        [
            _value(entry["value"]),
            f"{entry['rows']:,}",
            *_beside_random(*([f"{n:,}" for n in entry[key]] for key in ("parts", "random_parts"))),
        ]
        for entry in column["classes"][:_CLASSES]
    ]
    note = words.stratify_sentence(column)
    note += " The table counts rows. The counts of a random split are in brackets."
    note += f" It lists the first {_CLASSES} classes." * (column["class_count"] > _CLASSES)
    return _table(["Class", "All rows", *_part_names(report)], rows, 1, note)


def _column_tables(report: Mapping[str, Any]) -> list[tuple[str, PageTable]]:
    """Return the titled tables of the columns' means and shares, with the worst column first."""
    columns = sorted(report["column_balance"], key=lambda column: -column["error"])
    numeric = [column for column in columns if column["kind"] != "category"]
    categorical = [column for column in columns if column["kind"] == "category"]
    baseline = (
        "The figures in brackets are those of a random split that keeps the same rows together."
    )
    headings, tables = ["All rows", *_part_names(report), "Largest error"], []
    if numeric:
        note = f"The error is in standard deviations of the column. {baseline}"
        rows = [*map(_mean_row, numeric[:_COLUMNS])]
        tables.append(("The mean of each column", _table(["Column", *headings], rows, 1, note)))
    if categorical:
        note = f"Each column's most common values are listed, but its error covers all. {baseline}"
        rows = [row for column in categorical[:_COLUMNS] for row in _share_rows(column)]
        table = _table(["Column", "Value", *headings], rows, 2, note)
        tables.append(("The share of each category", table))
    return tables


def _mean_row(column: Mapping[str, Any]) -> list[RichText]:
    def shown(mean: float | None) -> str:
        if mean is None or column["kind"] != "date":
            return number(mean, 4)
        try:
            return f"{datetime.date(1970, 1, 1) + datetime.timedelta(seconds=mean)}"
        except OverflowError:
            return number(mean, 4)

    return [
        shortened(column["column"], 60),
        shown(column["mean"]),
        *_beside_random(*([*map(shown, column[key])] for key in ("parts", "random_parts"))),
        *_beside_random(*([words.decimals(column[key])] for key in ("error", "random_error"))),
    ]


def _share_rows(column: Mapping[str, Any]) -> Iterator[list[RichText]]:
    (error,) = _beside_random(
        [words.points(column["error"])], [words.decimals(100 * column["random_error"])]
    )
    for at, entry in enumerate(column["values"][:_VALUES]):
        yield [
            "" if at else shortened(column["column"], 60),
            _value(entry["value"]),
            percent(entry["share"]),
            *_beside_random(*([*map(percent, entry[key])] for key in ("parts", "random_parts"))),
            "" if at else error,
        ]


def _units_table(report: Mapping[str, Any], shown: ShownRows) -> PageTable | None:
    """Return a table of the largest units, or None if no rows were kept together."""
    rows = [
        [
            _unit_name(report, unit, shown),
            unit["part"],
            f"{(unit['file'] or '')[-48:]} row {unit['row']:,}".strip(),
            f"{unit['rows']:,}",
            percent(unit["rows"] / report["rows"]),
        ]
        for unit in report["units"]["largest"]
        if unit["rows"] > 1
    ]
    return _table(["One of its rows", "Part", "Where", "Rows", "Share"], rows, 3) if rows else None


def _unit_name(report: Mapping[str, Any], unit: Mapping[str, Any], shown: ShownRows) -> RichText:
    """Return what tells a reader which unit this is: its values, or else one row's content."""
    if unit["values"]:
        return shortened(" · ".join(f"{name}: {value}" for name, value in unit["values"].items()))
    row = shown[unit["file"], unit["row"]]
    if image := image_column(report):
        return thumbnails(row, image, [unit["file"]])[0]
    return shortened(row_text(row, _compared_columns(report)), 200) or MISSING


def _compared_columns(report: Mapping[str, Any]) -> list[str]:
    """Return the columns by which rows were matched, or else those that were balanced."""
    return list((report["matching"] or {}).get("columns") or report["parameters"]["features"])


def _pair_card(report: Mapping[str, Any], pair: Mapping[str, Any], shown: ShownRows) -> PairCard:
    """Return two rows from different parts side by side, with their differences highlighted."""
    rows = [SourceRow(r["file"] or "", r["row"], shown[r["file"], r["row"]]) for r in pair["rows"]]
    contents = whole_rows(rows, _compared_columns(report), image_column(report))
    sides = [
        PairSide(words.part_label(named["part"]), row.file[-48:], f"{row.row:,}", content)
        for named, row, content in zip(pair["rows"], rows, contents, strict=True)
    ]
    return PairCard(words.similarity(pair), sides)
