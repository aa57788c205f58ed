"""Leaves out the files that come with a dataset and hold no rows, such as its README."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from subsieve.columns.image_files import IMAGE_NAME
from subsieve.errors import InputError
from subsieve.readers.core.files import File, blaming
from subsieve.readers.core.limits import MAX_LINE_BYTES
from subsieve.readers.core.model import Listing
from subsieve.readers.folders.images import images_among

_FEW_IMAGES = 8  # as a README may show
_COMPANION = re.compile(
    r"(readme|licen[cs]e|copying|changelog)(\.txt)?"
    r"|.*\.(md|rst|pdf|docx?|html?|svg|py|ipynb|sh|ya?ml|toml|cff|bib|lock)"
    rf"|{IMAGE_NAME}"
    r"|(dataset_infos?|dataset_dict|dataset-metadata|datapackage|croissant)\.json"
    r"|thumbs\.db|desktop\.ini|~\$.*",
    re.IGNORECASE,
)


def is_companion(path: str) -> bool:
    """Return whether the file's name says that it holds no rows."""
    return _COMPANION.fullmatch(os.path.basename(path)) is not None


def without_companions(name: str, listing: Listing) -> Listing:
    """Return the listing of the input `name` with only its data files, if it has any."""
    others = {path for path in listing.files if is_companion(path)}
    for path in listing.files:
        folder = path.removesuffix("dataset_info.json")
        if folder != path and folder + "state.json" in listing.files:
            others |= _beside_saved_dataset(folder, listing.files)
    files = {path: values for path, values in listing.files.items() if path not in others}
    if not files:
        return listing
    notes = list(listing.notes)
    if others:
        names = sorted({os.path.basename(path) for path in others})
        mostly_images = 2 * len(images_among(others)) > len(listing.files) + _FEW_IMAGES
        hint = "; --format images reads the images in place of the tables" * mostly_images
        notes.append(f"{name}: passed over {some(names)}, as no data{hint}")
    return replace(listing, files=files, notes=notes)


def some(names: Sequence[str], shown: int = 4) -> str:
    """Return the first few names, and how many more there are."""
    return ", ".join(names[:shown]) + f" and {len(names) - shown:,} more" * (len(names) > shown)


def _beside_saved_dataset(folder: str, paths: Iterable[str]) -> set[str]:
    """Return the files of a Hugging Face `save_to_disk` folder that its state does not list."""
    state = folder + "state.json"
    with blaming(state), File.at(state).stream() as stream:
        text = stream.read(MAX_LINE_BYTES)
    try:
        listed = {folder + each["filename"] for each in json.loads(text)["_data_files"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{state}: does not list the files of a saved dataset") from None
    inside = {path for path in paths if path.startswith(folder) and "/" not in path[len(folder) :]}
    for path in sorted(listed - inside):
        raise InputError(f"{path}: is missing, though state.json lists it")
    return inside - listed
