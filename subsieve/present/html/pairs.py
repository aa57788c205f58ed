"""The HTML page's sections that show dropped rows side by side with the rows that they matched.

They help the user to choose --max-similarity. There is one set of sections for duplicates, and one
for leaks, which are rows that match a row of --against.
"""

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
from subsieve.base.wording import count, number
from subsieve.columns.base import RowFaults
from subsieve.columns.cell_text import cell_texts
from subsieve.columns.paths import with_paths
from subsieve.plan.matching import CONTAINED
from subsieve.present.encoding import plain_values
from subsieve.present.html.rich_text import RichText, StyledText, shortened
from subsieve.present.html.thumbnails import image_column, thumbnails
from subsieve.report.assignments import MATCH, SOURCE, MatchSource
from subsieve.report.audit import LEAST_ALIKE, MOST_ALIKE, SIMILARITY, DropAudit
from subsieve.report.excerpts import EXCERPT

# The values of these limits are guesses at what keeps a pair of rows readable.
_CHARACTERS = 420  # shown of each row's text
_CELL_CHARACTERS = 80  # a cell is never cut shorter than this, however many cells the row has
_CONTEXT = 80  # characters shown before the first difference of two long texts
_CELLS = 32  # shown of each row

# A word or a run of spaces. In scripts without spaces, such as Thai or Chinese, each character
# counts as a word.
_WORD = re.compile(r"[\u0e00-\u109f\u3000-\u9fff]|[^\s\u0e00-\u109f\u3000-\u9fff]+|\s+")


class SourceRow(NamedTuple):
    """One row to show on the HTML page: its file, its row number there, and a table of that row."""

    file: str
    row: int
    table: pa.Table


class MatchedPairs(NamedTuple):
    """The data that the HTML page needs to show dropped rows beside the rows that they matched.

    Attributes:
        duplicates: Counts and example pairs of the rows dropped as duplicates, if the run has any.
        leaks: Counts and example pairs of the rows dropped for matching a row of --against.
        rows: The content of every row in those pairs, by its `MatchSource` and its row position.
    """

    duplicates: DropAudit | None
    leaks: DropAudit | None
    rows: Mapping[tuple[int, int], SourceRow]


class PairSide(NamedTuple):
    """One of two matched rows as the page shows it, with a `label` such as "Kept" or "Dropped"."""

    label: str
    file: str
    row: str
    content: RichText


class PairCard(NamedTuple):
    """Two matched rows that the HTML page shows side by side, with their formatted similarity."""

    similarity: str
    sides: list[PairSide]


class ThresholdBar(NamedTuple):
    """One bar in the page's chart of how many rows each value of --max-similarity would drop.

    Attributes:
        threshold: The formatted value of --max-similarity.
        width: The width of the bar, in percent of the longest bar.
        figure: The number and the share of the rows that would be dropped.
        is_current: Whether the run used this value.
    """

    threshold: str
    width: float
    figure: str
    is_current: bool


class PairSection(NamedTuple):
    """A section of the HTML report on rows that were dropped for being too similar to another row.

    Only one of `bars`, `cards` and `clusters` is set.

    Attributes:
        bars: A chart of how many rows would be dropped at each similarity threshold.
        cards: Examples of a dropped row beside the row that it resembles.
        clusters: The largest sets of copies of one row, each as (a label such as "12 rows", a few
            example pairs).
    """

    title: str
    note: str
    bars: Sequence[ThresholdBar] = ()
    cards: Sequence[PairCard] = ()
    clusters: Sequence[tuple[str, Sequence[PairCard]]] = ()


class _PairLabels(NamedTuple):
    """The words that differ between the report's sections on duplicates and on test-set matches.

    Attributes:
        dropped: What the dropped rows are called.
        match: The label of the row that a dropped row matched.
        near_miss: The label of the row that a kept row almost matched.
        flag: The flag that sets the threshold.
        weakest: The title and the note above the dropped rows that are nearest to the threshold.
        closest: The same for the kept rows that are nearest to the threshold.
        clusters: The same for the rows that were matched most often.
    """

    dropped: str
    match: str
    near_miss: str
    flag: str
    weakest: tuple[str, str]
    closest: tuple[str, str]
    clusters: tuple[str, str]


def _whole_row_labels(
    dropped: str, match: str, near_miss: str, flag: str, kept: str = "kept"
) -> _PairLabels:
    """Return the words for the sections on rows that were compared as a whole."""
    return _PairLabels(
        dropped,
        match,
        near_miss,
        flag,
        (
            f"The least alike {dropped} that were dropped",
            f"If these are not the same to you, raise {flag}.",
        ),
        (f"The most alike rows that were {kept}", f"If these are the same to you, lower {flag}."),
        (f"The largest clusters of {dropped}", "Each with the least alike of its rows."),
    )


