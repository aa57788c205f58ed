"""Ways to pick k rows that stand for unit rows in memory. It prints the seconds that one takes:

python representatives.py NAME K INPUT.npy PICKS.npy [SEED]
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]

_seed = 1234  # faiss's default


def k_means(x: Array, k: int) -> Any:
    """faiss's spherical k-means, 10 iterations, and then the row nearest each centre."""
    import faiss

    means = faiss.Kmeans(
        x.shape[1], k, niter=10, spherical=True, min_points_per_centroid=1, seed=_seed
    )
    means.train(x)
    return faiss.knn(means.centroids, x, 1, faiss.METRIC_INNER_PRODUCT)[1][:, 0]


def plain_k_means(x: Array, k: int) -> Any:
    """The same by Euclidean distance, with 25 iterations, for rows of any length."""
    import faiss

    means = faiss.Kmeans(x.shape[1], k, niter=25, min_points_per_centroid=1, seed=_seed)
    means.train(x)
    return faiss.knn(means.centroids, x, 1)[1][:, 0]


def faster_pam(x: Array, k: int) -> Any:
    import kmedoids

    distances = x @ -x.T.copy()
    distances += 1
    return kmedoids.fasterpam(distances, k, random_state=0).medoids


def ours(x: Array, k: int, **options: Any) -> Any:
    import subsieve

    return subsieve.select(x, k, "facility-location", **options).indices


WAYS: dict[str, Callable[[Array, int], Any]] = {
    "k-means": k_means,
    "plain k-means": plain_k_means,
    "FasterPAM": faster_pam,
    "subsieve": ours,
    "subsieve, partitions": functools.partial(ours, partitions="auto"),
}

if __name__ == "__main__":
    name, count, source, target, *seeds = sys.argv[1:]
    _seed = int(seeds[0]) if seeds else _seed
    rows = np.load(source)
    WAYS[name](rows[:5000], 10)  # imports, and starts threads
    start = time.perf_counter()
    picked = WAYS[name](rows, int(count))
    print(time.perf_counter() - start)
    np.save(target, np.asarray(picked, np.int64))
