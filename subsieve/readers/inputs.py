"""From the names of the inputs to their data files, each with its layout."""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from subsieve.errors import InputError
from subsieve.readers.core.files import File, blaming
from subsieve.readers.core.listing import common_folder, expand, identity, together
from subsieve.readers.core.model import FileLayout, FolderValues, Listing
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.stores import is_local
from subsieve.readers.detect import inspect
from subsieve.readers.folders.cards import find_cards, one_config
from subsieve.readers.folders.companions import is_companion, some, without_companions
from subsieve.readers.folders.images import ImageFolder, images_among, inspect_images
from subsieve.readers.folders.lakes import only_live
from subsieve.readers.folders.results import generation_by_head, generation_of
from subsieve.readers.folders.splits import splits_note
from subsieve.readers.packed.archive import list_members, member

# Remote heads and footers are waited for, far more than they are worked on.
_SIDE_BY_SIDE = 32


class Listed(NamedTuple):
    """A data file. `among` is the folder or glob that gave it with others, if one did.

    A folder of images is one file, whose layout is known from the listing.
    """

    path: str
    partition: FolderValues
    among: str | None
    is_named: bool = False
    images: FileLayout | None = None


class Inspected(NamedTuple):
    file: File
    layout: FileLayout
    partition: FolderValues


class _Seen(NamedTuple):
    """A listed file after a first look. What an earlier run wrote may not have been inspected."""

    listed: Listed
    generation: int
    found: list[Inspected] | None


def list_files(inputs: Sequence[str], options: ReadOptions) -> tuple[list[Listed], list[str]]:
    """Return each data file once, and notes on what was left out."""
    if not inputs:
        raise InputError("no input was given")
    found: dict[str, Listed] = {}
    notes: list[str] = []
    listings = list(_listings(inputs))
    if options.format == "images" or all(_holds_images(listing) for _, listing in listings):
        return _image_folders(listings)
    for name, listing in listings:
        with blaming(name):
            listing = _data_of(name, only_live(name, listing), File.at)
        among = name if listing.root is not None and len(listing.files) > 1 else None
        for path, partition in listing.files.items():
            first = found.setdefault(identity(path), Listed(path, partition, among))
            if listing.root is None:  # a file that is named is wanted, whatever it is
                found[identity(path)] = first._replace(is_named=True)
        notes += listing.notes
    return list(found.values()), notes


def _holds_images(listing: Listing) -> bool:
    """Whether its only data is images. Earlier runs may have left their results among them."""
    images = images_among(listing.files)
    others = [path for path in listing.files if not is_companion(path)]
    named = listing.root is None and bool(others)
    return len(images) > len(others) and not named and all(map(_is_result, others))


def _is_result(path: str) -> bool:
    try:
        return _seen(Listed(path, {}, path), ReadOptions()).generation > 0
    except InputError:
        return False


def _image_folders(listings: Sequence[tuple[str, Listing]]) -> tuple[list[Listed], list[str]]:
    listed, notes, taken = list[Listed](), list[str](), set[str]()
    for name, listing in listings:
        images = images_among(listing.files)
        if not images:
            raise InputError(f"{name}: has no files that are named like images")
        if others := sorted(map(os.path.basename, listing.files.keys() - set(images))):
            notes.append(f"{name}: passed over {some(others)}, as no images")
        root = common_folder(images) if listing.root is None else listing.root
        notes += splits_note(name, sorted({os.path.dirname(path) + "/" for path in images}), {})
        own = {identity(path): path for path in images}
        new = [path for key, path in own.items() if key not in taken]
        taken.update(own)
        layout = inspect_images(new, root if len(listings) == 1 else None)
        listed.append(Listed(root.rstrip("/") or root or os.curdir, {}, None, True, layout))
    return listed, notes


def _listings(inputs: Sequence[str]) -> Iterator[tuple[str, Listing]]:
    """Files that are named in a row make one listing, as a shell may have expanded a glob."""
    listings = ((name, expand(name)) for name in map(os.fspath, inputs))
    for (named, _), run in itertools.groupby(
        listings, lambda x: (x[1].root is None, is_local(x[0]))
    ):
        if named:
            names, files = zip(*run, strict=True)
            yield some(names, 1), together(files)
        else:
            yield from run


