"""The built-in objectives, by the name that `--objective` takes.

A few more objectives belong to one goal (`--goal`), and live in that goal's package.
`subsieve.goals.registry.all_objectives` lists those as well.
"""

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
