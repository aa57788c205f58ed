"""`FileRequest` describes what a user asked to do with some files, before any file is opened.

The commands build it from their flags, and `subsieve.select` builds it from its keywords.
`file_job.plan_file_job` then checks it against the files.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from subsieve.plan.options import KLike, ObjectiveLike
from subsieve.readers import ReadOptions


@dataclass(frozen=True)
class FileRequest:
    """The user's arguments for selecting rows from files, before they are validated.

    Attributes:
        inputs: The input's files, globs or folders.
        k: How many rows to pick.
        objective: What the picks should maximize.
        options: The keyword options of `subsieve.select` that have no attribute here.
        reading: How to parse the input files.
        sides: The files of any extra tables, by option name, such as "against" for a test set.
        shown_names: What the outputs call a temporary file that holds such a table, by its path.
        group_by: The column whose values each get a selection of their own.
        assignments: Where to write a table that says whether each input row was picked or dropped.
        bad_rows: Where to write unusable rows. Without this path, such a row stops the run.
        scoring: Whether to evaluate a given subset and pick nothing, as `subsieve score` does.
        reads_first_rows: Whether only the start of the input is read, and only once, as `subsieve
            check` does. The input may then be a pipe.
        draws_page: Whether to also gather the data for the HTML report.
        quiet: Whether to show no progress bar and print no messages.
        splits: Whether to divide all rows into parts. `options` are then those of `subsieve.split`.
    """

    inputs: Sequence[str]
    k: KLike = None
    objective: ObjectiveLike = None
    # The options `item_weights` and `shares` take a table, and may hold the path of its file here.
    options: Mapping[str, Any] = field(default_factory=dict)
    reading: ReadOptions = field(default_factory=ReadOptions)
    sides: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shown_names: Mapping[str, str] = field(default_factory=dict)
    group_by: str | None = None
    assignments: str | None = None
    bad_rows: str | None = None
    scoring: bool = False
    reads_first_rows: bool = False
    draws_page: bool = False
    quiet: bool = False
    splits: bool = False

    def say(self, line: str) -> None:
        """Print a line for the user on stderr, unless the request is quiet."""
        if not self.quiet:
            print(line, file=sys.stderr, flush=True)
