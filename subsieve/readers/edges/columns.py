"""Chooses the columns of a table that hold each edge's source, target and weight.

`open_source` uses this for a file of any format when the objective needs a graph. The user can name
the columns with `--columns`. Otherwise they are recognized by their names, or taken by position.
"""

import fnmatch
import re
from collections.abc import Sequence

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError, suggest
from subsieve.readers.core.names import fold

_SOURCE = re.compile(r"(source|src|from|start|origin|sender)(node|vertex)?(id|name)?")
_TARGET = re.compile(
    r"(target|tgt|dst|dest|destination|to|end|receiver|recipient)(node|vertex)?(id|name)?"
)
_NUMBERED = re.compile(r"[uvij]|(node|vertex|id)[12ab]")
_WEIGHT = re.compile(r"(edge)?(weights?|wt?|value|cost|count|score|similarity|strength|capacity)")
_NOT_WEIGHT = re.compile(r".*(time|date|year|type|label).*|ts|key|(.*_)?id")


def _bare(name: str) -> str:
    """Return a column name in lower case, without spaces, underscores or punctuation."""
    return re.sub(r"[\W_]", "", fold(name))


def _may_be_text(column: ColumnInfo) -> bool:
    """Return whether a column that was detected as vectors could be node names such as "0110...".

    The CSV reader takes strings of 16 or more binary digits for vectors.
    """
    return column.indicator and (column.width or 0) >= 16


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of an edge list's source and target columns, judging by their `names`.

    Synonyms such as `from` and `to` count. The result is None unless both columns are found.
    """
    bare = [_bare(name) for name in names]
    if "source" in bare and "target" in bare:
        return bare.index("source"), bare.index("target")
    source = next((n for n, name in enumerate(bare) if _SOURCE.fullmatch(name)), None)
    target = next((n for n, name in enumerate(bare) if _TARGET.fullmatch(name)), None)
    return None if source is None or target is None else (source, target)


def find_numbered_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of two column names such as `u` and `v` or `node1` and `node2`, or None.

    Such a pair suggests the two ends of an edge. It is weaker evidence of a header than `source`
    and `target`, because nodes can have these names too.
    """
    found = [n for n, name in enumerate(names) if _NUMBERED.fullmatch(_bare(name))]
    return (found[0], found[1]) if len(found) == 2 else None


def edge_columns(
    path: str, columns: Sequence[ColumnInfo], ends: Sequence[str] | None = None
) -> dict[str, ColumnInfo]:
    """Choose the columns of an edge list that hold the source, the target and the optional weight.

    The result has the columns in that order, under the keys "source", "target" and "weight". If the
    user named the columns in `ends`, the keys are the names of the chosen columns instead. `path`
    names the file in error messages.
    """
    roles = _named(path, columns, ends) if ends else _detected(path, columns)
    for column in list(roles.values())[:2]:
        if column.kind in ("vector", "sparse", "list") and not _may_be_text(column):
            raise InputError(f"{path}: is no edge list: column {column.name!r} holds lists")
    return roles


def guessed_ends_note(path: str, columns: Sequence[ColumnInfo]) -> list[str]:
    """Return a note for the user if the columns of an edge list's two end nodes were only a guess.

    The result is a list of one message, or an empty list if there is no doubt.
    """
    # There is doubt if an unused column has the same kind of values as the target column, unless
    # names such as `from` and `to` settle the choice. The names `source` and `target` do not settle
    # it, because a file without a header is given those names by position.
    roles = _detected(path, columns)
    spare = [c for c in columns if not c.index and c not in roles.values()]
    ends = [roles["source"].name, roles["target"].name]
    by_name = (find_ends(ends) or find_numbered_ends(ends)) and ends != ["source", "target"]
    if by_name or not any(column.kind == roles["target"].kind for column in spare):
        return []
    return [f"took {ends[0]!r} and {ends[1]!r} for the ends of the edges; --columns names others"]


def _named(path: str, columns: Sequence[ColumnInfo], ends: Sequence[str]) -> dict[str, ColumnInfo]:
    """Return the two or three columns of an edge list that the user named in `ends`, by name.

    A name may be a glob. `column2` means the third column, unless a column has that name. If only
    two columns are named, a numeric column called `weight` is added as the third.
    """
    places = {f"column{n}": column for n, column in enumerate(columns)}
    roles: dict[str, ColumnInfo] = {}
    for end in ends:
        found = {c.name: c for c in columns if c.name == end}
        found = found or {
            c.name: c for c in columns if fnmatch.fnmatchcase(fold(c.name), fold(end))
        }
        if not found and end not in places:
            advice = suggest(end, [column.name for column in columns])
            raise InputError(f"{path}: has no column {end!r}; {advice}, or one such as 'column1'")
        roles |= found or {end: places[end]}
    if len(roles) not in (2, 3):
        raise InputError("for an edge list, --columns names the two ends, and perhaps the weight")
    weights = [c for c in columns if fold(c.name) == "weight" and c not in roles.values()]
    if len(roles) == 2 and weights and weights[0].kind == "number":
        roles[weights[0].name] = weights[0]
    return roles


def _detected(path: str, columns: Sequence[ColumnInfo]) -> dict[str, ColumnInfo]:
    """Guess which columns of an edge list are the "source", "target" and optional "weight".

    Familiar column names decide first. Otherwise the first two columns are the ends. A numeric
    third column is then the weight, unless its name suggests a time, a type or an id.
    """
    named = [column for column in columns if not column.index]
    columns = named if len(named) >= 2 else columns
    if len(columns) < 2:
        raise InputError(
            f"{path}: an edge list needs a source and a target column, and this has only "
            f"{columns[0].name!r}; see --delimiter"
        )
    weights = [column for column in columns if _WEIGHT.fullmatch(_bare(column.name))]
    weight = min(weights, key=lambda column: _bare(column.name) != "weight", default=None)
    others = [column for column in columns if column is not weight]
    if len(others) < 2:
        weight, others = None, list(columns)
    names = [column.name for column in others]
    by_name = find_ends(names) or find_numbered_ends(names)
    source, target = by_name or (0, 1)
    roles = {"source": others[source], "target": others[target]}
    spare = [column for n, column in enumerate(others) if n not in (source, target)]
    if weight is None and spare and (len(spare) == 1 or by_name is None):
        third = spare[0]
        if third.kind == "number" and not _NOT_WEIGHT.fullmatch(fold(third.name)):
            weight = third
    return roles if weight is None else roles | {"weight": weight}
