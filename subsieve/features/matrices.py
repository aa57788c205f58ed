"""Handles an input that is itself an n × n matrix of similarities or distances.

It builds the `Precomputed` kernel, which looks up the similarity of two rows in that matrix.
"""

from collections.abc import Sequence

import numpy as np

from subsieve.base.rows import Rows
from subsieve.columns.vectors import Vectors
from subsieve.features.extractor import Extractor
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.plan.job import Job


def precomputed(job: Job, rows: Rows, extractor: Extractor, names: Sequence[str]) -> Precomputed:
    """Turn an input that is an n-by-n matrix into an object that looks up two rows' similarity.

    Raise InputError if the job's objective cannot use the matrix.

    Args:
        job: The job, whose objective says whether the entries are similarities or distances.
        rows: All rows of the matrix, in order.
        extractor: The reader that produced `rows`, which may have reordered the columns.
        names: The input's column names in their original order.
    """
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