def _data_of(name: str, listing: Listing, file_at: Callable[[str], File]) -> Listing:
    splits: dict[str, str] = {}
    if listing.root is not None:
        cards = find_cards(name, listing)
        listing, splits = one_config(name, without_companions(name, listing), cards, file_at)
    return replace(listing, notes=[*listing.notes, *splits_note(name, listing.files, splits)])


def inspect_all(
    listed: Sequence[Listed], options: ReadOptions, notes: list[str]
) -> Iterator[Inspected]:
    """Yield the files in order, less what earlier runs wrote among them, which goes to `notes`."""
    for among, files in itertools.groupby(_seen_all(listed, options), lambda s: s.listed.among):
        for seen in _without_results(among, files, notes) if among else _all_named(files, notes):
            yield from seen.found or _inspected(_file(seen.listed), seen.listed, options)


def _all_named(files: Iterable[_Seen], notes: list[str]) -> Iterator[_Seen]:
    generations: dict[str, int] = {}
    for seen in files:
        generations[seen.listed.path] = seen.generation
        yield seen
    oldest = min(generations.values())
    if later := [path for path, generation in generations.items() if generation > oldest]:
        notes.append(f"{some(later)}: read as data beside the other files, but subsieve wrote it")


def _without_results(name: str, files: Iterable[_Seen], notes: list[str]) -> Iterator[_Seen]:
    """Yield the files of the oldest generation. So a folder of picks alone is read."""
    later, has_data = [], False
    for seen in files:
        if seen.generation and seen.listed.is_named:
            yield seen
        elif seen.generation:
            later.append(seen)
        else:
            has_data = has_data or any(each.layout.names for each in seen.found or ())
            yield seen
    oldest = 0 if has_data else min((seen.generation for seen in later), default=0)
    yield from (seen for seen in later if seen.generation == oldest)
    if passed := [seen.listed.path for seen in later if seen.generation > oldest]:
        notes.append(
            f"{name}: passed over {some(passed)}, which subsieve wrote; name a file to read it"
        )


def _seen_all(listed: Sequence[Listed], options: ReadOptions) -> Iterator[_Seen]:
    """Remote files are looked at side by side."""
    if len(listed) == 1 or all(is_local(each.path) for each in listed):
        yield from (_seen(each, options) for each in listed)
        return
    waiting: deque[Future[_Seen]] = deque()
    with ThreadPoolExecutor(_SIDE_BY_SIDE, "subsieve-inspect") as pool:
        try:
            for each in listed:
                waiting.append(pool.submit(_seen, each, options))
                if len(waiting) > 2 * _SIDE_BY_SIDE:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _seen(listed: Listed, options: ReadOptions) -> _Seen:
    if listed.images:
        folder = ImageFolder(listed.path, listed.path)
        return _Seen(listed, 0, [Inspected(folder, listed.images, {})])
    file = _file(listed)
    if listed.among is not None and (generation := generation_by_head(file)):
        return _Seen(listed, generation, None)
    found = _inspected(file, listed, options)
    return _Seen(listed, min(generation_of(each.layout.names) for each in found), found)


def _file(listed: Listed) -> File:
    with blaming(listed.path):
        return File.at(listed.path)


def _inspected(file: File, listed: Listed, options: ReadOptions) -> list[Inspected]:
    return list(_with_members(file, listed.partition, options))


def _with_members(file: File, partition: FolderValues, options: ReadOptions) -> Iterator[Inspected]:
    with blaming(file.path):
        if layout := inspect(file, options):
            yield Inspected(replace(file, view=layout.view), layout, partition)
            return
        listing = _data_of("its archive", list_members(file), functools.partial(member, file))
    notes = listing.notes
    for path, own in listing.files.items():
        for found in _with_members(member(file, path), partition | own, options):
            yield found._replace(layout=replace(found.layout, notes=[*notes, *found.layout.notes]))
            notes = ()
