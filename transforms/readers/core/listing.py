"""Expands files, globs and folders into a list of files in a fixed order."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import unquote

from apache_beam.io.filesystems import FileSystems

from subsieve.beam.readers.core.files import STDIN, blaming, is_local
from subsieve.errors import InputError

Partition = dict[str, str | None]

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_WILDCARD = re.compile(r"[*?\[]")


def list_files(inputs: Sequence[str]) -> dict[str, Partition]:
    """Return each file once, with the values of the `key=value` folders above it."""
    if not inputs:
        raise InputError("no input was given")
    found: dict[str, tuple[str, Partition]] = {}
    for name in map(os.fspath, inputs):
        with blaming(name):
            files = list(_expand_local(name) if is_local(name) else _expand_remote(name))
        if not files:
            raise InputError(f"{name}: {_why_nothing(name)}")
        for path, partition in files:
            identity = os.path.realpath(path) if is_local(path) and path != STDIN else path
            found.setdefault(identity, (path, partition))
    return dict(found.values())


def _why_nothing(name: str) -> str:
    if is_local(name) and os.path.isdir(name):
        return "the folder holds no data files"
    return "no file matches" if _WILDCARD.search(name) else "no such file or folder"


def _expand_local(name: str) -> Iterator[tuple[str, Partition]]:
    if name == STDIN:
        yield name, {}
        return
    if os.path.exists(name):
        matches = [name]
    else:
        pattern = os.path.expanduser(name)
        matches = _visible_matches(pattern, glob.glob(pattern, recursive=True))
    for match in matches:
        if os.path.isdir(match):
            yield from _below(os.path.join(match, ""), _walk(match, frozenset()))
        else:
            yield match, {}


def _walk(folder: str, above: frozenset[str]) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # a link back up
        return
    for name in os.listdir(folder):
        path = os.path.join(folder, name)
        if not os.path.isdir(path):
            yield path
        elif not _is_hidden(name):
            yield from _walk(path, above | {real})


def _expand_remote(name: str) -> Iterator[tuple[str, Partition]]:
    try:
        FileSystems.get_filesystem(name)
    except ValueError:
        raise InputError(
            f"{name}: Beam has no file system for this scheme; "
            "gs:// needs apache-beam[gcp], and s3:// needs apache-beam[aws]"
        ) from None
    folder = name.rstrip("/") + "/"
    # Beam has no way to escape a bracket, so "?" stands in for it.
    candidates = [] if "*" in name else _match(folder.replace("[", "?") + "**")
    if inside := [path for path in candidates if path.startswith(folder)]:
        yield from _below(folder, inside)
    elif FileSystems.exists(name):
        yield name, {}
    elif _WILDCARD.search(name):
        matches = _match(name) or _match(folder + "**")
        yield from ((path, {}) for path in _visible_matches(name, matches))


def _match(pattern: str) -> list[str]:
    paths = (entry.path for entry in FileSystems.match([pattern])[0].metadata_list)
    return [path for path in paths if not path.endswith("/")]


def _visible_matches(pattern: str, matches: Iterable[str]) -> list[str]:
    """Sort a glob's matches, less the hidden names that the pattern does not ask for."""
    spelled = [step for step in _steps(pattern) if _is_hidden(step)]
    return sorted(match for match in matches if sum(map(_is_hidden, _steps(match))) <= len(spelled))


def _below(folder: str, paths: Iterable[str]) -> Iterator[tuple[str, Partition]]:
    for path in sorted(paths):
        steps = _steps(path[len(folder) :])
        if not any(map(_is_hidden, steps)):
            pairs = (step.split("=", 1) for step in steps[:-1] if "=" in step[1:])
            yield path, {unquote(k): None if v == _HIVE_NULL else unquote(v) for k, v in pairs}


def _steps(path: str) -> list[str]:
    return path.replace(os.sep, "/").split("/")


def _is_hidden(name: str) -> bool:
    if name.startswith("_"):
        return "=" not in name
    return name.startswith(".") or name.endswith((".crc", "_$folder$"))
