"""Expands the inputs that a user names (files, globs and folders) into files in a fixed order.

The readers use it for local and remote paths alike. Hidden files, such as `.crc` or `_SUCCESS`,
are skipped. A folder named `key=value`, as Hive and Spark write them, gives the files below it a
column `key` with that value. Those are called the folder values of a file.
"""

import glob
import os
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote

from subsieve.errors import InputError
from subsieve.readers.core import stores
from subsieve.readers.core.files import STDIN, reporting_read_errors
from subsieve.readers.core.model import FolderValues, Listing
from subsieve.readers.core.stores import is_local

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"  # how a `key=value` folder spells a missing value
_WILDCARD = re.compile(r"[*?\[]")
# One unit of a glob: `**`, a set in brackets (whose first member may be "]"), or one character.
_GLOB_TOKEN = re.compile(r"\*\*|\[!?+\]?+[^\]]*\]|.", re.DOTALL)
_WILDCARD_REGEXES = {"**": ".*", "*": r"[^/\\]*", "?": "."}


def expand_input(name: str) -> Listing:
    """List the files that a file name, glob or folder stands for, or raise InputError if none.

    Each file comes with the values of the `key=value` folders in its path.
    """
    with reporting_read_errors(name):
        listing = _expand_local(name) if is_local(name) else _expand_remote(name)
    if not listing.files:
        raise InputError(f"{name}: {_why_nothing(name)}")
    return listing


def canonical_path(path: str) -> str:
    """Return a canonical form of `path`, which is the same for all spellings of one file."""
    return os.path.realpath(path) if is_local(path) and path != STDIN else path


def visible_files_below(folder: str, paths: Iterable[str]) -> Iterator[tuple[str, FolderValues]]:
    """Yield those `paths` in `folder` that are not hidden, in sorted order.

    Each path comes with the values of the `key=value` folders between `folder` and the file.
    """
    for path in sorted(paths):
        if not any(map(_is_hidden, _components(path[len(folder) :]))):
            yield path, _folder_values(folder, path)


def merge_listings(listings: Sequence[Listing]) -> Listing:
    """Merge several lists of input files into one.

    Folders with Hive-style names become columns: "data/year=2020/a.csv" gets the value 2020 in a
    column "year". This applies to the folders below the one that all files share, and only if all
    files get the same columns.
    """
    # A shell may have expanded a glob to these names, so they are treated as if one glob had
    # matched them.
    paths = [path for listing in listings for path in listing.files]
    folder = common_folder(paths)
    files = {path: _folder_values(folder, path) for path in paths}
    if len({tuple(keys) for keys in files.values()}) > 1:
        files = {path: {} for path in paths}
    return replace(listings[0], files=files)


def common_folder(paths: Sequence[str]) -> str:
    """Return the deepest folder that holds all `paths`, with a final slash, or "" if none does."""
    first, last = min(paths), max(paths)
    ends = (slash.end() for slash in re.finditer("/", first))
    return first[: max((end for end in ends if last.startswith(first[:end])), default=0)]


def is_glob(name: str) -> bool:
    """Return whether `name` has a wildcard, and is not the name of an existing local path."""
    return bool(_WILDCARD.search(name)) and not (is_local(name) and os.path.exists(name))


def paths_matching(pattern: str, paths: Iterable[str]) -> set[str]:
    """Return those `paths` that the glob `pattern` matches, or that are in a folder it matches."""
    return {path for found in _matches(pattern, paths).values() for path in found}


def _folder_values(folder: str, path: str) -> FolderValues:
    """Return the values in folder names such as `year=2024` between `folder` and `path`."""
    names = _components(path[len(folder.rstrip("/")) :])
    pairs = (name.split("=", 1) for name in names[:-1] if "=" in name[1:])
    return {unquote(k): None if v == _HIVE_NULL else unquote(v) for k, v in pairs}


def _why_nothing(name: str) -> str:
    """Return the error message for an input name that stands for no file."""
    if is_local(name) and os.path.isdir(name):
        return "the folder holds no data files"
    return "no file matches" if _WILDCARD.search(name) else "no such file or folder"


def _expand_local(name: str) -> Listing:
    """List the files that a local file name, glob or folder stands for."""
    if name == STDIN or (os.path.exists(name) and not os.path.isdir(name)):
        return Listing({name: {}}, None, _local_files)
    if os.path.isdir(name):
        matches, root = [name], os.path.join(name, "")
    else:
        pattern = os.path.expanduser(name)
        matches = _visible_matches(pattern, glob.glob(pattern, recursive=True))
        root = _fixed_part(pattern)[0]
    listing = Listing({}, root, _local_files)
    for match in matches:
        is_folder = os.path.isdir(match)
        found = (
            visible_files_below(os.path.join(match, ""), _walk(match))
            if is_folder
            else [(match, {})]
        )
        listing.files.update((path, _folder_values(root, path)) for path, _ in found)
    return listing


def _local_files(folder: str) -> list[str]:
    return list(_walk(folder)) if os.path.isdir(folder) else []


