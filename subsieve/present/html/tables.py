"""The content of the HTML page's tables: the picked rows, the groups and the --balance quotas.

Tables are abbreviated to keep the page small, and a note above each says what was left out.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from subsieve.base.arrow import is_list
from subsieve.base.wording import MISSING, count, improvement, number, share
from subsieve.columns.base import RowFaults
from subsieve.columns.cell_text import cell_texts
from subsieve.columns.chats import is_chat
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import ADDED_COLUMNS
from subsieve.present.claims import certified_improvement, closeness, partition_scope, value_name
from subsieve.present.encoding import plain_values
from subsieve.present.html.rich_text import (
    EMPTY,
    RichText,
    StyledText,
    joined,
    shortened,
    text_length,
)
from subsieve.present.html.thumbnails import thumbnails

# The values of these limits are guesses at what keeps the page small and readable.
MAX_ROWS = 1000  # rows of a table
_SHEET_ROWS = 200  # thumbnails in the sheet above the table of picks
_MAX_COLUMNS = 16  # users' columns in a table
_LAST_COLUMNS = 4  # of those, how many are taken from the end of a wider table
_FAMILY_COLUMNS = 3  # columns of a numbered family, such as px0, px1, ..., in a wider table
_LIST_ITEMS = 4  # items of a list in a cell
_CELL_CHARACTERS = 160
_NAME_CHARACTERS = 60  # of the name of a column or a group
_FILE_CHARACTERS = 48  # of the end of a file's path
_UNWRAPPED_CHARACTERS = 70  # a longer cell may take several lines

# Images with their captions, which the page shows side by side as on a contact sheet.
ImageSheet = list[tuple[RichText, RichText]]


class TableColumn(NamedTuple):
    """One column of a table on the HTML page. A `numeric` column is aligned to the right."""

    heading: str
    cells: Sequence[RichText]
    numeric: bool = False

    def css_class(self, cell: RichText) -> str | None:
        """Return the CSS class that aligns or wraps one of this column's cells, if it needs one."""
        if self.numeric:
            return "number"
        return "long" if text_length(cell) > _UNWRAPPED_CHARACTERS else None


class PageTable(NamedTuple):
    """A table on the HTML page, with an optional note that is shown above it."""

    columns: Sequence[TableColumn]
    note: str = ""


class PicksSection(NamedTuple):
    """The HTML page's table of the picked rows, and for images a sheet of thumbnails above it."""

    table: PageTable
    sheet: ImageSheet | None = None
    sheet_note: str = ""


def added_column(picks: pa.Table, name: str) -> pa.ChunkedArray:
    """Return a column that the run added to the picks, such as `_gain`.

    The user's data may have a column of the same name. The added column is then the last of them.
    """
    return picks.column(picks.schema.get_all_field_indices(name)[-1])


def picks_section(
    picks: pa.Table,
    groups: Sequence[Mapping[str, Any]],
    total: int,
    listed: Sequence[int] | None,
    weighted: bool,
    image: str | None = None,
) -> PicksSection | None:
    """Return the HTML report's abbreviated table of the picked rows, or None if there are none.

    Args:
        picks: The picked rows, sorted by their value of --group-by, if any, and then by rank. It
            may hold only the best picks of each group.
        groups: A report for each value of --group-by. It is empty without that option.
        total: The number of picks, including any that `picks` leaves out.
        listed: How many rows `picks` has for each entry of `groups`, or None if it has every pick.
        weighted: Whether `picks` has the column `_weight`, the number of rows nearest to each pick.
        image: The column that holds images, if any. The top picks then get a grid of thumbnails.
    """
    if not picks.num_rows:
        return None
    shown = picks.slice(0, MAX_ROWS)
    columns = []
    if groups:
        shown, names = _best_of_groups(picks, groups, listed or [group["size"] for group in groups])
        columns.append(TableColumn("Group", names))
    columns.append(TableColumn("Rank", _cells(added_column(shown, "_rank")), True))
    gains = added_column(shown, "_gain").to_pylist()
    columns.append(TableColumn("Gain", [number(gain) for gain in gains], True))
    if weighted:
        columns.append(TableColumn("Weight", _cells(added_column(shown, "_weight")), True))
    from_input, left_out = input_columns(shown, weighted, image)
    notes = ["Best first. Gain is what a row adds to those above it."]
    notes += ["Weight counts the rows that are nearest to it."] * weighted
    if shown.num_rows < total:
        which = "the best of each group in turn" if groups else "the best"
        notes.append(f"Showing {shown.num_rows:,} of {total:,} rows, {which}.")
    notes += left_out
    notes.append("Long values are shortened here; the output holds every pick whole.")
    table = PageTable(columns + from_input, " ".join(notes))
    if not image:
        return PicksSection(table)
    return PicksSection(table, *_picks_sheet(columns, from_input[0].cells))


