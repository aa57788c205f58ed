"""Ways to pick under limits, in memory. It prints the seconds that one takes:

python limited_peers.py NAME INPUT.npz PICKS.npy
"""

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Given = Mapping[str, Any]


def apricot_costs(given: Given) -> Any:
    """It takes its count for the budget, and that may not exceed the number of rows."""
    import apricot

    selector = apricot.FeatureBasedSelection(int(given["limit"]), optimizer="lazy")
    return selector.fit(given["x"].astype(np.float64), sample_cost=given["costs"]).ranking


def our_costs(given: Given) -> Any:
    import subsieve

    data, budget = {"x": given["x"], "costs": given["costs"]}, float(given["limit"])
    return subsieve.select(data, None, "feature-based", budget=budget, cost_column="costs").indices


def flqmi(given: Given) -> Any:
    import submodlib

    x, like = given["x"], given["like"]
    function = submodlib.FacilityLocationVariantMutualInformationFunction(
        len(x), len(like), query_sijs=(1 + x @ like.T) / 2, queryDiversityEta=1
    )
    picks = function.maximize(int(given["limit"]), "LazyGreedy", show_progress=False)
    return [row for row, _ in picks]


def our_targeted(given: Given) -> Any:
    import subsieve

    return subsieve.select(given["x"], int(given["limit"]), like=given["like"]).indices


def semdedup(given: Given) -> Any:
    """k-means with a centre for 1,000 rows. A row goes if it is like an earlier one there."""
    import faiss

    x = given["x"]
    means = faiss.Kmeans(x.shape[1], len(x) // 1000, niter=10, spherical=True)
    means.train(x)
    labels, kept = means.index.search(x, 1)[1][:, 0], np.ones(len(x), bool)
    order = np.argsort(labels, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        rows = x[own]
        for start in range(0, len(own), 512):
            above = rows[start : start + 512] @ rows[: start + 512].T > given["limit"]
            above[:, start:] &= np.tri(len(above), k=-1, dtype=bool)
            kept[own[start : start + 512]] = ~above.any(axis=1)
    return np.flatnonzero(kept)


def our_duplicates(given: Given) -> Any:
    import subsieve

    return subsieve.select(given["x"], max_similarity=float(given["limit"])).indices


WAYS: dict[str, Callable[[Given], Any]] = {
    "apricot": apricot_costs,
    "subsieve, costs": our_costs,
    "submodlib": flqmi,
    "subsieve, targeted": our_targeted,
    "SemDeDup's method": semdedup,
    "subsieve, duplicates": our_duplicates,
}

if __name__ == "__main__":
    name, source, target = sys.argv[1:]
    whole = dict(np.load(source))
    start = {n: own[:2000] if own.ndim else np.minimum(own, 10) for n, own in whole.items()}
    WAYS[name](start)  # imports, compiles, and starts threads
    began = time.perf_counter()
    picked = WAYS[name](whole)
    print(time.perf_counter() - began)
    np.save(target, np.asarray(picked, np.int64))
