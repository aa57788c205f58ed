"""Works out how to read an edge list in a text file, from the file's first lines.

Published edge lists often begin with comments, a title, a header, or a line that counts the nodes
and edges. This module finds the delimiter and the first real edge. The rows are then read by the
CSV reader's `DelimitedPart`. Where a line could be read in two ways, the user is asked for a flag.
"""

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
from subsieve.readers.edges.symmetric import with_reverse_edges

_ANY_COMMENT = "[#%]"
# If nodes have names, "#rust" may be a node. A comment must then start with "# ", "##" or the like.
_PLAIN_COMMENT = r"[#%][\s#%]"
# Replacements that turn the attributes that networkx writes after an edge into a plain weight: `{}`
# becomes 1, and `{'weight': 2}` becomes 2.
_NETWORKX = ((r" \{\}(\s*)$", r" 1\1"), (r" \{'weight': ([^,}]+)\}(\s*)$", r" \1\2"))
_ROLES = ("source", "target", "weight")
# How many lines at the top are searched for the header or the first edge. The value is a guess.
_MAX_PREAMBLE_LINES = 20
# The user is asked whether the first line holds the counts of nodes and edges only in a file of at
# least this many edges. In a smaller file, a real edge matches the counts by chance too often. The
# value is a guess.
_MIN_EDGES_TO_ASK = 20


def inspect_edges(file: File, head: Head, options: ReadOptions) -> FileLayout:
    """Return the layout (the columns and how to read them) of an edge list in a text file.

    `head` holds the file's first lines. Without a header, the fields are taken to be the source,
    the target and the weight, in that order.
    """
    head, declared = take_declared_delimiter(head)
    rewrites = _NETWORKX if re.search(rb"(?m) \{('weight': [^,}]+)?\}\s*$", head.data) else ()
    syntax = _syntax(head, options.delimiter or declared, options.quoting)
    lines = [_rewritten(line, rewrites) for line in sample_lines(head, syntax)]
    if not lines:
        return layout_without_lines(file, head, syntax)
    stated_edges = None
    if options.skip_rows is None:
        top = enumerate(lines[:_MAX_PREAMBLE_LINES])
        named = next((n for n, line in top if _has_names(line, options.ends)), None)
        lines = _below_title(file, lines) if named is None else lines[named:]
        stated_edges = _stated_edge_count(file, head, syntax, lines)
        if stated_edges is not None:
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
            cells = [f"column{n}" for n in range(width)]  # None is then taken for the weight.
        elif width > 2 and not any("".join(line.cells[2:3]).strip() for line in lines):
            cells[2] = ""  # Each line just ends in a delimiter, so there is no weight.
    check_width(file.path, len(cells))
    names = header_names(cells)
    unnamed = frozenset(n for n, cell in zip(names, cells, strict=True) if is_index_name(cell))
    decimal = options.decimal or decimal_of(lines)
    part = DelimitedPart(
        head.encoding, start, syntax, names, decimal, stated_edges, rewrites, trim=True
    )
    layout = part.layout(head, unnamed)
    return with_reverse_edges(file, head, layout) if options.directed else layout


def _syntax(head: Head, delimiter: str | None, quoting: bool | None) -> Syntax:
    """Detect an edge list's delimiter, quoting and style of comments from its first lines.

    `delimiter` and `quoting` override the detection unless they are None.
    """
    spaced = sample_lines(head, Syntax(" ", comment=_ANY_COMMENT))
    mark = delimiter or detect_delimiter(head, _ANY_COMMENT, quoting) or " "
    if not delimiter and mark in ",\t" and _is_space_separated(spaced, mark):
        mark = " "
    syntax = with_quoting(head, Syntax(mark, comment=_ANY_COMMENT), quoting)
    lines = sample_lines(head, syntax)
    return syntax if _has_numbered_nodes(lines) else replace(syntax, comment=_PLAIN_COMMENT)


def _is_space_separated(spaced: list[Line], mark: str) -> bool:
    """Return whether white space separates an edge list's fields, though `mark` seemed to.

    `mark` is the detected delimiter: a comma, which may really be a decimal comma, or a tab, which
    may be mixed with spaces. `spaced` holds the file's first lines, split at white space.
    """
    if mark == ",":
        return all(len(line.cells) > 2 and "," not in "".join(line.cells[:2]) for line in spaced)
    below = spaced[len(spaced) // 2 :]
    has_empty_cells = any(re.search(r"\t\s*$", line.text) and line.cells[2:] for line in below)
    words = any(is_word(cell) for line in below for cell in line.cells)
    uneven = len({len(line.cells) for line in spaced[1:]}) > 1
    top_has_words = any(" " in line.text and any(map(is_word, line.cells)) for line in spaced[:3])
    return not (words or top_has_words or (has_empty_cells and uneven))


def _has_numbered_nodes(lines: Sequence[Line]) -> bool:
    """Return whether an edge list's nodes are numbers rather than names.

    Only the second half of `lines` is examined, since the first lines may be a title or a header.
    """
    edges = [line for line in lines[len(lines) // 2 :] if len(line.cells) > 1]
    return holds_values(edges, 0) and holds_values(edges, 1)


def _rewritten(line: Line, rewrites: Sequence[tuple[str, str]]) -> Line:
    """Return the line with its cells split anew after the regex replacements in `rewrites`."""
    text = line.text
    for pattern, replacement in rewrites:
        text = re.sub(pattern, replacement, text)
    return line if text == line.text else replace(line, cells=text.split())


def _below_title(file: File, lines: list[Line]) -> list[Line]:
    """Return an edge list's lines without the URL, title or remarks at the top.

    The result starts at the header or at the first edge. An `InputError` is raised if a line could
    be either a comment or an edge.
    """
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


def _stated_edge_count(file: File, head: Head, syntax: Syntax, lines: list[Line]) -> int | None:
    """Return the number of edges that an edge list's first line states, or None if it states none.

    Matrix Market and Gset files begin with a line of the counts of nodes and edges. An `InputError`
    is raised if the first line could be either those counts or an edge.
    """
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
    if head.complete and edges == seen >= _MIN_EDGES_TO_ASK:
        raise InputError(
            f"{file.path}: its first line, {quoted(lines[0].text)}, may be an edge, or the counts "
            "of nodes and edges; pass --skip-rows with the number of lines above the first edge"
        )
    return None


def _has_names(line: Line, ends: Sequence[str] | None) -> bool:
    """Return whether `line` is a header that has all the column names in `ends`.

    `ends` holds the user's names for the columns of an edge's end nodes. None gives False.
    """
    cells = [fold(cell) for cell in line.cells]
    return bool(ends) and all(fnmatch.filter(cells, fold(end)) for end in ends or ())


def _is_header(file: File, lines: list[Line]) -> bool:
    """Return whether the first of an edge list's lines is a header rather than an edge.

    A header has words above columns of numbers, or names such as `source` and `target` that do not
    recur as nodes below. If the signs conflict, an `InputError` asks the user for `--header`.
    """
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
