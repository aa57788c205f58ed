"""The files inside a zip archive."""

import zipfile
from dataclasses import replace

from subsieve.beam.readers.core.files import File
from subsieve.beam.readers.core.listing import below
from subsieve.beam.readers.core.model import Listing
from subsieve.errors import InputError


def member_names(file: File) -> list[str]:
    """Return the names of the files in an archive."""
    with file.open() as stored, zipfile.ZipFile(stored) as archive:
        return [name for name in archive.namelist() if not name.endswith("/")]


def list_members(file: File) -> Listing:
    """Return the archive as a folder of that name."""
    root, names = file.path + "/", member_names(file)
    if len(set(names)) < len(names):
        raise InputError(f"{file.path}: holds two files of the same name")
    paths = [root + name for name in names]
    files = dict(below(root, paths))
    if not files:
        raise InputError(f"{file.path}: the archive holds no data files")
    return Listing(files, root)


def member(archive: File, path: str) -> File:
    """Return one of the files that `list_members` gave."""
    return replace(archive, path=path, member=path.removeprefix(archive.path + "/"))
