"""A few random rows, drawn along with the scales, to which an objective's traits are fitted."""

from collections.abc import Callable
from dataclasses import dataclass

from subsieve.base.rows import Rows
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.geometry.traits import MomentFeatures

SKETCH = "sketch"  # its name among the scales


@dataclass(frozen=True)
class FittingSample:
    """Merging is associative and commutative."""

    probe: EvaluationSample

    def merge(self, other: "FittingSample") -> "FittingSample":
        return FittingSample(self.probe.merge(other.probe))

    def traits(self, fit: Callable[[Rows], MomentFeatures]) -> MomentFeatures:
        """`fit` gets the rows as extracted, once."""
        if "_traits" not in vars(self):
            vars(self)["_traits"] = fit(self.probe.rows)
        fitted: MomentFeatures = vars(self)["_traits"]
        return fitted
