"""Rows beside those that they were matched with, so that the limit can be chosen."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from subsieve.base.arrow import is_list, is_number
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST
from subsieve.columns.base import RowFaults
from subsieve.columns.paths import with_paths
from subsieve.columns.texts import cell_texts
from subsieve.present.encoding import plain_values
from subsieve.present.html.thumbnails import image_column, thumbnails
from subsieve.present.wording import count, escape, number
from subsieve.report.assignments import MATCH, SOURCE, MatchSource
from subsieve.report.audit import LEAST_ALIKE, MOST_ALIKE, SIMILARITY, DropAudit

_CHARACTERS, _CELL_CHARACTERS, _CONTEXT, _CELLS = 420, 80, 80, 32
_WORD = re.compile(r"[\u0e00-\u109f\u3000-\u9fff]|[^\s\u0e00-\u109f\u3000-\u9fff]+|\s+")


class SourceRow(NamedTuple):
    """A row of some file, as a table of one row."""

    file: str
    row: int
    table: pa.Table


class MatchedPairs(NamedTuple):
    """The audits of the duplicates and of the leaks, and their rows by source and `position`."""

    duplicates: DropAudit | None
    leaks: DropAudit | None
    rows: Mapping[tuple[int, int], SourceRow]


class _Words(NamedTuple):
    dropped: str
    match: str
    near_miss: str


_DUPLICATES = _Words("duplicates", "Kept", "Kept earlier")
_LEAKS = _Words("leaks", "In --against", "In --against")


def pair_sections(report: Mapping[str, Any], given: MatchedPairs | None) -> list[str]:
    if given is None:
        return []
    return [
        *_sections(report, report["duplicates"], given.duplicates, given, _DUPLICATES),
        *_sections(report, report["leaks"], given.leaks, given, _LEAKS),
    ]


def _sections(
    report: Mapping[str, Any], own: Any, audit: DropAudit | None, given: MatchedPairs, words: _Words
) -> list[str]:
    if audit is None or not own:
        return []

    def cards(key: int, labels: tuple[str, str]) -> str:
        pairs = audit.pairs.where(audit.pairs[LIST] == key) if audit.pairs else Rows()
        return "".join(
            _card(pairs.take(slice(i, i + 1)), given, labels, report) for i in range(len(pairs))
        )

    graded, clusters = own["match"] != "exact", []
    for keeper, size in audit.sizes.items():
        if size > 1 or not graded:
            clusters += [f"<h3>{count(size, 'row')} dropped for one</h3>"]
            clusters += [cards(keeper, (words.match, "Dropped"))]
    sections = {
        f"How many {words.dropped} at each limit": (
            _limits_note(own),
            _bars(audit, own["max_similarity"], report["rows"]),
        ),
        f"The least alike {words.dropped} that were dropped": (
            "If these are not the same to you, raise --max-similarity.",
            cards(LEAST_ALIKE, (words.match, "Dropped")) * graded,
        ),
        f"The most alike rows that were kept{' beside --against' * (words is _LEAKS)}": (
            "If these are the same to you, lower --max-similarity.",
            cards(MOST_ALIKE, (words.near_miss, "Kept")),
        ),
        f"The largest clusters of {words.dropped}": (
            "Each with the least alike of its rows.",
            "".join(clusters),
        ),
    }
    return [
        f'<h2>{title}</h2><p class="note">{note}</p><div class="pairs">{body}</div>'
        for title, (note, body) in sections.items()
        if body
    ]


def _limits_note(own: Mapping[str, Any]) -> str:
    note = "Rows that are above each --max-similarity to their match in this run."
    if "proved" not in own:
        return note
    note += " A run at another limit keeps other rows, so its count differs a little."
    return (
        note
        + " Lower limits count only the pairs that hashing linked: they would drop more."
        * (not own["proved"])
    )


def _bars(audit: DropAudit, limit: float, rows: int) -> str:
    lines, most = [], max(int(audit.counts.max(initial=0)), 1)
    for each, dropped in zip(audit.limits.tolist(), audit.counts.tolist(), strict=True):
        own = each == limit
        bar = f'<span class="bar" style="width:{100 * dropped / most:.1f}%"></span>'
        figure = f"{dropped:,} ({number(100 * dropped / rows, 2)}%){', this run' * own}"
        style = "main" if own else "sample"
        lines.append(f'<div class="{style}"><b>{each:g}</b><span>{bar}</span>{figure}</div>')
    return f'<div class="card bars">{"".join(lines)}</div>' * bool(lines)


def _card(
    pair: Rows, given: MatchedPairs, labels: tuple[str, str], report: Mapping[str, Any]
) -> str:
    keys = (int(pair[SOURCE][0]), int(pair[MATCH][0])), (MatchSource.INPUT, int(pair.position[0]))
    rows = [given.rows[key] for key in keys]
    texts = [_text(row.table, report["parameters"]["features"]) for row in rows]
    if image := image_column(report):
        pictures = (thumbnails(row.table, image, [row.file])[0] for row in rows)
        texts = [own + escape(text, _CHARACTERS) for own, text in zip(pictures, texts, strict=True)]
    else:
        texts = _marked(*texts)
    sides = (
        f'<div><p class="note"><b>{label}</b> {escape(row.file[-48:])}, row {row.row:,}</p>'
        f'<p dir="auto">{text}</p></div>'
        for label, row, text in zip(labels, rows, texts, strict=True)
    )
    similar = np.format_float_positional(pair[SIMILARITY][0], 4, trim="-")
    return f'<div class="card pair"><b class="similarity">{similar}</b>{"".join(sides)}</div>'


def _text(row: pa.Table, features: Sequence[str]) -> str:
    """The cells that were compared. Vectors say nothing to a reader, so then the other cells."""
    row = _with_chats(with_paths(row, features), features)
    plain = [f.name for f in row.schema if not pa.types.is_nested(f.type) and not _is_bytes(f.type)]
    own = [name for name in plain if name in features]
    others = [name for name in plain if name not in features]
    names = own if 0 < len(own) <= _CELLS else [*others, *own][:_CELLS]
    values = (plain_values(row[name])[0] for name in names)
    cells = ["" if value is None else str(value).strip() for value in values]
    if len(cells) == 1:
        return cells[0]
    named, most = (
        zip(names, cells, strict=True),
        max(_CELL_CHARACTERS, _CHARACTERS // (len(cells) or 1)),
    )
    return " · ".join(f"{name}: {cell[:most]}" for name, cell in named if cell)


def _with_chats(row: pa.Table, features: Sequence[str]) -> pa.Table:
    """A compared cell that holds a chat, or a list of texts, becomes its text."""
    for at, field in enumerate(row.schema):
        listed = is_list(field.type) and not is_number(field.type.value_type)
        if field.name in features and (listed or field.type == pa.json_()):
            texts = cell_texts(row[at], field.name, RowFaults())
            row = row.set_column(at, field.name, texts) if texts[0].as_py() else row
    return row


def _is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary())


def _marked(a: str, b: str) -> list[str]:
    """Both as HTML, with the words marked that the other lacks.

    Long texts are shown from a little before they part.
    """
    same = sum(1 for _ in itertools.takewhile(bool, map(str.__eq__, a, b)))
    start = same - _CONTEXT if a != b and same > _CHARACTERS - _CONTEXT else 0
    words = [_WORD.findall(text[start : start + 2 * _CHARACTERS]) for text in (a, b)]
    left, right = [[word.casefold().strip() for word in own] for own in words]
    html, room = ["…" * bool(start)] * 2, [_CHARACTERS] * 2
    for kind, *bounds in difflib.SequenceMatcher(None, left, right, autojunk=False).get_opcodes():
        for side in (0, 1):
            whole = "".join(words[side][bounds[2 * side] : bounds[2 * side + 1]])
            text, room[side] = escape(whole[: max(room[side], 0)]), room[side] - len(whole)
            html[side] += text if kind == "equal" or not text.strip() else f"<mark>{text}</mark>"
    return [own + "…" * (rest < 0) for own, rest in zip(html, room, strict=True)]