def _picks_sheet(
    columns: Sequence[TableColumn], images: Sequence[RichText]
) -> tuple[ImageSheet, str]:
    """Return the best picks' thumbnails with captions, and a note that explains the captions.

    A caption holds the pick's cells from the `columns` Group, Rank and Weight, where they exist.
    """
    cells = {column.heading: column.cells for column in columns}
    sheet: ImageSheet = []
    for row, image in enumerate(images[:_SHEET_ROWS]):
        caption: list[RichText] = [StyledText("bold", cells["Rank"][row])]
        if "Group" in cells:
            caption.insert(0, StyledText("isolated", cells["Group"][row]))
        if "Weight" in cells:
            caption.append(["×", cells["Weight"][row]])
        sheet.append((image, joined(" ", caption)))
    first = f"The first {_SHEET_ROWS}, each" if len(images) > _SHEET_ROWS else "Each"
    weight = ", and × the number of rows that it stands for" * ("Weight" in cells)
    return sheet, f"{first} with its rank{weight}."


def row_thumbnails(rows: pa.Table, image: str) -> list[RichText]:
    """Return a thumbnail of each row's cell in the column `image`.

    `rows` must have the column `_file`, which names each row's input file. A relative image path is
    looked up in the folder of that file.
    """
    return thumbnails(rows, image, added_column(rows, "_file").to_pylist())


def input_columns(
    rows: pa.Table, weighted: bool, image: str | None = None
) -> tuple[list[TableColumn], list[str]]:
    """Return the table columns that show the user's own data in `rows`, and notes for the reader.

    The columns are the thumbnails, if `image` names a column of images, then the user's columns,
    and then each row's file and row number. There is a note only if columns were left out.
    `rows` has the columns that a run adds to picks, including `_weight` if `weighted`.
    """
    names, added_names = rows.column_names, (*ADDED_COLUMNS, *["_weight"] * weighted)
    added = {rows.schema.get_all_field_indices(name)[-1] for name in added_names}
    original = [index for index in range(len(names)) if index not in added]
    chosen = _choose_columns(original, names)
    columns = [TableColumn("Image", row_thumbnails(rows, image))] if image else []
    for index in chosen:
        column = rows.column(index)
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        heading = shortened(names[index], _NAME_CHARACTERS)
        columns.append(TableColumn(heading, _cells(column), numeric))
    files, row_numbers = added_column(rows, "_file"), added_column(rows, "_row")
    if files.null_count < len(files):
        columns.append(TableColumn("File", [_file_cell(name) for name in files.to_pylist()]))
    if row_numbers.null_count < len(row_numbers):
        columns.append(TableColumn("Row", _cells(row_numbers), True))
    note = f"Showing {len(chosen):,} of {len(original):,} columns."
    return columns, [note] if chosen != original else []


def groups_table(groups: Sequence[Mapping[str, Any]]) -> PageTable:
    """Return a table with one line of results for each --group-by group, given their reports."""
    shown = groups[:MAX_ROWS]
    estimates = any(group.get("value_is_estimate") for group in shown)
    figures: dict[str, Sequence[str | None]] = {
        "Rows": [f"{group['rows']:,}" for group in shown],
        "Picked": [f"{group['size']:,}" for group in shown],
        "Distance to a pick": [near.figure if near else None for near in map(closeness, shown)],
        "Certified lead": [certified_improvement(group) for group in shown],
        value_name({"value_is_estimate": estimates}): [number(group["value"]) for group in shown],
        "Against random": [improvement(group["value"], group["random_value"]) for group in shown],
        "Guarantee": [share(group["guarantee"]) for group in shown],
    }
    columns = [TableColumn("Group", [group_name(group) for group in shown])]
    for heading, cells in figures.items():
        columns.append(TableColumn(heading, [cell or MISSING for cell in cells], True))
    notes = []
    if any(map(partition_scope, shown)):
        partitions = [f"{group['partitions']:,}" for group in shown]
        columns.append(TableColumn("Partitions", partitions, True))
        notes.append(
            "Where a group has several partitions, its certified lead, value, lead over random "
            "rows and guarantee hold within partitions."
        )
    if len(shown) < len(groups):
        notes.append(
            f"Showing the first {len(shown):,} of {len(groups):,} groups; a JSON report has all."
        )
    return PageTable(columns, " ".join(notes))


def balance_table(balance: Mapping[str, Any] | None) -> PageTable | None:
    """Return a table of the quota and the number of picks for each value of the --balance column.

    `balance` is the report's field of that name. The result is None for a run without --balance.
    """
    if not balance:
        return None
    shown = balance["groups"][:MAX_ROWS]
    values = [shortened(group["value"], _NAME_CHARACTERS) or EMPTY for group in shown]
    columns = [TableColumn(shortened(balance["column"], _NAME_CHARACTERS), values)]
    for heading, name in (
        ("Picked", "count"),
        ("At least", "least"),
        ("At most", "most"),
        ("Rows", "rows"),
    ):
        columns.append(TableColumn(heading, [f"{group[name]:,}" for group in shown], True))
    note = f"Showing the first {MAX_ROWS:,} of {len(balance['groups']):,} values."
    return PageTable(columns, note if len(shown) < len(balance["groups"]) else "")


