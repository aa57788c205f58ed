"""Exact values and qualities, by code that shares nothing with the product."""

import numpy as np

from benchmarks.contenders import Array, tuned_greedy


def exact_value(objective: str, x: Array, picks: Array) -> float:
    chosen = x[picks].astype(np.float64)
    total = chosen.sum(axis=0)
    if objective == "graph-cut":
        return float(total @ (x.sum(axis=0, dtype=np.float64) - total))
    if objective == "feature-based":
        return float(np.sqrt(total).sum())
    parts = np.array_split(x, len(x) // 5000 + 1)
    return float(sum((chosen @ part.T).max(axis=0).sum() for part in parts))


def mean_cosine(x: Array, picks: Array) -> float:
    """Of each unit row to its nearest pick."""
    best = np.full(len(x), -1.0, np.float32)
    for start in range(0, len(picks), 1024):
        np.maximum(best, (x @ picks[start : start + 1024].T).max(axis=1), out=best)
    return float(best.mean(dtype=np.float64))


class Judge:
    """Scores picks between random rows, at 0, and offline greedy, at 1."""

    def __init__(self, objective: str, x: Array, k: int) -> None:
        self.objective, self.x = objective, x
        rng = np.random.default_rng(1)
        draws = [self.value(rng.choice(len(x), k, replace=False)) for _ in range(10)]
        self.random = float(np.mean(draws))
        self.greedy = self.value(np.array(tuned_greedy(objective, k, x)))

    def value(self, picks: Array) -> float:
        return exact_value(self.objective, self.x, picks)

    def gap_closed(self, value: float) -> float:
        return (value - self.random) / (self.greedy - self.random)
