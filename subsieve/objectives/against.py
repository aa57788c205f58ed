"""The rows of --against: a row of the input that matches one of them is a leak."""

import threading
from collections.abc import Callable
from typing import Any

from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import MatchRule, NearestMatches


class AgainstRows:
    """Each process indexes the `rows` once, when it first looks among them."""

    _lock = threading.Lock()

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._finders: dict[MatchRule, Callable[[Any], NearestMatches]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return AgainstRows, (self.rows,)

    def nearest(self, match_rule: MatchRule, x: Any) -> NearestMatches:
        with self._lock:
            if match_rule not in self._finders:
                self._finders[match_rule] = match_rule.finder(match_rule.features(self.rows))
        return self._finders[match_rule](x)
