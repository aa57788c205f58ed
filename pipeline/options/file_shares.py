"""Matches the files that `--shares` names to the input's files, for `--balance _file`.

A row's `_file` is its file's path as the input spells it, such as "data/chat.jsonl". The table of
shares may spell it "./data/chat.jsonl", or give only its end, as in "chat.jsonl".
"""

import dataclasses
import os
from collections.abc import Mapping, Sequence

from subsieve.beam.sources.file_shards import FileShard
from subsieve.columns.constraint_columns import QUOTA_LABEL
from subsieve.columns.schema import FILE_COLUMN
from subsieve.columns.several_columns import SEPARATOR
from subsieve.errors import InputError, option, suggest
from subsieve.plan.job import Job
from subsieve.readers.core.listing import canonical_path


def with_shares_of_files(job: Job, shards: Sequence[FileShard], paths: Sequence[str]) -> Job:
    """Return the job with each file in its table of shares spelled as in `paths`, the input's."""
    constraints = job.search.constraints
    if not shards or not isinstance(constraints.shares, Mapping):
        return job
    balanced = list(dict(shards[0].extractor.limiting)[QUOTA_LABEL].wanted())
    # A stored column `_file`, as in earlier picks, names other files than the input's.
    if FILE_COLUMN not in balanced or FILE_COLUMN in shards[0].piece.names:
        return job
    place, shares = balanced.index(FILE_COLUMN), {}
    for label, limits in constraints.shares.items():
        values = label.split(SEPARATOR) if len(balanced) > 1 else [label]
        if len(values) == len(balanced):  # otherwise a quoted value holds the separator
            values[place] = _input_path(values[place], paths)
        if (spelled := SEPARATOR.join(values)) in shares:
            raise InputError(f"{option('shares')} lists {spelled!r} twice")
        shares[spelled] = limits
    return job.with_search(constraints=dataclasses.replace(constraints, shares=shares))


def _input_path(named: str, paths: Sequence[str]) -> str:
    """Return the one of `paths` that the user means by `named`, or raise InputError."""
    if named in paths:
        return named
    found = [path for path in paths if canonical_path(path) == canonical_path(named)]
    found = found or [path for path in paths if path.endswith(("/" + named, os.sep + named))]
    if len(found) > 1:
        raise InputError(
            f"{option('shares')} names {named!r}, which could be {found[0]!r} or {found[1]!r}"
        )
    if not found:
        raise InputError(
            f"{option('shares')} names {named!r}, which is not an input file; "
            f"{suggest(named, paths)}"
        )
    return found[0]
