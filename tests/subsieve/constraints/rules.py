"""The constraints, written out literally, and seeded sets of them."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np


def quotas(labels, k, shares):
    """Each value's least and most."""
    has = Counter(labels)
    if not isinstance(shares, str):
        return {value: shares.get(value, (0, math.inf)) for value in has}
    k, fair, open_values = min(k, len(labels)), {}, set(has)
    while open_values:
        weights = {v: has[v] if shares == "data" else 1 for v in open_values}
        level = Fraction(k - sum(fair.values()), sum(weights.values()))
        small = {v for v in open_values if has[v] <= level * weights[v]}
        fair |= {v: has[v] for v in small} or {v: level * weights[v] for v in open_values}
        open_values -= fair.keys()
    return {value: (math.floor(share), math.ceil(share)) for value, share in fair.items()}


def cosines(x):
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    unit = x / np.where(norms > 0, norms, 1)
    return unit @ unit.T


@dataclass
class Rules:
    k: Any
    options: dict
    costs: Any
    labels: Any
    similar: Any
    initial: tuple = ()

    def hold(self, picks, with_least=True):
        picks, options = list(picks), self.options
        if len(picks) > (self.k or math.inf) or len({*picks, *self.initial}) < len(picks) + len(
            self.initial
        ):
            return False
        if self.costs[picks].sum() > options.get("budget", math.inf) + 1e-9:
            return False
        if "max_similarity" in options:
            pairs = self.similar[np.ix_(picks, [*picks, *self.initial])].copy()
            pairs[range(len(picks)), range(len(picks))] = -np.inf
            if (pairs > options["max_similarity"] + 1e-6).any():
                return False
        if "balance" not in options:
            return True
        counts, free = Counter(self.labels[picks]), np.delete(self.labels, list(self.initial))
        limits = quotas(free.tolist(), self.k, options.get("shares", "equal"))
        return all(low * with_least <= counts[v] <= high for v, (low, high) in limits.items())


def draw(rng, n, similar):
    """At least one constraint, and a k where one is needed."""
    costs = rng.lognormal(size=n).round(1) * (rng.random(n) < 0.9)
    labels, options = rng.choice(["a", "b", "c"], n, p=[0.6, 0.3, 0.1]), {}
    budget, balance, apart = (rng.integers(1, 8) >> np.arange(3)) & 1
    k = int(rng.integers(2, 6))
    if budget:
        options |= {"budget": float(rng.uniform(1.5, 5)), "cost_column": "cost"}
        k = k if balance or rng.random() < 0.5 else None
    if balance:
        table = {str(labels[0]): (1, 2), "b" if labels[0] == "a" else "a": (0, 1)}
        options |= {"balance": "label", "shares": ["equal", "data", table][rng.integers(3)]}
    if apart:
        off = similar[np.triu_indices(n, 1)]
        options["max_similarity"] = float(np.quantile(off, rng.uniform(0.7, 0.95)) * (1 - 1e-4))
    return Rules(k, options, costs, labels, similar, (0,) * (rng.random() < 0.25))
