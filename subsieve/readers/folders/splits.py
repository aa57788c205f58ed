"""Notices that files are of several splits of a dataset, such as train and test."""

import re
from collections.abc import Iterable, Mapping

from subsieve.readers.core.listing import common_folder
from subsieve.readers.folders.companions import some

_WORDS = "train(?:ing)?|test(?:ing|s)?|valid(?:ation)?|val|dev|eval(?:uation)?|hold_?out"
# A folder or a file with such a word in its name, or the name that Hugging Face gives a shard.
_NAMED = re.compile(
    rf"(?<![a-z])(?:({_WORDS})(?:[-_ ]?(?:set|data))?(?:[-_](?:mis)?matched|_[a-z]\w*(?=-\d+-of-))?"
    r"(?![a-z]))|(?<![^/])(?!data-|part-)\w+(?=-\d{5}-of-\d)",
    re.IGNORECASE,
)


def splits_note(name: str, paths: Iterable[str], declared: Mapping[str, str]) -> list[str]:
    """Return a note if the input `name` has several splits. Its card has `declared` some files'."""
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
        f"{name}: read the splits {some(splits, 8)} as one table. To take one, name only its "
        f"files, such as {_files_like(examples[one], one, start, paths)}"
    ]


def _files_like(path: str, split: str, start: int, paths: Iterable[str]) -> str:
    """Return the split's folder, a glob of its shards, or else its file."""
    at = path.lower().find(split, start)
    if at >= 0 and "/" in path[at:]:
        return path[: path.index("/", at) + 1]
    stem = path[: at + len(split) + 1]
    return f"'{stem}*'" if at >= 0 and sum(p.startswith(stem) for p in paths) > 1 else path
