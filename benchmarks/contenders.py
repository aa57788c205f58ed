"""The other ways to pick k rows. Run as a script, so that the peers' own Python can run it:

python contenders.py NAME OBJECTIVE K INPUT.parquet PICKS.npy

Similarity is the dot product, and feature-based takes square roots.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow.parquet as pq

Array = npt.NDArray[Any]


def read(path: Any) -> Array:
    column = pq.read_table(path)["vector"].combine_chunks()
    return np.asarray(column.flatten()).reshape(len(column), -1)


def similarities(x: Array) -> Array:
    """With a copy, numpy calls gemm, which is no slower than syrk and its mirroring."""
    return np.asarray(x @ x.T.copy())


def apricot(objective: str, k: int, x: Array) -> Any:
    """For each objective, the fastest of the exact optimizers naive, lazy and two-stage."""
    import apricot

    if objective == "feature-based":
        return apricot.FeatureBasedSelection(k, optimizer="lazy").fit(x).ranking
    if objective == "graph-cut":
        selector = apricot.GraphCutSelection(k, "precomputed", optimizer="naive")
    else:
        selector = apricot.FacilityLocationSelection(k, "precomputed", optimizer="lazy")
    return selector.fit(similarities(x)).ranking


def apricot_streaming(objective: str, k: int, x: Array) -> Any:
    """It takes no precomputed matrix, so on similarities it optimizes its own squared cosine."""
    import apricot

    if objective == "feature-based":
        selector = apricot.FeatureBasedSelection(k)
    else:
        cut = objective == "graph-cut"
        kind = apricot.GraphCutSelection if cut else apricot.FacilityLocationSelection
        selector = kind(k, "cosine", random_state=0)
    for start in range(0, len(x), 10_000):
        selector.partial_fit(x[start : start + 10_000].astype(np.float64))
    return selector.ranking


def submodlib(objective: str, k: int, x: Array) -> Any:
    import submodlib

    if objective == "graph-cut":
        function = submodlib.GraphCutFunction(len(x), "dense", 1.0, ggsijs=similarities(x))
    elif objective == "facility-location":
        function = submodlib.FacilityLocationFunction(len(x), "dense", False, sijs=similarities(x))
    else:  # it scales each feature to [0, 1] first, which changes little for pixels
        from submodlib_cpp import FeatureBased

        function = submodlib.FeatureBasedFunction(
            len(x), x, x.shape[1], sparse=False, mode=FeatureBased.squareRoot
        )
    return [row for row, _ in function.maximize(k, "LazyGreedy", show_progress=False)]


class _Gains:
    """Each objective's gains in numpy, in its cheapest form."""

    def __init__(self, objective: str, x: Array) -> None:
        self.objective = objective
        self.rows = similarities(x) if objective == "facility-location" else x
        self.state = np.zeros(self.rows.shape[1], np.float32)
        if objective == "graph-cut":
            self.singles = x @ x.sum(axis=0, dtype=np.float64).astype(np.float32) - np.vecdot(x, x)

    def of(self, index: Any) -> Array:
        rows = self.rows[index]
        if self.objective == "graph-cut":
            return np.asarray(self.singles[index] - 2 * (rows @ self.state))
        if self.objective == "facility-location":
            return np.asarray((np.maximum(rows, self.state) - self.state).sum(axis=1))
        return np.asarray((np.sqrt(rows + self.state) - np.sqrt(self.state)).sum(axis=1))

    def of_all(self) -> Array:
        step = len(self.rows) if self.objective == "graph-cut" else 2**17 // len(self.state) + 1
        return np.concatenate([self.of(slice(i, i + step)) for i in range(0, len(self.rows), step)])

    def add(self, row: int) -> None:
        merge = np.maximum if self.objective == "facility-location" else np.add
        self.state = merge(self.state, self.rows[row])


def plain_greedy(objective: str, k: int, x: Array) -> Any:
    """All gains, at every step."""
    gains, picks = _Gains(objective, x), []
    for _ in range(k):
        current = gains.of_all()
        current[picks] = -np.inf
        picks.append(int(current.argmax()))
        gains.add(picks[-1])
    return picks


def tuned_greedy(objective: str, k: int, x: Array) -> Any:
    """The same picks, recomputing only the highest old gains, a cache-sized batch at a time."""
    gains, picks = _Gains(objective, x), []
    bounds, batch = gains.of_all().astype(np.float64), max(2**17 // len(gains.state), 16)
    while len(picks) < k:
        best, best_gain = -1, -np.inf
        order = np.argsort(-bounds)[: len(x) - len(picks)]
        for start in range(0, len(order), batch):
            rows = order[start : start + batch]
            if bounds[rows[0]] <= best_gain:
                break
            bounds[rows] = fresh = gains.of(rows)
            if fresh.max() > best_gain:
                best, best_gain = int(rows[fresh.argmax()]), fresh.max()
        picks.append(best)
        gains.add(best)
        bounds[best] = -np.inf
    return picks


def random_rows(objective: str, k: int, x: Array) -> Any:
    return np.random.default_rng(0).choice(len(x), k, replace=False)


CONTENDERS: dict[str, Callable[[str, int, Array], Any]] = {
    "apricot": apricot,
    "apricot partial_fit": apricot_streaming,
    "submodlib": submodlib,
    "plain numpy greedy": plain_greedy,
    "tuned numpy greedy": tuned_greedy,
    "random rows": random_rows,
}

if __name__ == "__main__":
    name, goal, count, source, target = sys.argv[1:]
    picked = CONTENDERS[name](goal, int(count), read(source))
    if not len(picked):
        sys.exit("picked no rows")
    np.save(target, np.asarray(picked, np.int64))
