"""Finds the Delta Lake, Iceberg and Hudi tables among files. Their folders keep deleted rows."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace

from subsieve.beam.readers.core.model import Listing
from subsieve.beam.readers.core.stores import is_local
from subsieve.beam.readers.folders.delta import live_files
from subsieve.errors import InputError

_REFUSED = {
    "Iceberg": ("metadata/", r"\.metadata\.json(\.gz)?$"),
    "Hudi": (".hoodie/", ""),
}
# The folders between a table and its files, which an input may name.
_INNER = re.compile(r"(?:(?<=/)|^)(?:data/)?(?:[^/=]+=[^/]*/)*$")


def only_live(name: str, listing: Listing) -> Listing:
    """Return the listing of the input `name`, less the files that a table's log has removed."""
    files, notes = dict(listing.files), list(listing.notes)
    for folder in sorted(set(_possible_tables(listing))):
        for kind, (inner, pattern) in _REFUSED.items():
            if any(re.search(pattern, path) for path in listing.below(folder + inner)):
                raise InputError(
                    f"{folder or name}: is an Apache {kind} table, whose files may hold deleted "
                    "rows; export it to Parquet"
                )
        if log := listing.below(folder + "_delta_log/"):
            version, live = live_files(folder, log)
            is_whole = folder.startswith(listing.root or "") and not re.search(r"[*?\[]", name)
            for path in sorted(live.keys() - files.keys()) if is_whole else ():
                raise InputError(f"{path}: is missing, though the Delta Lake log lists it")
            files = {
                path: values | live.get(path, {})
                for path, values in files.items()
                if path in live or not path.startswith(folder)
            }
            notes.append(f"{name}: read the live files of a Delta Lake table, at version {version}")
    if not files:
        raise InputError(f"{name}: holds no live files of its Delta Lake table")
    return replace(listing, files=files, notes=notes)


def _possible_tables(listing: Listing) -> Iterator[str]:
    """Yield the folders from the input down to its files, and the one whose partition it is."""
    root = listing.root or ""
    inner = _INNER.search(root)
    yield root
    if inner and inner[0]:
        yield root[: inner.start()]
        yield from [root[: inner.start()] + "data/"] if inner[0].startswith("data/") else []
    for folder in {os.path.dirname(path) + "/" for path in listing.files}:
        for slash in re.finditer("/" if is_local(folder) else "(?<!:)(?<!:/)/", folder):
            if slash.end() > len(root) and folder != "/":
                yield folder[: slash.end()]
