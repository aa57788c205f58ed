"""A few random rows, drawn along with the scales, to which an objective's traits are fitted."""

from collections.abc import Callable
from dataclasses import dataclass

from subsieve.base.rows import Rows
from subsieve.features.probe import Probe
from subsieve.geometry.traits import Traits

SKETCH = "sketch"  # its name among the scales


@dataclass(frozen=True)
class Sketch:
    """Merging is associative and commutative."""

    probe: Probe

    def merge(self, other: "Sketch") -> "Sketch":
        return Sketch(self.probe.merge(other.probe))

    def traits(self, fit: Callable[[Rows], Traits]) -> Traits:
        """`fit` gets the rows as extracted, once."""
        if "_traits" not in vars(self):
            vars(self)["_traits"] = fit(self.probe.rows)
        fitted: Traits = vars(self)["_traits"]
        return fitted
