"""The rows given with `--against`, such as a test set, and the search for matches among them.

A row of the input that matches one of these rows must not be picked, so `routes.leaks` drops it.
"""

import threading
from collections.abc import Callable
from typing import Any

from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import MatchRule, NearestMatches


class AgainstRows:
    """The rows that the picks must not duplicate (`--against`), usually a test set.

    Each process builds a search index over the rows when it first needs one. Pickling keeps only
    the rows, and leaves the index behind.
    """

    _lock = threading.Lock()

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._finders: dict[MatchRule, Callable[[Any], NearestMatches]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return AgainstRows, (self.rows,)

    def nearest(self, match_rule: MatchRule, x: Any) -> NearestMatches:
        """Return the most similar test row for each input row, and whether the two are duplicates.

        The test rows are the ones given with `--against`, which the picks must not duplicate. `x`
        holds the features of the input rows, as `match_rule.features` returns them.
        """
        with self._lock:
            if match_rule not in self._finders:
                self._finders[match_rule] = match_rule.finder(match_rule.features(self.rows))
        return self._finders[match_rule](x)
