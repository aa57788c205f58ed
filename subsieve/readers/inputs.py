"""Turns the file names, globs and folders that the user gave into a list of inspected data files.

`open_source` calls the two steps in order. `list_files` expands the inputs, and leaves out what is
not data, such as a README or the deleted files of a Delta Lake table. `inspect_all` then reads the
start or the footer of each file to find its layout (its columns and how to read its rows). That
step also looks inside zip archives, and skips the output of earlier subsieve runs.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from subsieve.errors import InputError
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.listing import (
    canonical_path,
    common_folder,
    expand_input,
    merge_listings,
)
from subsieve.readers.core.model import FileLayout, FolderValues, Listing
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.stores import is_local
from subsieve.readers.detect import inspect
from subsieve.readers.folders.cards import find_cards, one_config
from subsieve.readers.folders.companions import first_few, is_companion, without_companions
from subsieve.readers.folders.images import ImageFolder, images_among, inspect_images
from subsieve.readers.folders.lakes import only_live
from subsieve.readers.folders.results import generation_by_head, generation_of
from subsieve.readers.folders.splits import splits_note
from subsieve.readers.packed.archive import list_members, member

# How many remote files are inspected at once. Nearly all of that time is spent waiting for the
# network, so this is far above the number of cores. The exact value is a guess.
_INSPECTION_THREADS = 32


class ListedFile(NamedTuple):
    """A data file that was found among the user's inputs, and has not been opened yet.

    A folder of images counts as one file, with a row for each image.

    Attributes:
        path: The path of the file.
        folder_values: The column values that come from `key=value` folders above the file, or from
            a Delta Lake log.
        found_in: The folder or glob that the file was found in, if that input has other files too.
        is_named: Whether the user named the file itself, in which case it is always read.
        images: For a folder of images, the layout of its table, which the listing already gives.
    """

    path: str
    folder_values: FolderValues
    found_in: str | None
    is_named: bool = False
    images: FileLayout | None = None


class InspectedFile(NamedTuple):
    """A data file together with its layout, which says what its columns are and how to read it.

    `folder_values` holds the column values that come from `key=value` folders above the file, or
    from a Delta Lake log.
    """

    file: File
    layout: FileLayout
    folder_values: FolderValues


class _ExaminedFile(NamedTuple):
    """An input file that has been checked for whether an earlier subsieve run wrote it.

    Attributes:
        listed: The file itself.
        generation: How many subsieve runs the file's rows have been through. Original data has 0.
        found: The detected format and columns of the file, or of each member of a zip archive. None
            if detection was skipped because the first bytes showed that subsieve wrote the file.
    """

    listed: ListedFile
    generation: int
    found: list[InspectedFile] | None


def list_files(inputs: Sequence[str], options: ReadOptions) -> tuple[list[ListedFile], list[str]]:
    """Expand the user's files, globs and folders into a list of data files without repeats.

    Returns the files, and notes for the user on what was left out.
    """
    if not inputs:
        raise InputError("no input was given")
    found: dict[str, ListedFile] = {}
    notes: list[str] = []
    listings = list(_listings(inputs))
    if options.format == "images" or all(_holds_images(listing) for _, listing in listings):
        return _image_folders(listings)
    for name, listing in listings:
        with reporting_read_errors(name):
            listing = _only_data_files(name, only_live(name, listing), File.at)
        found_in = name if listing.root is not None and len(listing.files) > 1 else None
        for path, folder_values in listing.files.items():
            first = found.setdefault(
                canonical_path(path), ListedFile(path, folder_values, found_in)
            )
            if listing.root is None:  # A file that the user named is read, whatever it is.
                found[canonical_path(path)] = first._replace(is_named=True)
        notes += listing.notes
    return list(found.values()), notes


def _holds_images(listing: Listing) -> bool:
    """Return whether the listed files are a folder of images, with no table of data among them.

    Files such as a README, and the output of earlier subsieve runs, do not count as tables.
    """
    images = images_among(listing.files)
    others = [path for path in listing.files if not is_companion(path)]
    named = listing.root is None and bool(others)
    return len(images) > len(others) and not named and all(map(_is_result, others))


def _is_result(path: str) -> bool:
    """Return whether the file at `path` is the output of an earlier subsieve run."""
    try:
        return _examine(ListedFile(path, {}, path), ReadOptions()).generation > 0
    except InputError:
        return False


def _image_folders(listings: Sequence[tuple[str, Listing]]) -> tuple[list[ListedFile], list[str]]:
    """Describe each input folder of images as a virtual file with one row per image path.

    Returns those virtual files, and notes for the user on what was skipped. `listings` holds each
    input's name and its files. An image that is in several inputs is listed under the first one
    only.
    """
    listed, notes, taken = list[ListedFile](), list[str](), set[str]()
    for name, listing in listings:
        images = images_among(listing.files)
        if not images:
            raise InputError(f"{name}: has no files that are named like images")
        if others := sorted(map(os.path.basename, listing.files.keys() - set(images))):
            notes.append(f"{name}: passed over {first_few(others)}, as no images")
        root = common_folder(images) if listing.root is None else listing.root
        notes += splits_note(name, sorted({os.path.dirname(path) + "/" for path in images}), {})
        by_identity = {canonical_path(path): path for path in images}
        new = [path for key, path in by_identity.items() if key not in taken]
        taken.update(by_identity)
        layout = inspect_images(new, root if len(listings) == 1 else None)
        listed.append(ListedFile(root.rstrip("/") or root or os.curdir, {}, None, True, layout))
    return listed, notes


def _listings(inputs: Sequence[str]) -> Iterator[tuple[str, Listing]]:
    """Yield (name for messages, list of files) for each path, folder or glob in `inputs`.

    Consecutive paths of single files give one pair together, because a shell may have expanded a
    glob into them.
    """
    listings = ((name, expand_input(name)) for name in map(os.fspath, inputs))
    for (named, _), run in itertools.groupby(
        listings, lambda x: (x[1].root is None, is_local(x[0]))
    ):
        if named:
            names, files = zip(*run, strict=True)
            yield first_few(names, 1), merge_listings(files)
        else:
            yield from run


def _only_data_files(name: str, listing: Listing, file_at: Callable[[str], File]) -> Listing:
    """Return the listing of the input `name` with only its data files, and notes on the choice.

    In a folder or glob, files such as a README are removed. If a folder's Hugging Face dataset card
    declares several configs, only the default config is kept. `file_at` opens a path of the
    listing, which may lie inside a zip archive.
    """
    splits: dict[str, str] = {}
    if listing.root is not None:
        cards = find_cards(name, listing)
        listing, splits = one_config(name, without_companions(name, listing), cards, file_at)
    return replace(listing, notes=[*listing.notes, *splits_note(name, listing.files, splits)])


def inspect_all(
    listed: Sequence[ListedFile], options: ReadOptions, notes: list[str]
) -> Iterator[InspectedFile]:
    """Yield each listed file with its layout (its columns and how to read it), in order.

    A zip archive yields its members. Output of earlier subsieve runs that was found beside the data
    in a folder or glob is skipped. Notes for the user are appended to `notes`.
    """
    examined = _examine_all(listed, options)
    for found_in, files in itertools.groupby(examined, lambda file: file.listed.found_in):
        for file in (
            _without_results(found_in, files, notes) if found_in else _all_named(files, notes)
        ):
            yield from file.found or _inspected(_file(file.listed), file.listed, options)


def _all_named(files: Iterable[_ExaminedFile], notes: list[str]) -> Iterator[_ExaminedFile]:
    """Yield all the files, and add a note to `notes` if they mix data with subsieve's own output.

    This is for files that the user named directly, which are read even if subsieve wrote them.
    """
    generations: dict[str, int] = {}
    for examined in files:
        generations[examined.listed.path] = examined.generation
        yield examined
    oldest = min(generations.values())
    if later := [path for path, generation in generations.items() if generation > oldest]:
        notes.append(
            f"{first_few(later)}: read as data beside the other files, but subsieve wrote it"
        )


def _without_results(
    name: str, files: Iterable[_ExaminedFile], notes: list[str]
) -> Iterator[_ExaminedFile]:
    """Yield the files of the folder or glob `name`, except the output of earlier subsieve runs.

    If the folder holds nothing but such output, the files that have been through the fewest runs
    are kept. For example, a first run's output is kept, and a selection made from that output is
    skipped. A file that the user also named directly is always kept. A note on the skipped files is
    appended to `notes`.
    """
    later, has_data = [], False
    for examined in files:
        if examined.generation and examined.listed.is_named:
            yield examined
        elif examined.generation:
            later.append(examined)
        else:
            has_data = has_data or any(table.layout.names for table in examined.found or ())
            yield examined
    oldest = 0 if has_data else min((examined.generation for examined in later), default=0)
    yield from (examined for examined in later if examined.generation == oldest)
    if passed := [examined.listed.path for examined in later if examined.generation > oldest]:
        notes.append(
            f"{name}: passed over {first_few(passed)}, which subsieve wrote; name a file to read it"
        )


def _examine_all(listed: Sequence[ListedFile], options: ReadOptions) -> Iterator[_ExaminedFile]:
    """Inspect the listed files, and yield the findings for each file in the order of the list.

    Remote files are inspected on several threads at once, to overlap the waits for the network.
    """
    if len(listed) == 1 or all(is_local(entry.path) for entry in listed):
        yield from (_examine(entry, options) for entry in listed)
        return
    waiting: deque[Future[_ExaminedFile]] = deque()
    with ThreadPoolExecutor(_INSPECTION_THREADS, "subsieve-inspect") as pool:
        try:
            for entry in listed:
                waiting.append(pool.submit(_examine, entry, options))
                if len(waiting) > 2 * _INSPECTION_THREADS:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _examine(listed: ListedFile, options: ReadOptions) -> _ExaminedFile:
    """Find out whether an earlier subsieve run wrote a file, and detect its format and columns.

    In a folder or glob, a file whose first bytes show that subsieve wrote it is not inspected
    further, because the user's options for reading the data may not suit that file.
    """
    if listed.images:
        folder = ImageFolder(listed.path, listed.path)
        return _ExaminedFile(listed, 0, [InspectedFile(folder, listed.images, {})])
    file = _file(listed)
    if listed.found_in is not None and (generation := generation_by_head(file)):
        return _ExaminedFile(listed, generation, None)
    found = _inspected(file, listed, options)
    return _ExaminedFile(listed, min(generation_of(table.layout.names) for table in found), found)


def _file(listed: ListedFile) -> File:
    with reporting_read_errors(listed.path):
        return File.at(listed.path)


def _inspected(file: File, listed: ListedFile, options: ReadOptions) -> list[InspectedFile]:
    """Detect the format and the columns of a file, and return the findings as a list.

    The list has one item for an ordinary file, and one for each data file inside a zip archive.
    """
    return list(_with_members(file, listed.folder_values, options))


def _with_members(
    file: File, folder_values: FolderValues, options: ReadOptions
) -> Iterator[InspectedFile]:
    """Detect the format and columns of a file, or of each data file in a zip, and yield them.

    `folder_values` holds the extra columns that folders named like `year=2024` give to the file.
    Folders inside an archive add to these columns. Notes on a whole archive are attached to the
    first file in it.
    """
    with reporting_read_errors(file.path):
        if layout := inspect(file, options):
            yield InspectedFile(replace(file, view=layout.view), layout, folder_values)
            return
        listing = _only_data_files(
            "its archive", list_members(file), functools.partial(member, file)
        )
    notes = listing.notes
    for path, member_values in listing.files.items():
        for found in _with_members(member(file, path), folder_values | member_values, options):
            yield found._replace(layout=replace(found.layout, notes=[*notes, *found.layout.notes]))
            notes = ()
