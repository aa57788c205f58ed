"""The goal `representative`: a summary of the data, in which every row has a similar pick."""

from subsieve.goals.base import Goal
from subsieve.objectives.facility_location import FacilityLocation


class RepresentativeGoal(Goal):
    """Picks rows near the middle of each cluster, and weights each by the rows nearest to it."""

    name = "representative"
    purpose = "every row is near a pick"
    objective = FacilityLocation
    gives_weights = True
