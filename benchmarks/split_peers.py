"""The peers of the suite `splits`. This is a script, so that they can run in their own Python:

python split_peers.py stratified_group_k_fold|twinning INPUT.npz OUTPUT.npz SEED

The output holds each row's part, and the seconds that the call took.
"""

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def stratified_group_k_fold(arrays: Mapping[str, Any], seed: int) -> Callable[[], Any]:
    from sklearn.model_selection import StratifiedGroupKFold

    labels, groups = arrays["labels"], arrays["groups"]

    def call() -> Any:
        parts = np.empty(len(labels), np.int64)
        folds = StratifiedGroupKFold(5, shuffle=True, random_state=seed)
        for fold, (_, test) in enumerate(folds.split(labels, labels, groups)):
            parts[test] = fold
        return parts

    return call


def twinning(arrays: Mapping[str, Any], seed: int) -> Callable[[], Any]:
    from twinning import twin

    x = arrays["x"]
    start = int(np.random.default_rng(seed).integers(len(x)))
    return lambda: np.isin(np.arange(len(x)), twin(x, r=5, u1=start))


if __name__ == "__main__":
    peer, source, target, seed = sys.argv[1:]
    call = globals()[peer](np.load(source), int(seed))
    started = time.perf_counter()
    parts = call()
    np.savez(target, parts=parts, seconds=time.perf_counter() - started)
