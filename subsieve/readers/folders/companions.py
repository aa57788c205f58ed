"""Leaves out the files that come with a dataset but hold no rows, such as a README or a licence.

`inputs.py` applies this to each folder and glob, so that a user can name a whole dataset repository
as the input. Such companion files are recognized by their names.
"""

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from subsieve.columns.image_files import IMAGE_NAME
from subsieve.errors import InputError
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.limits import MAX_LINE_BYTES
from subsieve.readers.core.model import Listing
from subsieve.readers.folders.images import images_among

# A README may come with a few pictures. So `--format images` is suggested only if the images
# outnumber the other files by more than this. The value is a guess.
_FEW_IMAGES = 8
_COMPANION = re.compile(
    r"(readme|licen[cs]e|copying|changelog)(\.txt)?"
    r"|.*\.(md|rst|pdf|docx?|html?|svg|py|ipynb|sh|ya?ml|toml|cff|bib|lock)"
    rf"|{IMAGE_NAME}"
    r"|(dataset_infos?|dataset_dict|dataset-metadata|datapackage|croissant)\.json"
    r"|thumbs\.db|desktop\.ini|~\$.*",
    re.IGNORECASE,
)


def is_companion(path: str) -> bool:
    """Return whether the file's name shows that it is not a table, as for a README or an image."""
    return _COMPANION.fullmatch(os.path.basename(path)) is not None


def without_companions(name: str, listing: Listing) -> Listing:
    """Return the listing of the input `name` without files that hold no rows, such as a README.

    A note names the files that were removed. If no file would be left, the listing is unchanged.
    """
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
        notes.append(f"{name}: passed over {first_few(names)}, as no data{hint}")
    return replace(listing, files=files, notes=notes)


def first_few(names: Sequence[str], shown: int = 4) -> str:
    """Join the first `shown` names for a message, as in "a, b and 3 more"."""
    return ", ".join(names[:shown]) + f" and {len(names) - shown:,} more" * (len(names) > shown)


def _beside_saved_dataset(folder: str, paths: Iterable[str]) -> set[str]:
    """Return the files in a Hugging Face `save_to_disk` folder that are not part of the dataset.

    The folder's `state.json` lists the dataset's files. An `InputError` is raised if one of those
    files is missing from `paths`.
    """
    state = folder + "state.json"
    with reporting_read_errors(state), File.at(state).stream() as stream:
        text = stream.read(MAX_LINE_BYTES)
    try:
        listed = {folder + entry["filename"] for entry in json.loads(text)["_data_files"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{state}: does not list the files of a saved dataset") from None
    inside = {path for path in paths if path.startswith(folder) and "/" not in path[len(folder) :]}
    for path in sorted(listed - inside):
        raise InputError(f"{path}: is missing, though state.json lists it")
    return inside - listed
