"""Pick the best k rows of a table, and say how good the pick is. This package needs no Beam.

The names listed here are the public API. The modules behind them may change.
"""

from typing import TYPE_CHECKING

from subsieve.exports import on_demand

if TYPE_CHECKING:
    from subsieve.api import select
    from subsieve.errors import BadRow, InputError
    from subsieve.goals.sample.objective import Herding
    from subsieve.objectives.base import Objective
    from subsieve.objectives.coverage import Coverage
    from subsieve.objectives.custom import SetFunction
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
    from subsieve.selection import Selection
    from subsieve.split_api import split
    from subsieve.split_result import Split
    from subsieve.stream import Stream
else:
    __getattr__ = on_demand(
        "subsieve",
        {
            "BadRow": "errors",
            "Coverage": "objectives.coverage",
            "Dispersion": "objectives.dispersion",
            "DistinctUtility": "objectives.distinct_utility",
            "FacilityLocation": "objectives.facility_location",
            "FeatureBased": "objectives.feature_based",
            "GraphCut": "objectives.graph_cut",
            "Herding": "goals.sample.objective",
            "InputError": "errors",
            "LogDet": "objectives.log_det",
            "MaxCut": "objectives.max_cut",
            "Objective": "objectives.base",
            "Revenue": "objectives.revenue",
            "SaturatedCoverage": "objectives.saturated_coverage",
            "Selection": "selection",
            "SetFunction": "objectives.custom",
            "Split": "split_result",
            "Stream": "stream",
            "Targeted": "objectives.targeted",
            "Utility": "objectives.utility",
            "select": "api",
            "split": "split_api",
        },
    )

__all__ = [
    "BadRow",
    "Coverage",
    "Dispersion",
    "DistinctUtility",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "Herding",
    "InputError",
    "LogDet",
    "MaxCut",
    "Objective",
    "Revenue",
    "SaturatedCoverage",
    "Selection",
    "SetFunction",
    "Split",
    "Stream",
    "Targeted",
    "Utility",
    "select",
    "split",
]