def group_name(group: Mapping[str, Any]) -> RichText:
    """Return the name to show for a group, which is its value in the --group-by column."""
    return shortened(group["group"], _NAME_CHARACTERS) or EMPTY


def _best_of_groups(
    picks: pa.Table, groups: Sequence[Mapping[str, Any]], listed: Sequence[int]
) -> tuple[pa.Table, list[RichText]]:
    """Return the picks that fit in the HTML report's table, and each one's value of --group-by.

    `groups` has a report for each such value. `picks` holds `listed[i]` rows for `groups[i]`, in
    that order. If not all picks fit, each value gets an equal number of lines, for its top ranks.
    """
    quota = picks.num_rows if picks.num_rows <= MAX_ROWS else max(MAX_ROWS // len(groups), 1)
    parts = []
    names: list[RichText] = []
    start = 0
    for index, available in enumerate(listed):
        if size := min(available, quota, MAX_ROWS - len(names)):
            parts.append(picks.slice(start, size))
            names += [group_name(groups[index])] * size
        start += available
    return pa.concat_tables(parts), names


def _choose_columns(indices: list[int], names: Sequence[str]) -> list[int]:
    """Return the `indices` of the columns to show, leaving some out if the table is too wide.

    Columns of a numbered series, such as px0, px1, ..., are the first to be left out.
    """
    # That way a column of labels beside many pixel columns is still shown.
    if len(indices) <= _MAX_COLUMNS:
        return indices
    families = groupby(indices, lambda index: names[index].rstrip("0123456789"))
    kept = [index for _, family in families for index in list(family)[:_FAMILY_COLUMNS]]
    if len(kept) <= _MAX_COLUMNS:
        return kept
    return kept[: _MAX_COLUMNS - _LAST_COLUMNS] + kept[-_LAST_COLUMNS:]


def _cells(column: pa.ChunkedArray) -> list[RichText]:
    """Format an Arrow column of any type as short table cells.

    A chat shows the start of its text, and bytes show only their size.
    """
    kind = column.type
    if _holds_chats(column):
        texts = cell_texts(column, "", RowFaults()).to_pylist()
        return [shortened(text, _CELL_CHARACTERS) or MISSING for text in texts]
    if is_list(kind):
        return [_list_cell(cell.values) if cell.is_valid else MISSING for cell in column]
    if pa.types.is_struct(kind) and sorted(kind.names) == ["bytes", "path"]:  # an image
        return _cells(column.flatten()[kind.get_field_index("path")])
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()):
        sizes = (cell.as_buffer().size if cell.is_valid else None for cell in column)
        return [MISSING if n is None else StyledText("aside", count(n, "byte")) for n in sizes]
    return [_value_text(value, _CELL_CHARACTERS, 7) for value in plain_values(column)]


def _holds_chats(column: pa.ChunkedArray) -> bool:
    """Return whether the first filled cell of a column is a chat."""
    nested = pa.types.is_nested(column.type) or isinstance(column.type, pa.JsonType)
    first = next((row for row, cell in enumerate(column) if cell.is_valid), 0) if nested else 0
    return nested and any(map(is_chat, python_cells(column[first : first + 1])))


def _list_cell(items: pa.Array) -> RichText:
    """Format a list for a table cell: its first few items, and its length if there are more."""
    first = plain_values(items.slice(0, _LIST_ITEMS))
    text = ", ".join(_value_text(item, _CELL_CHARACTERS // _LIST_ITEMS, 3) for item in first)
    if len(items) <= _LIST_ITEMS:
        return f"[{text}]"
    return [f"[{text}, …] ", StyledText("aside", f"{len(items):,} values")]


def _value_text(value: Any, characters: int, digits: int) -> str:
    """Format a value for a table cell, rounding a fraction and shortening anything else.

    A fraction keeps `digits` significant digits, or all digits before its point if there are more.
    Any other value is cut to at most `characters` characters.
    """
    if isinstance(value, float) and math.isfinite(value) and not value.is_integer():
        return f"{value:.{max(digits, len(str(int(value))))}g}"
    return MISSING if value is None else shortened(value, characters)


def _file_cell(name: str | None) -> str:
    """Format a file's path for a table cell. Of a long path, only the end is kept."""
    if name is None:
        return MISSING
    return name if len(name) <= _FILE_CHARACTERS else "…" + name[1 - _FILE_CHARACTERS :]