def _walk(folder: str, ancestors: frozenset[str] = frozenset()) -> Iterator[str]:
    """Yield the files at any depth in a local folder, following links but skipping hidden folders.

    `ancestors` holds the real paths of the folders above this one.
    """
    real = os.path.realpath(folder)
    if real in ancestors:  # a link to a folder above, which would loop for ever
        return
    for name in os.listdir(folder):
        path = os.path.join(folder, name)
        if not os.path.isdir(path):
            yield path
        elif not _is_hidden(name):
            yield from _walk(path, ancestors | {real})


def _expand_remote(name: str) -> Listing:
    """List the files that a remote file name, glob or folder stands for."""
    root, start = name.rstrip("/") + "/", ""
    try:
        paths = [] if "*" in name else stores.files_below(root)
    except OSError:
        if not stores.exists(name):  # a user who may not list may still read a file
            raise
        paths = []
    if paths:
        matches = {root: paths}
    elif not _WILDCARD.search(name) or ("*" not in name and stores.exists(name)):
        is_file = stores.exists(name) and not name.endswith("/")
        return Listing({name: {}} if is_file else {})
    else:
        root, start = _fixed_part(name)
        paths = stores.files_below(root, start)
        matches = _matches(name, paths)
    listing = Listing({}, root, _RemoteFolders(root + start, paths))
    for match in _visible_matches(name, matches):
        found = visible_files_below(match, matches[match]) if match.endswith("/") else [(match, {})]
        listing.files.update((path, _folder_values(root, path)) for path, _ in found)
    return listing


class _RemoteFolders:
    """A function that lists the files in a remote folder, and reuses an earlier listing if it can.

    `paths` holds the sorted files that begin with `prefix`. Folders under that prefix are listed
    from `paths`, without a request to the store.
    """

    def __init__(self, prefix: str, paths: Sequence[str]) -> None:
        self._prefix, self._paths = prefix, paths

    def __call__(self, folder: str) -> Sequence[str]:
        if folder.startswith(self._prefix):
            start, stop = (bisect_left(self._paths, at) for at in (folder, folder + "\U0010ffff"))
            return self._paths[start:stop]
        try:
            return stores.files_below(folder)
        except OSError:  # the user may have no right to list outside the input
            return []


def _fixed_part(pattern: str) -> tuple[str, str]:
    """Split the text before a glob's first wildcard into a folder and the start of a name.

    For example, "data/part-*.csv" gives ("data/", "part-").
    """
    folder, slash, start = _WILDCARD.split(pattern)[0].rpartition("/")
    return folder + slash, start


def _matches(pattern: str, paths: Iterable[str]) -> dict[str, list[str]]:
    """Return the `paths` that a glob selects, grouped by the folder or file that matched.

    A glob that matches a folder selects all files below it. For example, "data/*" may give
    {"data/a/": ["data/a/1.csv", "data/a/2.csv"], "data/b.csv": ["data/b.csv"]}.
    """
    # If several folders above a path match, the outermost one is the key.
    # As in a shell, "**/" stands for any number of folders, including none.
    parts = (_glob_regex(part) for part in pattern.rstrip("/").split("**/"))
    fits = re.compile("(?:.*/)?".join(parts), re.DOTALL).fullmatch
    deep = pattern.rstrip("/").endswith("/**")  # such a pattern matches the folder itself too
    matches: dict[str, list[str]] = {}
    for path in paths:
        folders = (path[: slash.end()] for slash in re.finditer("/", path))
        match = next((f for f in folders if fits(f[:-1]) or (deep and fits(f))), None)
        if match or (fits(path) and not pattern.endswith("/")):
            matches.setdefault(match or path, []).append(path)
    return matches


def _glob_regex(pattern: str) -> str:
    """Translate a glob into a regular expression, by the rules of Beam's file systems.

    `*` matches within one folder, `**` across folders, `?` any character, and `[...]` or `[!...]`
    one character in or outside a set.
    """

    def translate(token: str) -> str:
        if token in _WILDCARD_REGEXES:
            return _WILDCARD_REGEXES[token]
        if len(token) == 1:
            return re.escape(token)
        members = re.sub(r"[\\&~|\[]", r"\\\g<0>", token[1:-1])
        if members.startswith("!"):
            return f"[^{members[1:]}]"
        return f"[\\{members}]" if members.startswith("^") else f"[{members}]"

    return "".join(map(translate, _GLOB_TOKEN.findall(pattern)))


def _visible_matches(pattern: str, matches: Iterable[str]) -> list[str]:
    """Return a glob's sorted matches, without hidden names that the glob does not spell out."""
    spelled = [name for name in _components(pattern) if _is_hidden(name)]
    return sorted(
        match for match in matches if sum(map(_is_hidden, _components(match))) <= len(spelled)
    )


def _components(path: str) -> list[str]:
    return path.replace(os.sep, "/").split("/")


def _is_hidden(name: str) -> bool:
    """Return whether a file or folder name is bookkeeping, not data, like "_SUCCESS" or "a.crc"."""
    if name.startswith("_"):
        return "=" not in name
    return name.startswith(".") or name.endswith((".crc", "_$folder$"))
