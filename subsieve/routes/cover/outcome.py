"""Describes what the rows of `--cover` have covered, as a field of the report and as warnings."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from subsieve.base.wording import count, number
from subsieve.columns.covered_cells import CellKind
from subsieve.plan.job import Job
from subsieve.routes.cover.targets import ColumnTargets, Targets

# A warning names this many of the values without a pick, and this many characters of each. The
# values are guesses at what a reader will look at.
_EXAMPLES, _CHARACTERS = 3, 40
_KINDS = {CellKind.LISTS: "lists", CellKind.NUMBERS: "numbers", CellKind.DATES: "dates"}


@dataclass(frozen=True)
class CoverOutcome:
    """The result of set cover on one group of rows.

    Attributes:
        targets: All that had to be covered.
        covered: The numbers of the targets that a chosen row or an initial row covers.
        reachable: The numbers of the targets that some row which may be picked covers.
        coverable: Those of them that are covered if there is no limit but that on similarity.
        picks: How many rows were chosen.
        needed: How many rows it takes to cover all coverable targets.
        needed_cost: The total cost of those rows.
    """

    targets: Targets
    covered: Collection[int]
    reachable: Collection[int]
    coverable: Collection[int]
    picks: int
    needed: int
    needed_cost: float

    def _by_column(self) -> Iterator[tuple[ColumnTargets, range]]:
        """Yield each column with the numbers of its targets."""
        first = 0
        for column in self.targets.columns:
            yield column, range(first, first + column.count)
            first += column.count

    def report(self) -> dict[str, Any]:
        """Return the report's field `cover`."""
        columns = [
            {
                "column": column.name,
                "kind": _KINDS.get(column.kind, "values"),
                "values": len(column.values),
                "extremes": bool(column.extremes),
                "missing": column.missing,
                "wanted": column.count,
                "covered": sum(target in self.covered for target in numbers),
            }
            for column, numbers in self._by_column()
        ]
        return {
            "wanted": self.targets.count,
            "covered": len(self.covered),
            "picks": self.picks,
            "needed": self.needed,
            "columns": columns,
        }

    def warnings(self, job: Job) -> Iterator[dict[str, str]]:
        """Yield a warning for each reason why some values have no pick."""
        if missed := self._missed(lambda t: t in self.coverable):
            yield {"code": "not_covered", "message": f"{missed} {self._advice(job)}"}
        if missed := self._missed(lambda t: t in self.reachable and t not in self.coverable):
            message = (
                f"{missed} The rows that were tried for them are too like another pick or an "
                "initial row: raise --max-similarity, or compare the covered columns too."
            )
            yield {"code": "too_alike_to_cover", "message": message}
        if missed := self._missed(lambda t: t not in self.reachable):
            message = (
                f"{missed} Their rows have the same features as an initial row, so they cannot be "
                "picked. Give --id-column to tell such rows apart."
            )
            yield {"code": "not_coverable", "message": message}

    def _missed(self, among: Callable[[int], bool]) -> str | None:
        """Return a sentence on the targets without a pick for which `among` is true, if any."""
        names = [
            name
            for column, numbers in self._by_column()
            for name in sorted(
                _name(column, target - numbers.start)
                for target in numbers
                if target not in self.covered and among(target)
            )
        ]
        if not names:
            return None
        return (
            f"--cover found no pick for {len(names):,} of {count(self.targets.count, 'value')}"
            f"{', such as' if len(names) > _EXAMPLES else ':'} {', '.join(names[:_EXAMPLES])}."
        )

    def _advice(self, job: Job) -> str:
        """Return a sentence on which limit to raise, so that every value gets a pick."""
        constraints, rows = job.search.constraints, count(self.needed, "row")
        has_table = isinstance(constraints.shares, Mapping)
        if constraints.budget is None and not has_table:
            return f"To cover them all, raise --k to at least {self.needed:,}."
        limits = {
            "raise --k": job.search.has_k,
            "raise --budget": constraints.budget is not None,
            "loosen --shares": has_table,
        }
        cost = f" at a cost of {number(self.needed_cost, 7)}" * (constraints.budget is not None)
        advice = " or ".join(text for text, applies in limits.items() if applies)
        return f"Covering them all takes {rows}{cost}: {advice}."


def _name(column: ColumnTargets, place: int) -> str:
    """Return words for one of a column's targets, such as "'ANC' in dest"."""
    if place < len(column.values):
        return f"{column.values[place].as_py()[:_CHARACTERS]!r} in {column.name}"
    place -= len(column.values)
    if place >= len(column.extremes):
        return f"a missing {column.name}"
    ends = ("earliest", "latest") if column.kind == CellKind.DATES else ("least", "greatest")
    return f"the {ends[place]} {column.name}"
