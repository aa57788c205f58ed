"""Finds the Delta Lake, Iceberg and Hudi tables among files. Their folders keep deleted rows."""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from subsieve.errors import InputError
from subsieve.readers.core.listing import identity, is_glob
from subsieve.readers.core.model import FolderValues, Listing
from subsieve.readers.core.stores import is_local
from subsieve.readers.folders.delta import live_files

_DELTA = "a Delta Lake table"
_MARKS = {
    "an Apache Iceberg table": ("metadata/", r"\.metadata\.json(\.gz)?$"),
    "an Apache Hudi table": (".hoodie/", ""),
    _DELTA: ("_delta_log/", ""),
}
_PARQUET = re.compile(r"\.parquet$")
# A folder between a table and its files.
_INNER = re.compile(r"(?<!://)(?<![^/])(?:data|[^/=]+=[^/]*)/$")


def only_live(name: str, listing: Listing) -> Listing:
    """Return the listing of the input `name`, less the files that a table's log has removed.

    Of files that were named, several of one table count as a glob, which a shell has expanded.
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
        real = {identity(path): values for path, values in live.items()}
        for path in members:
            if (values := real.get(identity(path))) is None:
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
    found, real_root = set(map(identity, members)), identity(root).rstrip("/") + "/"
    for path in sorted(live):
        real = identity(path)
        if real not in found and (path.startswith(root) or real.startswith(real_root)):
            raise InputError(f"{path}: is missing, though the Delta Lake log lists it")


def _tables(listing: Listing) -> Iterator[tuple[str, str, set[str]]]:
    """Yield each table's folder and kind, with the listed files that are in it."""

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
        for spelled in {path, identity(path)}:  # a link to a file, or a file that is a link
            for folder in tables_above(spelled[: spelled.rfind("/") + 1]):
                members[folder].add(path)
    spellings: dict[str, list[str]] = defaultdict(list)
    for folder in sorted(members, key=lambda each: (not each.startswith(listing.root or ""), each)):
        spellings[identity(folder)].append(folder)
    for first, *others in spellings.values():
        yield first, kind_of(first) or "", members[first].union(*map(members.__getitem__, others))


def _up_from(folder: str, root: str | None) -> Iterator[str]:
    """Yield the folders up to the input's `root`, and on to the one whose partition that is."""
    yield folder
    while _INNER.search(folder) or (
        root is not None and folder != root and _is_below(folder, root)
    ):
        folder = folder[: folder.rfind("/", 0, -1) + 1]
        yield folder


def _is_below(folder: str, root: str) -> bool:
    return folder.startswith(root) and (bool(root) or not os.path.isabs(folder))
