"""Sets the folders in which relative image paths are looked up, for each input file.

For example, the cell "cat.jpg" in data/train.csv means data/cat.jpg, or else cat.jpg in the current
directory.
"""

import dataclasses
import os

from subsieve.columns.image_files import ImageFiles
from subsieve.columns.images import EmbeddedImages, ImageDigests
from subsieve.features.extractor import Extractor
from subsieve.readers.core.files import File
from subsieve.readers.folders.images import ImageFolder


def image_files(file: File) -> ImageFiles:
    """Return the loader for the images whose paths appear in the rows of `file`.

    A relative path is looked up first in the folder of `file`, and then in the current directory.
    """
    beside = [] if file.pipe or isinstance(file, ImageFolder) else [os.path.dirname(file.location)]
    return ImageFiles((*beside, os.getcwd()), _fetch)


def extractor_for_file(extractor: Extractor, file: File) -> Extractor:
    """Return `extractor` set up so that its image columns find the images named in `file`.

    An extractor turns a table's columns into features. One without image columns is returned as is.
    """
    fields = dict(extractor.fields)
    placed = {
        name: dataclasses.replace(field, files=image_files(file))
        for name, field in fields.items()
        if isinstance(field, EmbeddedImages | ImageDigests)
    }
    if not placed:
        return extractor
    return dataclasses.replace(extractor, fields=tuple((fields | placed).items()))


def _fetch(path: str, max_bytes: int) -> bytes:
    """Return the content of a local or remote file, up to `max_bytes` bytes of it."""
    file = File.at(path)
    with file.open() as stream:
        return bytes(stream.read(min(file.stamp.size, max_bytes)))
