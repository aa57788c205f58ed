"""The HTML page's two sections of example rows, which show how well the picks cover the data.

One section shows the picks that are nearest to the most rows, each with a few of those rows. The
other shows the rows that are farthest from every pick.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from subsieve.base.wording import number
from subsieve.present.html.rich_text import RichText, StyledText
from subsieve.present.html.tables import (
    ImageSheet,
    PageTable,
    TableColumn,
    added_column,
    input_columns,
    row_thumbnails,
)
from subsieve.present.html.thumbnails import image_column
from subsieve.readers import concat_rows
from subsieve.report.result import PageExamples

_ROWS = "Rows"  # the heading of the labels in the section on the picks nearest to the most rows


class ExampleGallery(NamedTuple):
    """Input rows that the HTML report displays to show how well the picks cover the data.

    Some are typical of the rows near a pick, and others are far from every pick.

    Attributes:
        examples: Which rows to display, and statistics on how well the picks cover the data.
        rows: The cells of the displayed rows, in order, with the same columns as the picks.
    """

    examples: PageExamples
    rows: pa.Table


class ExampleSection(NamedTuple):
    """A section of the HTML report that shows some input rows beside their nearest picks.

    Images are shown as grids of thumbnails, in `sheets`. Any other data is shown in `table`.
    """

    title: str
    note: str
    table: PageTable | None = None
    sheets: Sequence[ImageSheet] = ()


class _ExampleLine(NamedTuple):
    """One line of a table in the HTML report that shows input rows beside their nearest picks.

    Attributes:
        row: An index into all displayed rows. The rows that were not picked come first, and then
            the picks.
        label: What the first column says about the row.
        distance: The formatted distance to the nearest pick. It is empty if the row is a pick.
    """

    row: int
    label: RichText
    distance: str


def example_sections(
    report: Mapping[str, Any], picks: pa.Table, gallery: ExampleGallery | None
) -> list[ExampleSection]:
    """Return the two sections of the HTML report that show how well the picks cover the data.

    The first shows the picks that represent the most rows, each with a few of those rows. The
    second shows the rows that are farthest from any pick. A section that would be empty is left
    out.
    """
    if gallery is None or not gallery.examples.shown or not report.get("nearest"):
        return []
    examples, rows = gallery
    ranks = added_column(picks, "_rank").to_pylist()
    by_cosine = report["nearest"]["distance"] == "cosine"
    sampled = examples.among < report["rows"]
    sample_note = f" Judged on a sample of {examples.among:,} rows." * sampled
    # Examples hold squared distances. Between unit vectors, half of that is the cosine distance.
    distances = [
        number(e.squared_distance / 2 if by_cosine else e.squared_distance**0.5, 3)
        for e in examples.shown
    ]
    heaviest = []
    for rank, part in examples.shares.items():
        if rank in ranks:
            size = f"{'about ' * sampled}{round(part * report['rows']):,}"
            name = StyledText("bold", f"Pick {rank:,}")
            label: RichText = [name, f", for {size} ({number(100 * part, 2)}%)"]
            heaviest.append(_ExampleLine(len(rows) + ranks.index(rank), label, ""))
            heaviest += [
                _ExampleLine(i, StyledText("aside", "↳ such as"), distances[i])
                for i, example in enumerate(examples.shown)
                if example.rank == rank and not example.worst
            ]
    farthest = [
        _ExampleLine(i, f"{example.rank:,}", distances[i])
        for i, example in enumerate(examples.shown)
        if example.worst
    ]
    early = " among the first 1,000" * (report["size"] > 1000)
    sections = [
        (
            "What the heaviest picks stand for",
            f"The picks{early} that are nearest to the most rows, each with a few of them.",
            _ROWS,
            heaviest,
        ),
        (
            "The rows that are served worst",
            "Those farthest from any pick: rare kinds that a larger k reaches, or noise.",
            "Nearest pick",
            farthest,
        ),
    ]
    rows_and_picks = concat_rows([rows, picks])
    return [
        _section(title, note + sample_note, heading, rows_and_picks, report, lines)
        for title, note, heading, lines in sections
        if lines
    ]


def _section(
    title: str,
    note: str,
    heading: str,
    rows: pa.Table,
    report: Mapping[str, Any],
    lines: Sequence[_ExampleLine],
) -> ExampleSection:
    """Return a section of the HTML report that shows example rows, as a table or as thumbnails.

    Each entry of `lines` gives the index in `rows` of one row to show, and a caption for it.
    `heading` is the heading above those captions.
    """
    indices, labels, distances = zip(*lines, strict=True)
    rows = rows.take(list(indices))
    if image := image_column(report):
        sheets = _sheets(heading, row_thumbnails(rows, image), lines)
        return ExampleSection(title, note, sheets=sheets)
    columns = [TableColumn(heading, labels)]
    if any(distances):
        columns.append(TableColumn("Distance", distances, True))
    columns += input_columns(rows, report["parameters"]["weights"])[0]
    return ExampleSection(title, note, PageTable(columns))


def _sheets(
    heading: str, images: Sequence[RichText], lines: Sequence[_ExampleLine]
) -> list[ImageSheet]:
    """Return the thumbnails with captions, split into the grids (sheets) that the report shows.

    `lines` describes the row behind each of the `images`. Each pick starts a new grid, and is
    followed by the rows that it represents. Rows other than picks are captioned with their distance
    to the nearest pick.
    """
    sheets: list[ImageSheet] = []
    for image, (_, label, distance) in zip(images, lines, strict=True):
        if not sheets or not distance:
            sheets.append([])
        if not distance:
            caption = label
        elif heading == _ROWS:
            caption = f"{distance} away"
        else:
            caption = [f"{distance} from pick ", label]
        sheets[-1].append((image, caption))
    return sheets
