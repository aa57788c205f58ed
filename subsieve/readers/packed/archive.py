"""The files inside a zip archive."""

import posixpath
import zipfile
from dataclasses import replace
from functools import lru_cache

from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.listing import below
from subsieve.readers.core.model import Listing


def member_names(file: File) -> list[str]:
    """Return the names of the files in an archive."""
    with file.open() as stored, zipfile.ZipFile(stored) as archive:
        return [name for name in archive.namelist() if not name.endswith("/")]


def list_members(file: File) -> Listing:
    """Return the archive as a folder of that name."""
    root = file.path + "/"
    files = dict(below(root, _stored_names(file)))
    if not files:
        raise InputError(f"{file.path}: the archive holds no data files")
    return Listing(files, root)


def member(archive: File, path: str) -> File:
    """Return one of the files that `list_members` gave."""
    return replace(archive, path=path, member=_stored_names(archive)[path])


@lru_cache(maxsize=32)  # archives in a store are looked at side by side
def _stored_names(file: File) -> dict[str, str]:
    """Map each member's plain path to its name as stored, which may be `./a.csv` or `d\\a.csv`."""
    names = [name for name in member_names(file) if not name.endswith("\\")]
    plain = (posixpath.normpath("/" + name.replace("\\", "/")).lstrip("/") for name in names)
    stored = {f"{file.path}/{path}": name for path, name in zip(plain, names, strict=True)}
    if len(stored) < len(names):
        raise InputError(f"{file.path}: holds two files of the same name")
    return stored