_DUPLICATES = _whole_row_labels("duplicates", "Kept", "Kept earlier", "--max-similarity")
_LEAKS = _whole_row_labels(
    "leaks", "In --against", "In --against", "--against-limit", "kept beside --against"
)
_CONTAINED = _PairLabels(
    "leaks",
    "Test item",
    "Test item",
    "--against-limit",
    (
        "The leaks that contain the least of their test item",
        "The figure is the share of the item's words that the highlighted text repeats. If these "
        "rows are not leaks to you, raise --against-limit.",
    ),
    (
        "The kept rows that contain the most of a test item",
        "If these rows are leaks to you, lower --against-limit.",
    ),
    ("The test items that leaked most often", "Up to three rows are shown for each item."),
)


def pair_sections(report: Mapping[str, Any], pairs: MatchedPairs | None) -> list[PairSection]:
    """Return the HTML report's sections on rows dropped as duplicates or as copies of test rows."""
    if pairs is None:
        return []
    leak_labels = _CONTAINED if (report["leaks"] or {}).get("match") == CONTAINED else _LEAKS
    return [
        *_sections(report, report["duplicates"], pairs.duplicates, pairs, _DUPLICATES),
        *_sections(report, report["leaks"], pairs.leaks, pairs, leak_labels),
    ]


def _sections(
    report: Mapping[str, Any],
    dropped: Mapping[str, Any] | None,
    audit: DropAudit | None,
    pairs: MatchedPairs,
    labels: _PairLabels,
) -> list[PairSection]:
    """Return the HTML report's sections that count and show rows dropped for one reason.

    The caller passes the data on either duplicates or copies of test rows.

    Args:
        report: The run's statistics, as the dict that is saved as JSON.
        dropped: The part of `report` that describes the dropped rows.
        audit: Counts of the dropped rows, and examples paired with the rows that they resemble.
        pairs: The cells of the rows in those examples.
        labels: The words for the headings and captions.
    """
    # A section that would be empty is left out.
    if audit is None or not dropped:
        return []

    def cards(list_key: int, side_labels: tuple[str, str]) -> list[PairCard]:
        listed = audit.pairs.where(audit.pairs[LIST] == list_key) if audit.pairs else Rows()
        return [
            _card(listed.take(slice(i, i + 1)), pairs, side_labels, report)
            for i in range(len(listed))
        ]

    has_threshold = dropped["match"] != "exact"
    sections = [
        PairSection(
            f"How many {labels.dropped} at each limit",
            _thresholds_note(dropped, labels.flag),
            bars=_threshold_bars(audit, dropped["max_similarity"], report["rows"]),
        ),
        PairSection(
            *labels.weakest,
            cards=cards(LEAST_ALIKE, (labels.match, "Dropped")) if has_threshold else [],
        ),
        PairSection(
            *labels.closest,
            cards=cards(MOST_ALIKE, (labels.near_miss, "Kept")),
        ),
        PairSection(
            *labels.clusters,
            clusters=[
                (count(size, "row"), cards(kept_row, (labels.match, "Dropped")))
                for kept_row, size in audit.sizes.items()
                if size > 1 or not has_threshold
            ],
        ),
    ]
    return [section for section in sections if section.bars or section.cards or section.clusters]


def _thresholds_note(dropped: Mapping[str, Any], flag: str) -> str:
    """Return the caption of the chart of how many rows each similarity threshold would drop.

    `dropped` is the report's field on duplicates, or on rows that matched the test set.
    """
    # For duplicates, the caption adds that the counts are approximate. If the search for them could
    # miss pairs (`dropped["proved"]` is false), it also says that lower thresholds would drop more.
    note = f"The number of rows that each value of {flag} would drop, by their matches in this run."
    # Only the report's field `duplicates` has this key, and `leaks` does not.
    if "proved" in dropped:
        note += " A run at another limit keeps other rows, so its count differs a little."
        if not dropped["proved"]:
            note += " Lower limits count only the pairs that hashing linked: they would drop more."
    return note


def _threshold_bars(audit: DropAudit, current: float, rows: int) -> list[ThresholdBar]:
    """Return a bar for each similarity threshold, which shows how many rows it would drop.

    `current` is the threshold that the run used, and `rows` is the number of input rows.
    """
    bars, most = [], max(int(audit.counts.max(initial=0)), 1)
    for threshold, dropped in zip(audit.limits.tolist(), audit.counts.tolist(), strict=True):
        figure = f"{dropped:,} ({number(100 * dropped / rows, 2)}%)"
        width = 100 * dropped / most
        bars.append(ThresholdBar(f"{threshold:g}", width, figure, threshold == current))
    return bars


