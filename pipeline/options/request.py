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
    """A selection from files as the user asked for it, on the command line or in Python.

    Attributes:
        inputs: The input's files, globs or folders.
        k, objective: As for `subsieve.select`.
        options: The other options that the user set, apart from `assignments`. Two of them take a
            table, `item_weights` and `shares`, and may hold the path of its file.
        reading: How to parse the input files.
        sides: The files of any extra tables, by the name of their option. For example, "initial"
            gives rows that were chosen before this run, and "against" gives a test set.
        group_by: The column whose values each get a selection of their own.
        assignments: The path to write what became of every input row to.
        bad_rows: The path to write bad rows to. Without one, a bad row stops the run.
        scoring: Whether the job picks nothing and only evaluates a given subset, as `subsieve
            score` does.
        reads_first_rows: Whether only the start of the input is read, and only once, as
            `subsieve check` does. The input may then be a pipe.
        draws_page: Whether the run also gathers the map, charts and example rows of the HTML page.
        quiet: Whether to show no progress bar and print no messages.
    """

    inputs: Sequence[str]
    k: KLike = None
    objective: ObjectiveLike = None
    options: Mapping[str, Any] = field(default_factory=dict)
    reading: ReadOptions = field(default_factory=ReadOptions)
    sides: Mapping[str, Sequence[str]] = field(default_factory=dict)
    group_by: str | None = None
    assignments: str | None = None
    bad_rows: str | None = None
    scoring: bool = False
    reads_first_rows: bool = False
    draws_page: bool = False
    quiet: bool = False

    def say(self, line: str) -> None:
        """Print a line for the user on stderr, unless the request is quiet."""
        if not self.quiet:
            print(line, file=sys.stderr, flush=True)
