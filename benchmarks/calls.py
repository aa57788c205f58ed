"""Ways to pick rows in memory, each timed from inside a process of its own.

It runs as a script, so that the peers' Python or another checkout can serve:

python calls.py NAME JSON RESULT.npz

JSON holds the way's keywords, and a value that ends in .npy is loaded. The result holds the
`picks`, the `seconds`, and whatever else the way returns.
"""

import functools
import json
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Result = dict[str, Any]

_WARM_ROWS = 6000  # enough for samples and partitions
_QUICK = 0.1  # seconds: a quicker call on few rows is repeated for a second


def k_means(x: Array, k: int, seed: int = 1234) -> Result:
    """faiss's spherical k-means, 10 iterations, and then the row nearest each centre."""
    import faiss

    means = faiss.Kmeans(
        x.shape[1], k, niter=10, spherical=True, min_points_per_centroid=1, seed=seed
    )
    means.train(x)
    return {"picks": faiss.knn(means.centroids, x, 1, faiss.METRIC_INNER_PRODUCT)[1][:, 0]}


def plain_k_means(x: Array, k: int, seed: int = 1234) -> Result:
    """The same by Euclidean distance, with 25 iterations, for rows of any length."""
    import faiss

    means = faiss.Kmeans(x.shape[1], k, niter=25, min_points_per_centroid=1, seed=seed)
    means.train(x)
    return {"picks": faiss.knn(means.centroids, x, 1)[1][:, 0]}


def super_k_means(x: Array, k: int, seed: int = 42, pruned: bool = True) -> Result:
    """Hierarchical SuperKMeans, and then the row nearest each centre.

    Its pruned assignment is much the faster at a large k, but in 0.2.0 it crashes for some seeds.
    """
    from superkmeans import SuperKMeans

    start = time.perf_counter()
    means = SuperKMeans(k, x.shape[1], hierarchical=True, seed=seed)
    centres = means.train(x)
    training = time.perf_counter() - start
    labels = (means.assign_training_points if pruned else means.assign)(x, centres)
    return {"picks": central_rows(x, centres, labels), "training": training}


def central_rows(x: Array, centres: Array, labels: Array) -> Array:
    """The nearest unit row of each cluster. An empty one takes the nearest row not yet picked."""
    blocks = (slice(start, start + 8192) for start in range(0, len(x), 8192))
    similar = np.concatenate([np.vecdot(x[own], centres[labels[own]]) for own in blocks])
    highest = np.full(len(centres), -np.inf, similar.dtype)
    np.maximum.at(highest, labels, similar)
    picks, central = np.full(len(centres), -1), np.flatnonzero(similar == highest[labels])
    picks[labels[central]] = central
    empty, taken = np.flatnonzero(picks < 0), np.zeros(len(x), np.float32)
    taken[picks[picks >= 0]] = -np.inf
    for block in np.array_split(empty, (len(empty) * len(x) >> 26) + 1):
        for centre, row in zip(block, centres[block] @ x.T, strict=True):
            picks[centre] = (row + taken).argmax()
            taken[picks[centre]] = -np.inf
    return picks


def faster_pam(x: Array, k: int) -> Result:
    import kmedoids

    distances = x @ -x.T.copy()
    distances += 1
    return {"picks": kmedoids.fasterpam(distances, k, random_state=0).medoids}


def mmr(x: Array, scores: Array, k: int) -> Result:
    import pyversity

    return {"picks": pyversity.diversify(x, scores, k, strategy="mmr").indices}


def apricot_costs(x: Array, costs: Array, budget: int) -> Result:
    """It takes its count for the budget, and that may not exceed the number of rows."""
    import apricot

    selector = apricot.FeatureBasedSelection(budget, optimizer="lazy")
    return {"picks": selector.fit(x.astype(np.float64), sample_cost=costs).ranking}


