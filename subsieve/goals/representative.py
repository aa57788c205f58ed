"""Defines `--goal representative`, which picks rows so that every row is close to a picked row."""

from subsieve.goals.base import Goal
from subsieve.objectives.facility_location import FacilityLocation


class RepresentativeGoal(Goal):
    """The preset `--goal representative`: picks rows so that every row is close to some pick.

    Each pick gets a weight, which is the number of input rows that have it as their nearest pick.
    """

    name = "representative"
    purpose = "every row is near a pick"
    objective = FacilityLocation
    gives_weights = True
