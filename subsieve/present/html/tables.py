"""The tables of the page: picked rows, groups, and lists of named facts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from subsieve.base.arrow import is_list
from subsieve.columns.schema import ADDED_COLUMNS
from subsieve.present.claims import certified_lead, closeness, scope, value_name
from subsieve.present.encoding import plain_values
from subsieve.present.html.thumbnails import thumbnails
from subsieve.present.wording import MISSING, count, escape, lead, number, share

MAX_ROWS = 1000

_SHEET_ROWS = 200
_MAX_COLUMNS = 16
_LAST_COLUMNS = 4
_FAMILY_COLUMNS = 3
_LIST_ITEMS = 4
_CELL_CHARACTERS = 160
_NAME_CHARACTERS = 60
_FILE_CHARACTERS = 48


class TableColumn(NamedTuple):
    """A heading and cells, both as HTML."""

    heading: str
    cells: Sequence[str]
    numeric: bool = False


def own_column(picks: pa.Table, name: str) -> pa.ChunkedArray:
    """Return a column that the run added, such as `_gain`. These follow the user's columns."""
    return picks.column(picks.schema.get_all_field_indices(name)[-1])


def picks_table(
    picks: pa.Table,
    groups: Sequence[Mapping[str, Any]],
    total: int,
    listed: Sequence[int] | None,
    weighted: bool,
    image: str | None = None,
) -> str:
    """Return the picked rows, abbreviated, after a note on whatever is left out.

    With the column `image`, the best of them come first as a sheet of thumbnails.
    """
    if not picks.num_rows:
        return '<p class="note">No rows were picked.</p>'
    shown, labels = picks.slice(0, MAX_ROWS), list[str]()
    if groups:
        shown, labels = _best_of_groups(picks, groups, listed or [own["size"] for own in groups])
    columns = [TableColumn("Group", labels)] if groups else []
    columns.append(TableColumn("Rank", _cells(own_column(shown, "_rank")), True))
    columns.append(
        TableColumn("Gain", list(map(number, own_column(shown, "_gain").to_pylist())), True)
    )
    if weighted:
        columns.append(TableColumn("Weight", _cells(own_column(shown, "_weight")), True))
    carried, left_out = carried_columns(shown, weighted, image)
    sheet = _sheet(columns, carried[0].cells) if image else ""
    columns += carried
    notes = ["Best first. Gain is what a row adds to those above it."]
    notes += ["Weight counts the rows that are nearest to it."] * weighted
    if shown.num_rows < total:
        which = "the best of each group in turn" if groups else "the best"
        notes.append(f"Showing {shown.num_rows:,} of {total:,} rows, {which}.")
    notes += left_out
    notes.append("Long values are shortened here; the output holds every pick whole.")
    return f'{sheet}<p class="note">{" ".join(notes)}</p>{table(columns)}'


def _sheet(columns: Sequence[TableColumn], pictures: Sequence[str]) -> str:
    cells = {column.heading: column.cells for column in columns}
    forms = {"Group": "<bdi>{}</bdi>", "Rank": "<b>{}</b>", "Weight": "×{}"}
    captions = (
        " ".join(form.format(cells[name][row]) for name, form in forms.items() if name in cells)
        for row in range(min(len(pictures), _SHEET_ROWS))
    )
    first = f"The first {_SHEET_ROWS}, each" if len(pictures) > _SHEET_ROWS else "Each"
    weight = ", and × the number of rows that it stands for" * ("Weight" in cells)
    note = f'<p class="note">{first} with its rank{weight}.</p>'
    return note + sheet(zip(pictures, captions, strict=False))


def sheet(pictures: Iterable[tuple[str, str]]) -> str:
    """Return a card of pictures with their captions, all given as HTML."""
    figures = (f"<figure>{own}<figcaption>{text}</figcaption></figure>" for own, text in pictures)
    return f'<div class="card sheet">{"".join(figures)}</div>'


def pictures_of(rows: pa.Table, image: str) -> list[str]:
    """The thumbnails of rows that have `_file`."""
    return thumbnails(rows, image, own_column(rows, "_file").to_pylist())


def carried_columns(
    shown: pa.Table, weighted: bool, image: str | None = None
) -> tuple[list[TableColumn], list[str]]:
    """The user's columns of some rows, and where they are from; and a note if some are left out.

    With the column `image`, thumbnails come first.
    """
    names, ours = shown.column_names, (*ADDED_COLUMNS, *["_weight"] * weighted)
    added = {shown.schema.get_all_field_indices(name)[-1] for name in ours}
    carried = [index for index in range(len(names)) if index not in added]
    chosen = _choose_columns(carried, names)
    columns = [TableColumn("Image", pictures_of(shown, image))] if image else []
    for index in chosen:
        column = shown.column(index)
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        columns.append(TableColumn(escape(names[index], _NAME_CHARACTERS), _cells(column), numeric))
    files, rows = own_column(shown, "_file"), own_column(shown, "_row")
    if files.null_count < len(files):
        columns.append(TableColumn("File", [_file(name) for name in files.to_pylist()]))
    if rows.null_count < len(rows):
        columns.append(TableColumn("Row", _cells(rows), True))

    return columns, [f"Showing {len(chosen):,} of {len(carried):,} columns."] * (chosen != carried)


