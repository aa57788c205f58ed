"""Chooses which files of a Hugging Face dataset to read, using the dataset's card.

The card is the dataset's README.md. The YAML block at its top can declare configs, which are named
subsets of the files, such as one for each language. When the user names the whole folder,
`inputs.py` calls `one_config` to keep only the default config.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import yaml

from subsieve.errors import InputError
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.listing import is_glob, paths_matching
from subsieve.readers.core.model import Listing
from subsieve.readers.core.stores import exists, is_local
from subsieve.readers.folders.companions import first_few

_CARD = "README.md"
# How much of a README is searched for the end of its YAML block. The value is a guess.
_CARD_BYTES = 4 << 20
_FRONT_MATTER = re.compile(rb"(?:\xef\xbb\xbf)?\s*---[ \t]*\r?\n(.*?)\n---", re.DOTALL)


class _Config(NamedTuple):
    """A named subset of a Hugging Face dataset's files, as the dataset's README declares it.

    `patterns` holds pairs of a glob, relative to the README's folder, and the name of the split
    (such as "train") that the matching files belong to. The split is "" if none is declared.
    """

    name: str
    is_default: bool
    patterns: list[tuple[str, str]]


def find_cards(name: str, listing: Listing) -> list[str]:
    """Return the paths of the README.md files that may be Hugging Face cards for the input `name`.

    These are the READMEs among the listed files. If `name` is a glob, the README in the folder
    above its first wildcard is included too.
    """
    cards = [path for path in listing.files if os.path.basename(path) == _CARD]
    if listing.root is not None and is_glob(name) and (top := listing.root + _CARD) not in cards:
        try:
            cards += [top] * (os.path.isfile(top) if is_local(top) else exists(top))
        except OSError:  # The user may have permission to read only the files that match.
            return cards
    return cards


def one_config(
    name: str, listing: Listing, cards: Sequence[str], file_at: Callable[[str], File]
) -> tuple[Listing, dict[str, str]]:
    """Keep only the files of each Hugging Face dataset's default config (a named subset of files).

    If the input is a glob, the user has already chosen the files. Then no file is removed, and a
    note says so if the files belong to several configs.

    Args:
        name: The folder or glob, as the user gave it.
        listing: The files of that input.
        cards: The paths of the READMEs that may declare configs.
        file_at: Opens a path, which may lie inside a zip archive.

    Returns:
        The reduced listing, and a map from each file to its split, such as "train", where a README
        declares one.
    """
    files, notes = dict(listing.files), list(listing.notes)
    splits: dict[str, str] = {}
    for card in cards:
        folder = card.removesuffix(_CARD)
        inside = [path[len(folder) :] for path in files if path.startswith(folder) and path != card]
        declared = _configs(card, file_at) if inside else []
        files_by_config = {config.name: _files(config, inside) for config in declared}
        # A partial download may have no files for some of the configs.
        configs = [config for config in declared if files_by_config[config.name]]
        if not configs:
            continue
        if is_glob(name):
            file_lists = files_by_config.values()
            if max(map(len, file_lists)) < len(set().union(*file_lists)):
                names = first_few([config.name for config in configs])
                notes.append(f"{name}: read the configs {names} of {card} as one table")
            continue
        config = _default(card, configs)
        config_files = files_by_config[config.name]
        splits |= {folder + path: split for path, split in config_files.items() if split}
        if others := [path for path in inside if path not in config_files]:
            for path in others:
                del files[folder + path]
        if others or len(declared) > 1:
            names = first_few(others)
            passed = f", and passed over {names}; name those to read them" * bool(others)
            notes.append(f"{name}: read the config {config.name} of {card}{passed}")
    return replace(listing, files=files, notes=notes), splits


def _default(card: str, configs: Sequence[_Config]) -> _Config:
    """Return the default config of a Hugging Face dataset, or its only config.

    Raises an `InputError` that lists the configs if there is not exactly one such config.
    """
    defaults = [config for config in configs if config.is_default or len(configs) == 1]
    if len(defaults) != 1:
        glob = card.removesuffix(_CARD) + configs[0].patterns[0][0]
        names = first_few([config.name for config in configs], 8)
        raise InputError(
            f"{card}: has the configs {names}, and no one "
            f"default; name the files of one, such as '{glob}'"
        )
    return defaults[0]


def _files(config: _Config, paths: Sequence[str]) -> dict[str, str]:
    """Map each of the `paths` that belongs to a dataset config to its split, such as "train"."""
    return {path: split for glob, split in config.patterns for path in paths_matching(glob, paths)}


def _configs(card: str, file_at: Callable[[str], File]) -> list[_Config]:
    """Return the configs (named subsets of files) that the README at the path `card` declares."""
    with reporting_read_errors(card), file_at(card).stream() as stream:
        found = _FRONT_MATTER.match(stream.read(_CARD_BYTES))
    if not found or not re.search(rb"(?m)^configs *:", found[1]):
        return []
    try:
        entries = yaml.safe_load(found[1])["configs"] or ()
        # Old cards list only the configs' names, and leave the files to a script.
        return [_config(entry) for entry in entries if not isinstance(entry, str)]
    except (yaml.YAMLError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{card}: its configs cannot be read; name the data files or their folder"
        ) from None


def _config(entry: Any) -> _Config:
    """Parse one entry of the `configs` list in the YAML block of a Hugging Face README."""
    name, folder = str(entry.get("config_name", "default")), entry.get("data_dir") or ""
    patterns = [
        (os.path.normpath(os.path.join(folder, glob)).replace(os.sep, "/"), split)
        for glob, split in _patterns(entry.get("data_files") or "**")
    ]
    if not patterns:
        raise ValueError(name)
    return _Config(name, entry.get("default") is True or name == "default", patterns)


def _patterns(data_files: Any) -> Iterator[tuple[str, str]]:
    """Yield the pairs of a glob and its split that a Hugging Face config's `data_files` declares.

    `data_files` may be a glob, a list of globs, a list of splits with their paths, or a map from
    splits to paths. The split is "" where none is named.
    """
    if isinstance(data_files, dict) and "path" not in data_files:
        data_files = [{"split": split, "path": path} for split, path in data_files.items()]
    for entry in data_files if isinstance(data_files, list) else [data_files]:
        split, globs = (
            (str(entry["split"]), entry["path"]) if isinstance(entry, dict) else ("", entry)
        )
        yield from ((glob, split) for glob in (globs if isinstance(globs, list) else [globs]))
