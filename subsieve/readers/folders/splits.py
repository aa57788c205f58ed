"""Tells the user when the input mixes several splits of a dataset, such as train and test.

All the files are still read as one table. A file's split comes from the dataset's Hugging Face
README if that declares one, and otherwise from the file's path.
"""

import re
from collections.abc import Iterable, Mapping

from subsieve.readers.core.listing import common_folder
from subsieve.readers.folders.companions import first_few

_WORDS = "train(?:ing)?|test(?:ing|s)?|valid(?:ation)?|val|dev|eval(?:uation)?|hold_?out"
# Matches a split's name in a path: one of the usual words in the name of a folder or file, or the
# prefix of a Hugging Face file name such as `extra-00000-of-00004`.
_NAMED = re.compile(
    rf"(?<![a-z])(?:({_WORDS})(?:[-_ ]?(?:set|data))?(?:[-_](?:mis)?matched|_[a-z]\w*(?=-\d+-of-))?"
    r"(?![a-z]))|(?<![^/])(?!data-|part-)\w+(?=-\d{5}-of-\d)",
    re.IGNORECASE,
)


def splits_note(name: str, paths: Iterable[str], declared: Mapping[str, str]) -> list[str]:
    """Return a list of one note if the input `name` mixes splits such as train and test, else [].

    `declared` maps some of the `paths` to the splits that the dataset's README gives them. The
    splits of the other files are guessed from their paths.
    """
    paths = list(paths)
    start = len(common_folder(paths))
    examples: dict[str, str] = {}
    for path in paths:
        found = _NAMED.search(path[start:])
        if split := declared.get(path) or (found and found[0].lower()):
            examples.setdefault(split, path)
    if len(examples) < 2:
        return []
    splits = sorted(examples)
    one = next((split for split in splits if split.startswith("train")), splits[0])
    return [
        f"{name}: read the splits {first_few(splits, 8)} as one table. To take one, name only its "
        f"files, such as {_files_like(examples[one], one, start, paths)}"
    ]


def _files_like(path: str, split: str, start: int, paths: Iterable[str]) -> str:
    """Return a folder, glob or file name that the user could pass to read only one dataset split.

    `path` is one file of the split named `split`, and `paths` holds all the input's files. `start`
    is the length of the folder prefix that all those files share.
    """
    at = path.lower().find(split, start)
    if at >= 0 and "/" in path[at:]:
        return path[: path.index("/", at) + 1]
    stem = path[: at + len(split) + 1]
    return f"'{stem}*'" if at >= 0 and sum(p.startswith(stem) for p in paths) > 1 else path
