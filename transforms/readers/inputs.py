"""From the names of the inputs to their data files, each with its layout."""

import os
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from subsieve.beam.readers.core.files import File, blaming
from subsieve.beam.readers.core.listing import expand, identity
from subsieve.beam.readers.core.model import FileLayout, FolderValues
from subsieve.beam.readers.core.options import ReadOptions
from subsieve.beam.readers.core.stores import is_local
from subsieve.beam.readers.detect import inspect
from subsieve.beam.readers.folders.companions import without_companions
from subsieve.beam.readers.folders.lakes import only_live
from subsieve.beam.readers.packed.archive import list_members, member
from subsieve.errors import InputError

# Remote heads and footers are waited for, far more than they are worked on.
_SIDE_BY_SIDE = 32


class Inspected(NamedTuple):
    file: File
    layout: FileLayout
    partition: FolderValues


def list_files(inputs: Sequence[str]) -> tuple[dict[str, FolderValues], list[str]]:
    """Return each data file once with its partition values, and notes on what was left out."""
    if not inputs:
        raise InputError("no input was given")
    found: dict[str, tuple[str, FolderValues]] = {}
    notes: list[str] = []
    for name in map(os.fspath, inputs):
        listing = expand(name)
        if listing.root is not None:
            with blaming(name):
                listing = without_companions(name, only_live(name, listing))
        for path, partition in listing.files.items():
            found.setdefault(identity(path), (path, partition))
        notes += listing.notes
    return dict(found.values()), notes


def inspect_all(listed: Mapping[str, FolderValues], options: ReadOptions) -> Iterator[Inspected]:
    """Yield the files in order. Remote ones are looked at side by side."""
    if len(listed) == 1 or all(map(is_local, listed)):
        for path, partition in listed.items():
            yield from _inspected(path, partition, options)
        return
    waiting: deque[Future[list[Inspected]]] = deque()
    with ThreadPoolExecutor(_SIDE_BY_SIDE, "subsieve-inspect") as pool:
        try:
            for path, partition in listed.items():
                waiting.append(pool.submit(_inspected, path, partition, options))
                yield from waiting.popleft().result() if len(waiting) > 2 * _SIDE_BY_SIDE else ()
            while waiting:
                yield from waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _inspected(path: str, partition: FolderValues, options: ReadOptions) -> list[Inspected]:
    with blaming(path):
        file = File.at(path)
    return list(_with_members(file, partition, options))


def _with_members(file: File, partition: FolderValues, options: ReadOptions) -> Iterator[Inspected]:
    with blaming(file.path):
        if layout := inspect(file, options):
            yield Inspected(replace(file, view=layout.view), layout, partition)
            return
        listing = without_companions("its archive", list_members(file))
    notes = listing.notes
    for path, own in listing.files.items():
        for found in _with_members(member(file, path), partition | own, options):
            yield found._replace(layout=replace(found.layout, notes=[*notes, *found.layout.notes]))
            notes = ()
