"""The general objectives, by name. `goals.registry.all_objectives` adds those of the goals."""

from subsieve.objectives.base import Objective
from subsieve.objectives.coverage import Coverage
from subsieve.objectives.dispersion import Dispersion
from subsieve.objectives.distinct_utility import DistinctUtility
from subsieve.objectives.facility_location import FacilityLocation
from subsieve.objectives.feature_based import FeatureBased
from subsieve.objectives.graph_cut import GraphCut
from subsieve.objectives.log_det import LogDet
from subsieve.objectives.max_cut import MaxCut
from subsieve.objectives.revenue import Revenue
from subsieve.objectives.saturated_coverage import SaturatedCoverage
from subsieve.objectives.targeted import Targeted
from subsieve.objectives.utility import Utility

OBJECTIVES: dict[str, type[Objective]] = {
    kind.name: kind
    for kind in (
        GraphCut,
        FacilityLocation,
        FeatureBased,
        Utility,
        Coverage,
        SaturatedCoverage,
        LogDet,
        Dispersion,
        DistinctUtility,
        Targeted,
        MaxCut,
        Revenue,
    )
}
