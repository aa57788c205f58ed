"""Where the paths of images lead that a file's rows hold."""

import dataclasses
import os

from subsieve.columns.image_files import ImageFiles
from subsieve.columns.images import EmbeddedImages, ImageDigests
from subsieve.features.extractor import Extractor
from subsieve.readers.core.files import File
from subsieve.readers.folders.images import ImageFolder


def image_files(file: File) -> ImageFiles:
    """A relative path is looked for beside its table, and then in the submitter's folder."""
    beside = [] if file.pipe or isinstance(file, ImageFolder) else [os.path.dirname(file.location)]
    return ImageFiles((*beside, os.getcwd()), _fetch)


def for_file(extractor: Extractor, file: File) -> Extractor:
    """The extractor for the rows of this file."""
    fields = dict(extractor.fields)
    placed = {
        name: dataclasses.replace(field, files=image_files(file))
        for name, field in fields.items()
        if isinstance(field, EmbeddedImages | ImageDigests)
    }
    if not placed:
        return extractor
    return dataclasses.replace(extractor, fields=tuple((fields | placed).items()))


def _fetch(path: str, most: int) -> bytes:
    file = File.at(path)
    with file.open() as stream:
        return bytes(stream.read(min(file.stamp.size, most)))
