"""From the rows of a precomputed matrix to the similarity."""

from collections.abc import Sequence

import numpy as np

from subsieve.base.rows import Rows
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.facility_location import FacilityLocation
from subsieve.objectives.log_det import LogDet
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.plan.job import Job


def precomputed(job: Job, rows: Rows, extractor: Extractor, names: Sequence[str]) -> Precomputed:
    """`rows` are all of the matrix's, in order. `names` are the input's columns, in order."""
    field, objective, x = dict(extractor.fields)["x"], job.objective, rows["x"]
    assert isinstance(field, Vectors) and isinstance(objective, SimilarityObjective)
    if field.columns:
        places = {name: place for place, name in enumerate(names)}
        x = x[:, np.argsort([places[name] for name in field.columns])]
    kernel = Precomputed.of(x, objective.similarity == "precomputed-distance")
    if kernel.symmetric:
        kernel = kernel.evened()
    elif not (
        job.deduplicates or (isinstance(objective, FacilityLocation) and not objective.redundancy)
    ):
        raise InputError(
            f"{objective.name} needs a symmetric matrix: average it with its transpose, or use "
            "facility-location"
        )
    if isinstance(objective, LogDet) and not kernel.is_semi_definite():
        raise InputError(
            "log-det needs a positive semi-definite matrix of similarities, which this is not: "
            "use facility-location or graph-cut"
        )
    return kernel
