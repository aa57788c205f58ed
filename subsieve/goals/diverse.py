"""Defines `--goal diverse`, which picks rows that are far apart, to find edge cases."""

from collections.abc import Mapping
from typing import Any

from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.goals.base import Goal
from subsieve.objectives.dispersion import Dispersion
from subsieve.objectives.log_det import LogDet


class DiverseGoal(Goal):
    """Spreads the picks out, so that no row of the input is far from all of them."""

    name = "diverse"
    purpose = "no row is far from a pick, and none is a copy"
    objective = Dispersion

    @classmethod
    def objective_name(cls, options: Mapping[str, Any]) -> str:
        """Return "dispersion", or "log-det" if the similarity is not based on a distance.

        Dispersion measures distances between feature vectors, so it cannot use the Tanimoto
        similarity or a precomputed matrix.
        """
        by_distance = options.get("similarity") not in ("tanimoto", *PRECOMPUTED)
        return Dispersion.name if by_distance else LogDet.name