def groups_table(groups: Sequence[Mapping[str, Any]]) -> str:
    """Return one line of results for each group."""
    shown = groups[:MAX_ROWS]
    estimates = any(group.get("value_is_estimate") for group in shown)
    figures: dict[str, Sequence[str | None]] = {
        "Rows": [f"{group['rows']:,}" for group in shown],
        "Picked": [f"{group['size']:,}" for group in shown],
        "Distance to a pick": [(own := closeness(group)) and own.figure for group in shown],
        "Certified lead": [certified_lead(group) for group in shown],
        value_name({"value_is_estimate": estimates}): [number(group["value"]) for group in shown],
        "Against random": [lead(group["value"], group["random_value"]) for group in shown],
        "Guarantee": [share(group["guarantee"]) for group in shown],
    }
    columns = [TableColumn("Group", [group_name(group) for group in shown])]
    for heading, cells in figures.items():
        columns.append(TableColumn(heading, [cell or MISSING for cell in cells], True))
    notes = []
    if any(map(scope, shown)):
        columns.append(TableColumn("Partitions", [f"{own['partitions']:,}" for own in shown], True))
        notes.append(
            "Where a group has several partitions, its certified lead, value, lead over random "
            "rows and guarantee hold within partitions."
        )
    if len(shown) < len(groups):
        notes.append(
            f"Showing the first {len(shown):,} of {len(groups):,} groups; a JSON report has all."
        )
    return f'<p class="note">{" ".join(notes)}</p>' * bool(notes) + table(columns)


def balance_table(balance: Mapping[str, Any] | None) -> list[str]:
    """Return a section with each value's quota and count, if there is a balance."""
    if not balance:
        return []
    shown = balance["groups"][:MAX_ROWS]
    values = [escape(own["value"], _NAME_CHARACTERS) or "<i>empty</i>" for own in shown]
    columns = [TableColumn(escape(balance["column"], _NAME_CHARACTERS), values)]
    for heading, name in (
        ("Picked", "count"),
        ("At least", "least"),
        ("At most", "most"),
        ("Rows", "rows"),
    ):
        columns.append(TableColumn(heading, [f"{own[name]:,}" for own in shown], True))
    note = f"Showing the first {MAX_ROWS:,} of {len(balance['groups']):,} values."
    notes = [f'<p class="note">{note}</p>'] * (len(shown) < len(balance["groups"]))
    return ["<h2>The balance</h2>", *notes, table(columns)]


def group_name(group: Mapping[str, Any]) -> str:
    """Return a group's value as HTML."""
    return escape(group["group"], _NAME_CHARACTERS) or "<i>empty</i>"


def facts_card(title: str, facts: Iterable[tuple[str, str]]) -> str:
    """Return a card of names and values, all given as HTML."""
    items = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts)
    return f'<section class="card"><h3>{title}</h3><dl class="facts">{items}</dl></section>'


def _best_of_groups(
    picks: pa.Table, groups: Sequence[Mapping[str, Any]], listed: Sequence[int]
) -> tuple[pa.Table, list[str]]:
    """Share the rows shown among the groups. Return those rows, and the group of each."""
    quota = picks.num_rows if picks.num_rows <= MAX_ROWS else max(MAX_ROWS // len(groups), 1)
    parts = []
    labels: list[str] = []
    start = 0
    for index, own in enumerate(listed):
        if size := min(own, quota, MAX_ROWS - len(labels)):
            parts.append(picks.slice(start, size))
            labels += [group_name(groups[index])] * size
        start += own
    return pa.concat_tables(parts), labels


def _choose_columns(indices: list[int], names: Sequence[str]) -> list[int]:
    """Narrow a wide table. Families such as px0, px1, … shrink first, so that labels stay."""
    if len(indices) <= _MAX_COLUMNS:
        return indices
    families = groupby(indices, lambda index: names[index].rstrip("0123456789"))
    kept = [index for _, family in families for index in list(family)[:_FAMILY_COLUMNS]]
    if len(kept) <= _MAX_COLUMNS:
        return kept
    return kept[: _MAX_COLUMNS - _LAST_COLUMNS] + kept[-_LAST_COLUMNS:]


def _cells(column: pa.ChunkedArray) -> list[str]:
    kind = column.type
    if is_list(kind):
        return [_list(cell.values) if cell.is_valid else MISSING for cell in column]
    if pa.types.is_struct(kind) and sorted(kind.names) == ["bytes", "path"]:  # an image
        return _cells(column.flatten()[kind.get_field_index("path")])
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()):
        sizes = (cell.as_buffer().size if cell.is_valid else None for cell in column)
        return [MISSING if size is None else f"<i>{count(size, 'byte')}</i>" for size in sizes]
    return [_value(value, _CELL_CHARACTERS, 7) for value in plain_values(column)]


def _list(items: pa.Array) -> str:
    first = plain_values(items.slice(0, _LIST_ITEMS))
    text = ", ".join(_value(item, _CELL_CHARACTERS // _LIST_ITEMS, 3) for item in first)
    if len(items) <= _LIST_ITEMS:
        return f"[{text}]"
    return f"[{text}, …] <i>{len(items):,} values</i>"


def _value(value: Any, characters: int, digits: int) -> str:
    if isinstance(value, float) and math.isfinite(value) and not value.is_integer():
        return f"{value:.{max(digits, len(str(int(value))))}g}"
    return MISSING if value is None else escape(value, characters)


def _file(name: str | None) -> str:
    if name is None:
        return MISSING
    return escape(name if len(name) <= _FILE_CHARACTERS else "…" + name[1 - _FILE_CHARACTERS :])


def table(columns: Sequence[TableColumn]) -> str:
    def cell(tag: str, column: TableColumn, content: str) -> str:
        long = len(content) > 70 and not content.startswith("<img")
        style = "number" if column.numeric else "long" if long else None
        return f'<{tag} class="{style}">{content}</{tag}>' if style else f"<{tag}>{content}</{tag}>"

    head = "".join(cell("th", column, column.heading) for column in columns)
    cells = ([cell("td", column, content) for content in column.cells] for column in columns)
    body = "".join(f"<tr>{''.join(row)}</tr>\n" for row in zip(*cells, strict=True))
    return (
        f'<div class="card scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )
