"""Expands files, globs and folders into a list of files in a fixed order."""

import glob
import os
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote

from apache_beam.io.filesystem import FileSystem

from subsieve.errors import InputError
from subsieve.readers.core import stores
from subsieve.readers.core.files import STDIN, blaming
from subsieve.readers.core.model import FolderValues, Listing
from subsieve.readers.core.stores import is_local

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_WILDCARD = re.compile(r"[*?\[]")


def expand(name: str) -> Listing:
    """Return the files that one input stands for, with their `key=value` folders."""
    with blaming(name):
        listing = _expand_local(name) if is_local(name) else _expand_remote(name)
    if not listing.files:
        raise InputError(f"{name}: {_why_nothing(name)}")
    return listing


def identity(path: str) -> str:
    """Return the same text for all spellings of one file."""
    return os.path.realpath(path) if is_local(path) and path != STDIN else path


def below(folder: str, paths: Iterable[str]) -> Iterator[tuple[str, FolderValues]]:
    """Yield a folder's files that are not hidden, sorted, with their `key=value` folders."""
    for path in sorted(paths):
        if not any(map(_is_hidden, _steps(path[len(folder) :]))):
            yield path, _keys(folder, path)


def together(listings: Sequence[Listing]) -> Listing:
    """Join named files as the glob that a shell may have expanded to them, with its keys."""
    paths = [path for listing in listings for path in listing.files]
    folder = common_folder(paths)
    files = {path: _keys(folder, path) for path in paths}
    if len({tuple(keys) for keys in files.values()}) > 1:
        files = {path: {} for path in paths}
    return replace(listings[0], files=files)


def common_folder(paths: Sequence[str]) -> str:
    """Return the longest start that the paths share and that is empty or ends in a slash."""
    first, last = min(paths), max(paths)
    ends = (slash.end() for slash in re.finditer("/", first))
    return first[: max((end for end in ends if last.startswith(first[:end])), default=0)]


def is_glob(name: str) -> bool:
    """Return whether `name` is a pattern, and not the name of a file or folder."""
    return bool(_WILDCARD.search(name)) and not (is_local(name) and os.path.exists(name))


def matching(pattern: str, paths: Iterable[str]) -> set[str]:
    """Return the paths that a glob matches, or that are in a folder that it matches."""
    return {path for found in _matches(pattern, paths).values() for path in found}


def _keys(folder: str, path: str) -> FolderValues:
    steps = _steps(path[len(folder.rstrip("/")) :])
    pairs = (step.split("=", 1) for step in steps[:-1] if "=" in step[1:])
    return {unquote(k): None if v == _HIVE_NULL else unquote(v) for k, v in pairs}


def _why_nothing(name: str) -> str:
    if is_local(name) and os.path.isdir(name):
        return "the folder holds no data files"
    return "no file matches" if _WILDCARD.search(name) else "no such file or folder"


def _expand_local(name: str) -> Listing:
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
        found = below(os.path.join(match, ""), _walk(match)) if is_folder else [(match, {})]
        listing.files.update((path, _keys(root, path)) for path, _ in found)
    return listing


def _local_files(folder: str) -> list[str]:
    return list(_walk(folder)) if os.path.isdir(folder) else []


def _walk(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # a link back up
        return
    for name in os.listdir(folder):
        path = os.path.join(folder, name)
        if not os.path.isdir(path):
            yield path
        elif not _is_hidden(name):
            yield from _walk(path, above | {real})


def _expand_remote(name: str) -> Listing:
    root, start = name.rstrip("/") + "/", ""
    try:
        paths = [] if "*" in name else stores.files_below(root)
    except OSError:
        if not stores.exists(name):  # the right to read does not include the right to list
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
        found = below(match, matches[match]) if match.endswith("/") else [(match, {})]
        listing.files.update((path, _keys(root, path)) for path, _ in found)
    return listing


class _RemoteFolders:
    """Lists remote folders. Those under `prefix` come from `paths`, without a request."""

    def __init__(self, prefix: str, paths: Sequence[str]) -> None:
        self._prefix, self._paths = prefix, paths

    def __call__(self, folder: str) -> Sequence[str]:
        if folder.startswith(self._prefix):
            start, stop = (bisect_left(self._paths, at) for at in (folder, folder + "\U0010ffff"))
            return self._paths[start:stop]
        try:
            return stores.files_below(folder)
        except OSError:  # the right to list may end at the input
            return []


def _fixed_part(pattern: str) -> tuple[str, str]:
    """Return the folder above a glob's first wildcard, and what stands between the two."""
    folder, slash, start = _WILDCARD.split(pattern)[0].rpartition("/")
    return folder + slash, start


def _matches(pattern: str, paths: Iterable[str]) -> dict[str, list[str]]:
    """Group the paths by what matches the pattern: the file, or the highest folder above it."""
    # Beam's "**/" stands for one folder or more, and a shell's for none too.
    parts = (FileSystem.translate_pattern(part) for part in pattern.rstrip("/").split("**/"))
    bare = (re.sub(r"^\(\?\w+\)|\\Z(\(\?\w+\))?$", "", part) for part in parts)
    fits = re.compile("(?:.*/)?".join(bare), re.DOTALL).fullmatch
    deep = pattern.rstrip("/").endswith("/**")  # which matches the folder itself too
    matches: dict[str, list[str]] = {}
    for path in paths:
        folders = (path[: slash.end()] for slash in re.finditer("/", path))
        match = next((each for each in folders if fits(each[:-1]) or (deep and fits(each))), None)
        if match or (fits(path) and not pattern.endswith("/")):
            matches.setdefault(match or path, []).append(path)
    return matches


def _visible_matches(pattern: str, matches: Iterable[str]) -> list[str]:
    """Sort a glob's matches, less the hidden names that the pattern does not ask for."""
    spelled = [step for step in _steps(pattern) if _is_hidden(step)]
    return sorted(match for match in matches if sum(map(_is_hidden, _steps(match))) <= len(spelled))


def _steps(path: str) -> list[str]:
    return path.replace(os.sep, "/").split("/")


def _is_hidden(name: str) -> bool:
    if name.startswith("_"):
        return "=" not in name
    return name.startswith(".") or name.endswith((".crc", "_$folder$"))