def _card(
    pair: Rows, pairs: MatchedPairs, labels: tuple[str, str], report: Mapping[str, Any]
) -> PairCard:
    """Return the content of an HTML box that shows two near-duplicate rows side by side.

    `pair` identifies an input row and the row most similar to it. `pairs` holds the cells of both.
    `labels` gives their captions: first the similar row's, and then the input row's.
    """
    keys = (int(pair[SOURCE][0]), int(pair[MATCH][0])), (MatchSource.INPUT, int(pair.position[0]))
    rows = [pairs.rows[key] for key in keys]
    if EXCERPT in pair.columns:
        contents = _excerpts(pair[EXCERPT])
    else:
        contents = whole_rows(rows, report["parameters"]["features"], image_column(report))
    sides = [
        PairSide(label, row.file[-48:], f"{row.row:,}", content)
        for label, row, content in zip(labels, rows, contents, strict=True)
    ]
    return PairCard(np.format_float_positional(pair[SIMILARITY][0], 4, trim="-"), sides)


def _excerpts(excerpt: pa.Table) -> Sequence[RichText]:
    """Return a test item, and the part of a row's text in which its match is highlighted."""
    (texts,) = excerpt.to_pylist()
    stretch = StyledText("highlight", texts["stretch"])
    return [texts["item"], [texts["before"], stretch, texts["after"]]]


def whole_rows(
    rows: Sequence[SourceRow], features: Sequence[str], image: str | None
) -> Sequence[RichText]:
    """Return two rows' images, or their texts with the differences marked if `image` is None.

    `features` names the columns by which the rows were compared.
    """
    texts = [row_text(row.table, features) for row in rows]
    if not image:
        return _highlight_differences(*texts)
    return [
        [*thumbnails(row.table, image, [row.file]), shortened(text, _CHARACTERS)]
        for row, text in zip(rows, texts, strict=True)
    ]


def row_text(row: pa.Table, features: Sequence[str]) -> str:
    """Return one line of text that shows a reader the content of a table of one row.

    The line holds the cells of the `features` columns, by which rows were compared. If those are
    vectors or very many, they tell a reader nothing, so the row's other cells are shown first.
    """
    row = _with_chats_as_text(with_paths(row, features), features)
    plain = [f.name for f in row.schema if not pa.types.is_nested(f.type) and not _is_bytes(f.type)]
    compared = [name for name in plain if name in features]
    others = [name for name in plain if name not in features]
    names = compared if 0 < len(compared) <= _CELLS else [*others, *compared][:_CELLS]
    values = (plain_values(row[name])[0] for name in names)
    cells = ["" if value is None else str(value).strip() for value in values]
    if len(cells) == 1:
        return cells[0]
    most = max(_CELL_CHARACTERS, _CHARACTERS // (len(cells) or 1))
    named = zip(names, cells, strict=True)
    return " · ".join(f"{name}: {cell[:most]}" for name, cell in named if cell)


def _with_chats_as_text(row: pa.Table, features: Sequence[str]) -> pa.Table:
    """Return `row` with each chat or list of texts in the `features` columns joined to one text."""
    for at, field in enumerate(row.schema):
        listed = is_list(field.type) and not is_number(field.type.value_type)
        if field.name in features and (listed or field.type == pa.json_()):
            texts = cell_texts(row[at], field.name, RowFaults())
            row = row.set_column(at, field.name, texts) if texts[0].as_py() else row
    return row


def _is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary())


def _highlight_differences(a: str, b: str) -> list[list[RichText]]:
    """Return the texts `a` and `b`, each with the words highlighted that the other text lacks.

    Long texts are cut to an excerpt, which starts a little before their first difference.
    """
    same = sum(1 for _ in itertools.takewhile(bool, map(str.__eq__, a, b)))
    start = same - _CONTEXT if a != b and same > _CHARACTERS - _CONTEXT else 0
    words = [_WORD.findall(text[start : start + 2 * _CHARACTERS]) for text in (a, b)]
    left, right = [[word.casefold().strip() for word in side] for side in words]
    excerpts: list[list[RichText]] = [["…"], ["…"]] if start else [[], []]
    room = [_CHARACTERS] * 2
    for kind, *bounds in difflib.SequenceMatcher(None, left, right, autojunk=False).get_opcodes():
        for side in (0, 1):
            whole = "".join(words[side][bounds[2 * side] : bounds[2 * side + 1]])
            text, room[side] = whole[: max(room[side], 0)], room[side] - len(whole)
            differs = kind != "equal" and text.strip()
            excerpts[side].append(StyledText("highlight", text) if differs else text)
    return [[*excerpt, "…" * (rest < 0)] for excerpt, rest in zip(excerpts, room, strict=True)]
