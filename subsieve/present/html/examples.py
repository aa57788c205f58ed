"""Rows beside their picks: what the heaviest picks stand for, and the rows served worst."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from subsieve.present.html.tables import (
    TableColumn,
    carried_columns,
    own_column,
    pictures_of,
    sheet,
    table,
)
from subsieve.present.html.thumbnails import image_column
from subsieve.present.wording import number
from subsieve.readers import concat_rows
from subsieve.report.result import PageExamples

_ROWS = "Rows"


class ExampleGallery(NamedTuple):
    """Which rows the page shows, and in `rows` their cells, with the columns of the picks."""

    examples: PageExamples
    rows: pa.Table


def gallery(report: Mapping[str, Any], picks: pa.Table, given: ExampleGallery | None) -> list[str]:
    if given is None or not given.examples.shown or not report.get("nearest"):
        return []
    examples, rows = given
    ranks = own_column(picks, "_rank").to_pylist()
    both, by_cosine = concat_rows([rows, picks]), report["nearest"]["distance"] == "cosine"
    sampled = examples.among < report["rows"]
    among = f" Judged on a sample of {examples.among:,} rows." * sampled
    away = [number(s.away / 2 if by_cosine else s.away**0.5, 3) for s in examples.shown]
    lines: list[tuple[int, str, str]] = []
    for rank, part in examples.shares.items():
        if rank in ranks:
            count = f"{'about ' * sampled}{round(part * report['rows']):,}"
            label = f"<b>Pick {rank:,}</b>, for {count} ({number(100 * part, 2)}%)"
            lines.append((len(rows) + ranks.index(rank), label, ""))
            own = (i for i, s in enumerate(examples.shown) if s.rank == rank and not s.worst)
            lines += [(i, "<i>↳ such as</i>", away[i]) for i in own]
    worst = [(i, f"{s.rank:,}", away[i]) for i, s in enumerate(examples.shown) if s.worst]
    early = " among the first 1,000" * (report["size"] > 1000)
    return [
        *_section(
            "What the heaviest picks stand for",
            f"The picks{early} that are nearest to the most rows, each with a few of them.{among}",
            _ROWS,
            both,
            report,
            lines,
        ),
        *_section(
            "The rows that are served worst",
            f"Those farthest from any pick: rare kinds that a larger k reaches, or noise.{among}",
            "Nearest pick",
            both,
            report,
            worst,
        ),
    ]


def _section(
    title: str,
    note: str,
    heading: str,
    rows: pa.Table,
    report: Mapping[str, Any],
    lines: Sequence[tuple[int, str, str]],
) -> list[str]:
    """Each line is the index of a row, its label and its distance."""
    if not lines:
        return []
    index, labels, distances = zip(*lines, strict=True)
    rows, top = rows.take(list(index)), [f"<h2>{title}</h2>", f'<p class="note">{note}</p>']
    if image := image_column(report):
        return [*top, _sheets(heading, pictures_of(rows, image), labels, distances)]
    columns = [
        TableColumn(heading, labels),
        *[TableColumn("Distance", distances, True)] * any(distances),
    ]
    columns += carried_columns(rows, report["parameters"]["weights"])[0]
    return [*top, table(columns)]


def _sheets(
    heading: str, pictures: Sequence[str], labels: Sequence[str], distances: Sequence[str]
) -> str:
    """A line without a distance is a pick, and starts a sheet of its own."""
    sheets: list[list[tuple[str, str]]] = []
    for picture, label, distance in zip(pictures, labels, distances, strict=True):
        if not sheets or not distance:
            sheets.append([])
        away = f"{distance} away" if heading == _ROWS else f"{distance} from pick {label}"
        sheets[-1].append((picture, away if distance else label))
    return f'<div class="sheets">{"".join(map(sheet, sheets))}</div>'