def flqmi(x: Array, like: Array, k: int) -> Result:
    import submodlib

    function = submodlib.FacilityLocationVariantMutualInformationFunction(
        len(x), len(like), query_sijs=(1 + x @ like.T) / 2, queryDiversityEta=1
    )
    return {"picks": [row for row, _ in function.maximize(k, "LazyGreedy", show_progress=False)]}


def semdedup(x: Array, max_similarity: float) -> Result:
    """k-means with a centre for 1,000 rows. A row goes if it is like an earlier one there."""
    import faiss

    means = faiss.Kmeans(x.shape[1], len(x) // 1000, niter=10, spherical=True)
    means.train(x)
    labels, kept = means.index.search(x, 1)[1][:, 0], np.ones(len(x), bool)
    order = np.argsort(labels, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        rows = x[own]
        for start in range(0, len(own), 512):
            above = rows[start : start + 512] @ rows[: start + 512].T > max_similarity
            above[:, start:] &= np.tri(len(above), k=-1, dtype=bool)
            kept[own[start : start + 512]] = ~above.any(axis=1)
    return {"picks": np.flatnonzero(kept)}


def min_hash(x: str) -> Result:
    """rensa's LSH at 0.8, on the shingles of five words of a Parquet file's texts.

    A text goes if a kept one's signature is above that. `loop` is the time inside rensa.
    """
    import pyarrow.parquet as pq
    from rensa import RMinHash, RMinHashLSH

    index, kept, inside = RMinHashLSH(0.8, 128, 16), {}, 0.0
    for row, text in enumerate(pq.read_table(x)["text"].to_pylist()):
        words = text.lower().split()
        shingles = [" ".join(words[i : i + 5]) for i in range(max(len(words) - 4, 1))]
        start, own = time.perf_counter(), RMinHash(128, 0)
        own.update(shingles)
        if not any(own.jaccard(kept[other]) > 0.8 for other in index.query(own)):
            index.insert(row, own)
            kept[row] = own
        inside += time.perf_counter() - start
    return {"picks": list(kept), "loop": inside}


def ours(x: Array, scores: Any = None, costs: Any = None, **options: Any) -> Result:
    import subsieve

    data: Any = x
    if scores is not None:
        data, options["score_column"] = {"x": x, "scores": scores}, "scores"
    if costs is not None:
        data, options["cost_column"] = {"x": x, "costs": costs}, "costs"
    picked = subsieve.select(data, **options)
    return {"picks": picked.indices, "value": picked.value}


WAYS: dict[str, Callable[..., Result]] = {
    "k-means": k_means,
    "plain k-means": plain_k_means,
    "SuperKMeans": super_k_means,
    "FasterPAM": faster_pam,
    "pyversity's MMR": mmr,
    "apricot": apricot_costs,
    "submodlib": flqmi,
    "SemDeDup's method": semdedup,
    "rensa": min_hash,
    "subsieve": ours,
}


def _timed(call: Callable[[], Result]) -> Result:
    start = time.perf_counter()
    return call() | {"seconds": time.perf_counter() - start}


def timed(way: Callable[..., Result], given: dict[str, Any]) -> Result:
    """After calls on the first rows, which import, compile, and start threads."""
    if isinstance(given["x"], str):  # a file, which the way reads by itself
        return _timed(functools.partial(way, **given))
    first = {name: own[:_WARM_ROWS] if np.ndim(own) else own for name, own in given.items()}
    for most in (10, _WARM_ROWS // 10):
        way(**first | {name: min(given[name], most) for name in given.keys() & {"k", "budget"}})
    call = functools.partial(way, **given)
    result = _timed(call)
    if result["seconds"] < _QUICK and len(given["x"]) <= _WARM_ROWS:
        count = int(1 / result["seconds"])
        result["seconds"] = statistics.median(_timed(call)["seconds"] for _ in range(count))
    return result


if __name__ == "__main__":
    name, arguments, target = sys.argv[1:]
    loaded = {
        key: np.load(value) if str(value).endswith(".npy") else value
        for key, value in json.loads(arguments).items()
    }
    np.savez(target, **timed(WAYS[name], loaded))
