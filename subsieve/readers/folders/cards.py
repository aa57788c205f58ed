"""The configs of a Hugging Face dataset, as the card at the top of its README.md declares them."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import yaml

from subsieve.errors import InputError
from subsieve.readers.core.files import File, blaming
from subsieve.readers.core.listing import is_glob, matching
from subsieve.readers.core.model import Listing
from subsieve.readers.core.stores import exists, is_local
from subsieve.readers.folders.companions import some

_CARD = "README.md"
_CARD_BYTES = 4 << 20
_FRONT_MATTER = re.compile(rb"(?:\xef\xbb\xbf)?\s*---[ \t]*\r?\n(.*?)\n---", re.DOTALL)


class _Config(NamedTuple):
    name: str
    is_default: bool
    patterns: list[tuple[str, str]]  # each with its split, which may be ""


def find_cards(name: str, listing: Listing) -> list[str]:
    """Return the READMEs among the files of the input `name`, and the one above its glob."""
    cards = [path for path in listing.files if os.path.basename(path) == _CARD]
    if listing.root is not None and is_glob(name) and (top := listing.root + _CARD) not in cards:
        try:
            cards += [top] * (os.path.isfile(top) if is_local(top) else exists(top))
        except OSError:  # the right to read may end at the files that the glob matches
            return cards
    return cards


def one_config(
    name: str, listing: Listing, cards: Sequence[str], file_at: Callable[[str], File]
) -> tuple[Listing, dict[str, str]]:
    """Return the listing with each card's default config alone, and the splits of its files.

    A glob is the user's own choice of files, so it gets a note and loses none.
    """
    files, notes = dict(listing.files), list(listing.notes)
    splits: dict[str, str] = {}
    for card in cards:
        folder = card.removesuffix(_CARD)
        inside = [path[len(folder) :] for path in files if path.startswith(folder) and path != card]
        declared = _configs(card, file_at) if inside else []
        held = {config.name: _files(config, inside) for config in declared}
        configs = [config for config in declared if held[config.name]]  # a download may lack some
        if not configs:
            continue
        if is_glob(name):
            if max(map(len, held.values())) < len(set().union(*held.values())):
                names = some([config.name for config in configs])
                notes.append(f"{name}: read the configs {names} of {card} as one table")
            continue
        config = _default(card, configs)
        own = held[config.name]
        splits |= {folder + path: split for path, split in own.items() if split}
        if others := [path for path in inside if path not in own]:
            for path in others:
                del files[folder + path]
        if others or len(declared) > 1:
            passed = f", and passed over {some(others)}; name those to read them" * bool(others)
            notes.append(f"{name}: read the config {config.name} of {card}{passed}")
    return replace(listing, files=files, notes=notes), splits


def _default(card: str, configs: Sequence[_Config]) -> _Config:
    defaults = [config for config in configs if config.is_default or len(configs) == 1]
    if len(defaults) != 1:
        glob = card.removesuffix(_CARD) + configs[0].patterns[0][0]
        raise InputError(
            f"{card}: has the configs {some([config.name for config in configs], 8)}, and no one "
            f"default; name the files of one, such as '{glob}'"
        )
    return defaults[0]


def _files(config: _Config, paths: Sequence[str]) -> dict[str, str]:
    return {path: split for glob, split in config.patterns for path in matching(glob, paths)}


def _configs(card: str, file_at: Callable[[str], File]) -> list[_Config]:
    with blaming(card), file_at(card).stream() as stream:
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
    name, folder = str(entry.get("config_name", "default")), entry.get("data_dir") or ""
    patterns = [
        (os.path.normpath(os.path.join(folder, glob)).replace(os.sep, "/"), split)
        for glob, split in _patterns(entry.get("data_files") or "**")
    ]
    if not patterns:
        raise ValueError(name)
    return _Config(name, entry.get("default") is True or name == "default", patterns)


def _patterns(given: Any) -> Iterator[tuple[str, str]]:
    """From a glob, a list of globs or of splits with their paths, or a map of splits to paths."""
    if isinstance(given, dict) and "path" not in given:
        given = [{"split": split, "path": path} for split, path in given.items()]
    for each in given if isinstance(given, list) else [given]:
        split, globs = (str(each["split"]), each["path"]) if isinstance(each, dict) else ("", each)
        yield from ((glob, split) for glob in (globs if isinstance(globs, list) else [globs]))
