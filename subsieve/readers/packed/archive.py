"""Lists and opens the files inside a zip archive, so that the archive can be read like a folder.

The member `a.csv` of `data.zip` gets the path `data.zip/a.csv`.
"""

import posixpath
import zipfile
from dataclasses import replace
from functools import lru_cache

from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.listing import visible_files_below
from subsieve.readers.core.model import Listing


def member_names(file: File) -> list[str]:
    """Return the names of the files in a zip archive as they are stored, leaving out folders."""
    with file.open() as stored, zipfile.ZipFile(stored) as archive:
        return [name for name in archive.namelist() if not name.endswith("/")]


def list_members(file: File) -> Listing:
    """Return a listing of the files in a zip archive, as if the archive were a folder."""
    root = file.path + "/"
    files = dict(visible_files_below(root, _stored_names(file)))
    if not files:
        raise InputError(f"{file.path}: the archive holds no data files")
    return Listing(files, root)


def member(archive: File, path: str) -> File:
    """Return a `File` that reads one member of a zip archive.

    `path` is the member's path as `list_members` gave it, such as `data.zip/a.csv`.
    """
    return replace(archive, path=path, member=_stored_names(archive)[path])


@lru_cache(maxsize=32)  # `inputs.py` inspects up to 32 remote archives at once.
def _stored_names(file: File) -> dict[str, str]:
    """Map the path of each file in a zip archive, such as `data.zip/a.csv`, to its stored name.

    The stored name may be spelled differently, such as `./a.csv` or `d\\a.csv`.
    """
    names = [name for name in member_names(file) if not name.endswith("\\")]
    plain = (posixpath.normpath("/" + name.replace("\\", "/")).lstrip("/") for name in names)
    stored = {f"{file.path}/{path}": name for path, name in zip(plain, names, strict=True)}
    if len(stored) < len(names):
        raise InputError(f"{file.path}: holds two files of the same name")
    return stored
