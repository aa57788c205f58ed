"""Defines `Split`, the result of `subsieve.split`: the part of every row, and a report."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.errors import suggest


class Split:
    """The parts that `subsieve.split` divided some rows into.

    `split["train"]` gives the rows of one part, in the input's order and in the input's own type.
    If the input was files, that is an Arrow table with the columns `_part`, `_file` and `_row`
    added. Printing a split gives the same summary and warnings as the command.

    Attributes:
        parts: An array with the name of each row's part, in the input's order. Folds are named
            "0", "1" and so on.
        names: The names of the parts, in the order in which they were asked for.
        report: A dict with the same fields as the command's JSON report.

    Example:
        >>> from subsieve import split
        >>> result = split({"age": [20, 21, 22, 70, 71, 72]}, folds=3)
        >>> [(len(train), len(test)) for train, test in result.folds()]
        [(4, 2), (4, 2), (4, 2)]
    """

    def __init__(
        self,
        indexes: Array,
        report: dict[str, Any],
        rows_of: Callable[[str, Array], Any],
        shown: Mapping[tuple[str | None, int], pa.Table],
    ) -> None:
        # `indexes` holds the index of each row's part. `rows_of` returns the rows of a part, given
        # its name and its row numbers. `shown` holds the rows that the report's page shows.
        self.report, self.names = report, tuple(part["name"] for part in report["parts"])
        self._indexes, self._rows_of, self._shown = indexes, rows_of, shown

    @functools.cached_property
    def parts(self) -> Array:
        return np.array(self.names, object)[self._indexes]

    def __getitem__(self, name: str | int) -> Any:
        if str(name) not in self.names:
            raise KeyError(f"there is no part {name!r}: {suggest(str(name), self.names)}")
        return self._rows_of(
            str(name), np.flatnonzero(self._indexes == self.names.index(str(name)))
        )

    def __iter__(self) -> Iterator[str]:
        """Yield the name of each part, as a dict would."""
        return iter(self.names)

    def folds(self) -> Iterator[tuple[Array, Array]]:
        """Yield (training row numbers, test row numbers), with each part in turn as the test set.

        Pass the result to scikit-learn, as in `cross_val_score(model, X, y, cv=split.folds())`.
        """
        for index in range(len(self.names)):
            yield np.flatnonzero(self._indexes != index), np.flatnonzero(self._indexes == index)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report to `path`: as a web page if the name ends in .html, and else as JSON."""
        from subsieve.command.output.publishing import Outputs
        from subsieve.command.output.reports import encode_any_report

        with Outputs() as outputs:
            name = os.fspath(path)
            outputs.write(name, encode_any_report(name, self.report, self._html))

    def __repr__(self) -> str:
        from subsieve.present.split_summary import summarize_split

        return "\n".join(summarize_split(self.report))

    def _repr_html_(self) -> str:
        return self._html(top_only=True)

    def _html(self, top_only: bool = False) -> str:
        from subsieve.present.html.split_page import render_split

        return render_split(self.report, self._shown, top_only)
