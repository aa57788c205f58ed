"""From the rows of a precomputed matrix to the similarity."""

from collections.abc import Sequence

import numpy as np

from subsieve.base.rows import Rows
from subsieve.columns.vectors import Vectors
from subsieve.features.extractor import Extractor
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.plan.job import Job


def precomputed(job: Job, rows: Rows, extractor: Extractor, names: Sequence[str]) -> Precomputed:
    """`rows` are all of the matrix's, in order. `names` are the input's columns, in order."""
    field, task, x = dict(extractor.fields)["x"], job.task, rows["x"]
    assert isinstance(field, Vectors) and isinstance(task, SimilarityTask)
    if field.columns:
        places = {name: place for place, name in enumerate(names)}
        x = x[:, np.argsort([places[name] for name in field.columns])]
    kernel = Precomputed.of(x, task.similarity == "precomputed-distance")
    if kernel.symmetric:
        kernel = kernel.symmetrized()
    if not job.deduplicates:
        job.objective.check_matrix(kernel)
    return kernel
