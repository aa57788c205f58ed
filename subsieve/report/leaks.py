"""Counts the leaks, and writes the report's field "leaks" and the warnings about them.

A leak is an input row that was dropped because it matches the test set (`--against`).
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from subsieve.base.wording import count
from subsieve.errors import InputError
from subsieve.report.audit import DropAudit
from subsieve.report.fields import Report
from subsieve.report.near_misses import NearMisses

MISSED = "contained_leaks"  # the code of the warning that test items are left inside some rows


class LeakCheck(NamedTuple):
    """How the input was compared with the test set.

    Attributes:
        match: The way of comparing, as --against-match spells it.
        limit: The threshold.
        files: The name and the number of rows of each file of the test set.
    """

    match: str
    limit: float
    files: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Leaks:
    """Counts of the leaks: the input rows dropped for matching the test set (`--against`).

    Each block of rows gives one instance, and the instances can be merged in any order.

    Attributes:
        check: How the rows were compared, or None if none were.
        by_file: How many rows are leaks, by the number of the test file that they match best.
        clean: How many rows were compared and are not leaks.
        missed: How many of the clean rows contain a test item, if whole rows were compared.
        trivial: How many leaks match only a test item of one or two words.
        uncompared: How many rows could not be compared, because their features differ in kind or
            length from the test set's. That is harmless only if the run discards them as unusable.
        mismatch: The message of the error that is raised if the run uses such unchecked rows.
        audit: Example pairs and counts for the HTML report.
        near_misses: A sample of the rows that were almost leaks, for a warning.
    """

    check: LeakCheck | None = None
    by_file: Counter[int] = field(default_factory=Counter)
    clean: int = 0
    missed: int = 0
    trivial: int = 0
    uncompared: int = 0
    mismatch: str = ""
    audit: DropAudit = field(default_factory=DropAudit)
    near_misses: NearMisses = field(default_factory=NearMisses)

    def merge(self, other: "Leaks") -> "Leaks":
        """Add up two blocks' counts of the rows that did and did not match the test set."""
        return Leaks(
            self.check or other.check,
            self.by_file + other.by_file,
            self.clean + other.clean,
            self.missed + other.missed,
            self.trivial + other.trivial,
            self.uncompared + other.uncompared,
            max(self.mismatch, other.mismatch),
            self.audit.merge(other.audit),
            self.near_misses.merge(other.near_misses),
        )

    def added_to(self, report: Report) -> Report:
        """Return `report` with the field "leaks", and with any warnings about the leaks.

        The number of leaks is also added to the total in the field "rows".

        Raises:
            InputError: Some valid input rows could not be compared with the test set, for example
                because their vectors have a different length.
        """
        # `report` describes the selection from the rows that were not dropped. If it counts more
        # rows than were found to be clean, then some rows were used without being compared.
        if report["rows"] > self.clean:
            raise InputError(self.mismatch)
        if self.check is None:
            return report
        files = enumerate(self.check.files)
        leaks = {
            "match": self.check.match,
            "max_similarity": self.check.limit,
            "dropped": self.by_file.total(),
            "against": sum(rows for _, rows in self.check.files),
            "files": [
                {"file": name, "rows": rows, "dropped": self.by_file[number]}
                for number, (name, rows) in files
            ],
            "missed": self.missed,
        }
        return report | {
            "rows": report["rows"] + self.by_file.total(),
            "leaks": leaks,
            "warnings": [
                *report["warnings"],
                *about_missed({"leaks": leaks}),
                *self._about_trivial(),
                *self.near_misses.warnings(leaks=True),
            ],
        }

    def _about_trivial(self) -> Iterator[dict[str, str]]:
        """Yield a warning if some leaks match only a very short item."""
        if self.trivial:
            message = (
                f"{self.trivial:,} of the leaks matched only a test item of one or two "
                "words, such as a short answer or a label. If those are not leaks, leave their "
                "column out of --against-text."
            )
            yield {"code": "short_items", "message": message}


def about_missed(report: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    """Yield a warning if the report's field "leaks" says that test items are left in some rows."""
    if missed := (report.get("leaks") or {}).get("missed"):
        message = (
            f"A test item from --against is still inside {count(missed, 'row')}, because only rows "
            "that match as a whole were dropped. To drop every row that contains an item, add "
            "--against-match contained."
        )
        yield {"code": MISSED, "message": message}


def add_up_leaks(a: Mapping[str, Any], b: Mapping[str, Any]) -> dict[str, Any]:
    """Return the report's field "leaks" for two groups of rows together, given that of each."""
    files = [
        {**first, "dropped": first["dropped"] + second["dropped"]}
        for first, second in zip(a["files"], b["files"], strict=True)
    ]
    return {**a, "files": files, **{name: a[name] + b[name] for name in ("dropped", "missed")}}
