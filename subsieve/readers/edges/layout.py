"""Finds the comments, the preamble, the header and the edges in the head of an edge list."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

from subsieve.errors import InputError
from subsieve.readers.core.cells import quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.names import check_width, fold, header_names, is_index_name
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.text import Head, Syntax, data_records
from subsieve.readers.csv.delimited import DelimitedPart
from subsieve.readers.csv.dialect import (
    Line,
    common_width,
    detect_delimiter,
    holds_values,
    is_word,
    sample_lines,
    with_quoting,
)
from subsieve.readers.csv.layout import (
    check_header_encoding,
    decimal_of,
    layout_without_lines,
    take_declared_delimiter,
)
from subsieve.readers.edges.columns import find_ends, find_numbered_ends
from subsieve.readers.edges.symmetric import both_ways

_ANY_COMMENT = "[#%]"
# Where nodes have names, "#rust" may be one, so a comment's mark has to stand apart.
_PLAIN_COMMENT = r"[#%][\s#%]"
# The attributes that networkx writes after each edge.
_NETWORKX = ((r" \{\}(\s*)$", r" 1\1"), (r" \{'weight': ([^,}]+)\}(\s*)$", r" \1\2"))
_ROLES = ("source", "target", "weight")
_MAX_PREAMBLE_LINES = 20
# Below this many edges, a first edge equals the counts by chance too often to ask about it.
_TELLING_EDGES = 20


def inspect_edges(file: File, head: Head, options: ReadOptions) -> FileLayout:
    """Return the layout of an edge list in text. Headerless fields are source, target, weight."""
    head, declared = take_declared_delimiter(head)
    rewrites = _NETWORKX if re.search(rb"(?m) \{('weight': [^,}]+)?\}\s*$", head.data) else ()
    syntax = _syntax(head, options.delimiter or declared, options.quoting)
    lines = [_rewritten(line, rewrites) for line in sample_lines(head, syntax)]
    if not lines:
        return layout_without_lines(file, head, syntax)
    promised = None
    if options.skip_rows is None:
        top = enumerate(lines[:_MAX_PREAMBLE_LINES])
        named = next((n for n, line in top if _has_names(line, options.ends)), None)
        lines = _below_title(file, lines) if named is None else lines[named:]
        promised = _promised_edges(file, head, syntax, lines)
        if promised is not None:
            lines = lines[1:]
    if not lines:
        return FileLayout()
    header = options.header
    if header is None:
        header = _has_names(lines[0], options.ends) or _is_header(file, lines)
    if header:
        check_header_encoding(file, lines[0])
        cells, start = lines[0].cells, lines[0].end
    else:
        width = max(common_width(lines), common_width(line for line in lines if line.cells[1:]))
        cells, start = [*_ROLES, *(f"column{n}" for n in range(3, width))][:width], lines[0].start
        if options.ends and not set(options.ends) & set(_ROLES):
            cells = [f"column{n}" for n in range(width)]  # so that none is taken for the weight
        elif width > 2 and not any("".join(line.cells[2:3]).strip() for line in lines):
            cells[2] = ""  # each line ends in a delimiter
    check_width(file.path, len(cells))
    names = header_names(cells)
    unnamed = frozenset(n for n, cell in zip(names, cells, strict=True) if is_index_name(cell))
    decimal = options.decimal or decimal_of(lines)
    part = DelimitedPart(
        head.encoding, start, syntax, names, decimal, promised, rewrites, trim=True
    )
    layout = part.layout(head, unnamed)
    return both_ways(file, head, layout) if options.directed else layout


def _syntax(head: Head, given: str | None, quoting: bool | None) -> Syntax:
    spaced = sample_lines(head, Syntax(" ", comment=_ANY_COMMENT))
    mark = given or detect_delimiter(head, _ANY_COMMENT, quoting) or " "
    if not given and mark in ",\t" and _parts_numbers_by_spaces(spaced, mark):
        mark = " "
    syntax = with_quoting(head, Syntax(mark, comment=_ANY_COMMENT), quoting)
    lines = sample_lines(head, syntax)
    return syntax if _has_numbered_nodes(lines) else replace(syntax, comment=_PLAIN_COMMENT)


def _parts_numbers_by_spaces(spaced: list[Line], mark: str) -> bool:
    """Return whether white space parts the fields, though tabs or decimal commas occur too."""
    if mark == ",":
        return all(len(line.cells) > 2 and "," not in "".join(line.cells[:2]) for line in spaced)
    below = spaced[len(spaced) // 2 :]
    has_empty_cells = any(re.search(r"\t\s*$", line.text) and line.cells[2:] for line in below)
    words = any(is_word(cell) for line in below for cell in line.cells)
    uneven = len({len(line.cells) for line in spaced[1:]}) > 1
    top_has_words = any(" " in line.text and any(map(is_word, line.cells)) for line in spaced[:3])
    return not (words or top_has_words or (has_empty_cells and uneven))


def _has_numbered_nodes(lines: Sequence[Line]) -> bool:
    edges = [line for line in lines[len(lines) // 2 :] if len(line.cells) > 1]
    return holds_values(edges, 0) and holds_values(edges, 1)


def _rewritten(line: Line, rewrites: Sequence[tuple[str, str]]) -> Line:
    text = line.text
    for pattern, replacement in rewrites:
        text = re.sub(pattern, replacement, text)
    return line if text == line.text else replace(line, cells=text.split())


def _below_title(file: File, lines: list[Line]) -> list[Line]:
    """Pass over the first lines that cannot be edges: a URL, a title, remarks."""
    width = common_width(reversed(lines))
    numbered = _has_numbered_nodes(lines)
    hashtags = any(cell.startswith(("#", "%")) for line in lines for cell in line.cells[1:2])
    top = lines[:_MAX_PREAMBLE_LINES]
    header = next((n for n, line in enumerate(top) if find_ends(line.cells)), 0)
    for n, line in enumerate(top[:-1]):
        filled = [cell for cell in line.cells if cell.strip()]
        marked = line.text.lstrip().startswith(("#", "%")) and not hashtags
        if len(line.cells) == width and len(filled) > 1:
            if marked and not find_ends(line.cells):
                raise InputError(
                    f"{file.path}: {quoted(line.text)} may be a comment or an edge; pass "
                    "--skip-rows with the number of lines above the first edge"
                )
            is_wordy = all(map(is_word, filled)) and (numbered or width > 2)
            if not (n < header and is_wordy):
                return lines[n:]
            continue
        is_address = len(filled) == 1 and "://" in line.text
        is_prose = any(map(is_word, filled[:1])) and (numbered or n < header)
        if not (marked or is_address or is_prose):
            return lines[n:]
    return lines[len(top) - 1 :]


def _promised_edges(file: File, head: Head, syntax: Syntax, lines: list[Line]) -> int | None:
    """Return the edge count, if the first line holds the counts of nodes and edges."""
    cells = [cell.strip() for cell in lines[0].cells]
    if not all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells):
        return None
    if head.data[:14].lower() == b"%%matrixmarket" and len(cells) == 3:
        return int(cells[2])
    ends = [cell.strip() for line in lines[1:] for cell in line.cells[:2]]
    if len(cells) != 2 or not ends:
        return None
    nodes, edges = map(int, cells)
    seen = len(data_records(head.data[lines[0].end - head.start :], syntax))
    if any(re.fullmatch(r"[0-9]{1,18}", end) and int(end) > nodes for end in ends):
        return None
    if common_width(lines[1:]) == 3:
        return edges if (edges == seen if head.complete else edges > seen) else None
    if head.complete and edges == seen >= _TELLING_EDGES:
        raise InputError(
            f"{file.path}: its first line, {quoted(lines[0].text)}, may be an edge, or the counts "
            "of nodes and edges; pass --skip-rows with the number of lines above the first edge"
        )
    return None


def _has_names(line: Line, ends: Sequence[str] | None) -> bool:
    """Return whether a line holds all the names that `--columns` gives."""
    cells = [fold(cell) for cell in line.cells]
    return bool(ends) and all(fnmatch.filter(cells, fold(end)) for end in ends or ())


def _is_header(file: File, lines: list[Line]) -> bool:
    first = lines[0].cells
    if len(first) < 2 or not all(is_word(cell) or not cell.strip() for cell in first):
        return False
    body = [line for line in lines[1:] if len(line.cells) == len(first)]
    above_values = [is_word(cell) and holds_values(body, n) for n, cell in enumerate(first)]
    if sum(above_values) >= 2 or any(above_values[2:]):
        return True
    ends = find_ends(first) or find_numbered_ends(first)
    if ends is None:
        return False
    nodes = {cell.strip() for line in body for cell in line.cells}
    recurs = any(first[n].strip() in nodes for n in ends)
    if bool(find_ends(first)) != recurs:
        return not recurs
    raise InputError(
        f"{file.path}: its first line, {quoted(lines[0].text)}, may be a header or an edge; "
        "pass --header yes or --header no"
    )
