"""Finds Delta Lake, Iceberg and Hudi tables among the input files, so as not to read deleted rows.

The folder of such a table keeps the files of older versions, and only the table's log says which
files are live (part of the current version). `inputs.py` calls `only_live` on each input. A Delta
Lake table is reduced to its live files, and Iceberg and Hudi tables are refused.
"""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from subsieve.errors import InputError
from subsieve.readers.core.listing import canonical_path, is_glob
from subsieve.readers.core.model import FolderValues, Listing
from subsieve.readers.core.stores import is_local
from subsieve.readers.folders.delta import live_files

_DELTA = "a Delta Lake table"
# How to recognize each kind of table: the subfolder that holds its log, and a pattern that some
# file in that subfolder must match.
_MARKS = {
    "an Apache Iceberg table": ("metadata/", r"\.metadata\.json(\.gz)?$"),
    "an Apache Hudi table": (".hoodie/", ""),
    _DELTA: ("_delta_log/", ""),
}
_PARQUET = re.compile(r"\.parquet$")
# Matches a path that ends in `data/` or `key=value/`. Such a folder can lie between a table's top
# folder and its data files.
_INNER = re.compile(r"(?<!://)(?<![^/])(?:data|[^/=]+=[^/]*)/$")


def only_live(name: str, listing: Listing) -> Listing:
    """Return the listing of the input `name` without the outdated files of any Delta Lake table.

    An Iceberg or Hudi table in a folder or glob raises an `InputError`. Files that the user named
    directly are read as they are, with a note. The exception is several named files of one Delta
    Lake table, which are treated as a glob, because a shell may have expanded one.
    """
    files, notes = dict(listing.files), list(listing.notes)
    for folder, kind, members in _tables(listing):
        if listing.root is None and not (members := set(filter(_PARQUET.search, members))):
            continue
        if listing.root is None and (kind != _DELTA or len(members) == 1):
            notes.append(f"{name}: read as stored, but files of {kind} may hold deleted rows")
            continue
        if kind != _DELTA:
            raise InputError(
                f"{folder or name}: is {kind}, whose files may hold deleted rows; "
                "export it to Parquet"
            )
        version, live = live_files(folder, listing.below(folder + _MARKS[kind][0]))
        if listing.root is not None and not is_glob(name):
            _require_all(listing.root, live, members)
        real = {canonical_path(path): values for path, values in live.items()}
        for path in members:
            if (values := real.get(canonical_path(path))) is None:
                files.pop(path, None)
            elif path in files:
                files[path] = (
                    values if files[path].keys() <= values.keys() else files[path] | values
                )
        notes.append(f"{name}: read the live files of {kind}, at version {version}")
    if not files:
        raise InputError(f"{name}: holds no live files of its Delta Lake table")
    return replace(listing, files=files, notes=notes)


def _require_all(root: str, live: dict[str, FolderValues], members: set[str]) -> None:
    """Raise an `InputError` if a file that a Delta Lake log lists below `root` does not exist.

    `live` holds the files that the log lists, and `members` holds the files that were found.
    """
    found, real_root = set(map(canonical_path, members)), canonical_path(root).rstrip("/") + "/"
    for path in sorted(live):
        real = canonical_path(path)
        if real not in found and (path.startswith(root) or real.startswith(real_root)):
            raise InputError(f"{path}: is missing, though the Delta Lake log lists it")


def _tables(listing: Listing) -> Iterator[tuple[str, str, set[str]]]:
    """Yield each Delta Lake, Iceberg or Hudi table that contains some of the listed files.

    Each item holds the table's folder, its kind (a key of `_MARKS`), and the listed files in the
    table. A table that is reached by several paths, through symbolic links, is yielded once.
    """

    @functools.cache
    def kind_of(folder: str) -> str | None:
        for kind, (inner, pattern) in _MARKS.items():
            if any(re.search(pattern, path) for path in listing.below(folder + inner)):
                return kind
        return None

    @functools.cache
    def tables_above(folder: str) -> list[str]:
        places = [*_up_from(folder, listing.root)]
        if is_local(folder):
            places += _up_from(os.path.join(os.path.realpath(folder), ""), None)
        return list(filter(kind_of, places))

    members: dict[str, set[str]] = defaultdict(set)
    for path in listing.files:
        for spelled in {path, canonical_path(path)}:  # Look above both a link and its target.
            for folder in tables_above(spelled[: spelled.rfind("/") + 1]):
                members[folder].add(path)
    spellings: dict[str, list[str]] = defaultdict(list)
    for folder in sorted(members, key=lambda path: (not path.startswith(listing.root or ""), path)):
        spellings[canonical_path(folder)].append(folder)
    for first, *others in spellings.values():
        yield first, kind_of(first) or "", members[first].union(*map(members.__getitem__, others))


def _up_from(folder: str, root: str | None) -> Iterator[str]:
    """Yield `folder` and each folder above that could be a Delta Lake, Iceberg or Hudi table.

    The search climbs to `root`, the folder that the user named. It climbs further while the current
    folder is called `data` or `key=value`, since such a folder can be inside a table.
    """
    yield folder
    while _INNER.search(folder) or (
        root is not None and folder != root and _is_below(folder, root)
    ):
        folder = folder[: folder.rfind("/", 0, -1) + 1]
        yield folder


def _is_below(folder: str, root: str) -> bool:
    """Return whether `folder` is inside `root`. An empty `root` means the working directory."""
    return folder.startswith(root) and (bool(root) or not os.path.isabs(folder))
