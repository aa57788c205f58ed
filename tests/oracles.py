"""Slow, literal versions of the mathematics, which share no code with the product."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import subsieve as ss
from subsieve.goals.representative.objective import ScoredCover
from subsieve.goals.sample.moment_features import MomentFeatures
from subsieve.goals.training.objective import ClassCover


def similarities(x, name, gamma=None):
    if name == "dot":
        return x @ x.T
    if name == "rbf":
        gamma = gamma or 1 / x.var(axis=0).sum()
        return np.exp(-gamma * ((x[:, None] - x[None]) ** 2).sum(axis=2))
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    unit = x / np.where(norms > 0, norms, 1)
    return (1 + unit @ unit.T) / 2


def subsets(items, most=None):
    items = list(items)
    sizes = range((len(items) if most is None else min(most, len(items))) + 1)
    return (list(subset) for size in sizes for subset in itertools.combinations(items, size))


def optimum(f, n, k):
    return max(f(subset) for subset in subsets(range(n), k))


def extension(f, x):
    """F(x) by enumeration, for x as a dict of weights."""
    total = 0.0
    for subset in subsets(x):
        total += f(subset) * math.prod(x[u] if u in subset else 1 - x[u] for u in x)
    return total


def derivative(f, x, u):
    return extension(f, {**x, u: 1.0}) - extension(f, {**x, u: 0.0})


def plain_greedy(f, n, k):
    picks = []
    while len(picks) < min(k, n):
        best = max((u for u in range(n) if u not in picks), key=lambda u: f([*picks, u]))
        if f([*picks, best]) < f(picks):
            break
        picks.append(best)
    return picks


def algorithm_1(partial, order, k, p, c, tau):
    """The paper's pseudocode. `partial(x, u)` is the derivative; x comes back as a dict."""
    x = {}
    for u in order:
        room = k - math.fsum(x.values())
        if room > 1e-9 and partial(x, u) >= c * tau / k:
            x[u] = min(p, room)
    return x


def algorithm_2(f, partial, order, k, p, c, step):
    """The paper's pseudocode. Returns x by exponent."""

    def guesses(m):
        if m <= 0:
            return []
        near = range(int(math.log(m, 1 + step)) - 3, int(math.log(m * k / c, 1 + step)) + 3)
        return [h for h in near if m / (1 + step) <= (1 + step) ** h <= m * k / c]

    m = f([])
    xs = {h: {} for h in guesses(m)}
    for u in order:
        if m < f([u]):
            m = f([u])
            xs = {h: xs.get(h, {}) for h in guesses(m)}
        for h, x in xs.items():
            room = k - math.fsum(x.values())
            if room > 1e-9 and partial(x, u) >= c * (1 + step) ** h / k:
                x[u] = min(p, room)
    return xs


def graph_cut_partial(s, redundancy):
    totals = s.sum(axis=1)

    def partial(x, u):
        overlap = s[u, list(x)] @ np.array(list(x.values())) if x else 0.0
        return totals[u] - redundancy * (s[u, u] + 2 * overlap)

    return partial


def facility_location_partial(s):
    def partial(x, u):
        levels = np.vstack([s[list(x)], np.zeros(len(s))])
        order = np.argsort(-levels, axis=0, kind="stable")
        weights = np.array([*x.values(), 1.0])[order]
        unbeaten = np.vstack([np.ones(len(s)), np.cumprod(1 - weights, axis=0)[:-1]])
        excess = np.maximum(s[u] - np.take_along_axis(levels, order, axis=0), 0)
        return float((weights * unbeaten * excess).sum())

    return partial


@dataclass
class Instance:
    """Data for `select`, an objective, and the same f on lists of row numbers."""

    data: Any
    objective: Any
    f: Any
    n: int
    like: Any = None


def features(rng, n, d=4, signed=False):
    x = rng.normal(size=(n, d)) if signed else rng.random((n, d)) * (rng.random((n, d)) < 0.7)
    return (x * rng.lognormal(size=(n, 1), sigma=0.5)).astype(np.float32).astype(np.float64)


def _pairwise(kind, formula, similarity="cosine", sparse=False, **options):
    def make(rng, n):
        x = features(rng, n, signed=similarity != "dot")
        s = similarities(x, similarity)
        objective = kind(similarity=similarity, **options)
        return Instance(sp.csr_array(x) if sparse else x, objective, lambda S: formula(s, S), n)

    return make


def graph_cut(s, S, redundancy=1.0):
    return s[S].sum() - redundancy * s[np.ix_(S, S)].sum()


def facility_location(s, S, redundancy=0.0):
    return s[S].max(axis=0, initial=0).sum() - redundancy / len(s) * s[np.ix_(S, S)].sum()


def saturated(s, S, share=0.25):
    return np.minimum(s[S].sum(axis=0), share * s.sum(axis=0)).sum()


def log_det(s, S, sigma=0.7):
    return np.linalg.slogdet(np.eye(len(S)) + s[np.ix_(S, S)] / sigma**2)[1]


CONCAVE = {"sqrt": np.sqrt, "log1p": np.log1p, "saturate": lambda z: z / (1 + z)}


def _feature_based(concave, sparse=False):
    def make(rng, n):
        x = (features(rng, n) * [1e-3, 1, 1, 50]).astype(np.float32).astype(np.float64)
        data, objective = sp.csr_array(x) if sparse else x, ss.FeatureBased(concave=concave)
        return Instance(data, objective, lambda S: CONCAVE[concave](x[S].sum(axis=0)).sum(), n)

    return make


def _utility(rng, n):
    x, score = features(rng, n, signed=True), rng.normal(1, 1, n)
    s = similarities(x, "cosine")

    def f(S):
        return score[S].sum() - 0.5 * np.triu(s[np.ix_(S, S)], 1).sum()

    return Instance(
        {"x": x, "score": score}, ss.Utility(score_column="score", redundancy=0.5), f, n
    )


def _apart(scored, similarity, sparse=False):
    def make(rng, n):
        x, score = features(rng, n, signed=True), rng.normal(5, 3, n)
        y = x / np.linalg.norm(x, axis=1, keepdims=True) if similarity == "cosine" else x
        close = (1 - ((y[:, None] - y) ** 2).sum(axis=2) / 1.5**2).clip(min=0)
        worth = (score - score.min()) / (np.ptp(score) or 1) if scored and n > 1 else np.ones(n)

        def f(S):
            return worth[S].sum() - (2 if scored else 1) * np.triu(close[np.ix_(S, S)], 1).sum()

        options = {"similarity": similarity, "radius": 1.5}
        if scored:
            objective = ss.DistinctUtility(score_column="score", redundancy=2, **options)
            return Instance({"x": x, "score": score}, objective, f, n)
        return Instance(sp.csr_array(x) if sparse else x, ss.Dispersion(**options), f, n)

    return make


def _targeted(rng, n):
    x = features(rng, n + 3, signed=True)
    s = similarities(x, "cosine")[:n, n:]

    def f(S):
        return s[S].max(axis=0, initial=0).sum() + 0.5 * s[S].max(axis=1).sum()

    return Instance(x[:n], ss.Targeted(eta=0.5), f, n, like=x[n:])


def _coverage(rng, n):
    items = [[f"w{i}" for i in rng.integers(12, size=rng.integers(6))] for _ in range(n)]
    weights = {f"w{i}": float(rng.random() * 3) for i in range(8)}

    def f(S):
        return sum(weights.get(item, 1) for item in {item for u in S for item in items[u]})

    return Instance({"tags": items}, ss.Coverage(items="tags", item_weights=weights), f, n)


def _network(kind, directed):
    def make(rng, n):
        w = (rng.random((n, n)) < 0.35) * rng.integers(1, 9, (n, n)).astype(float)
        data = sp.csr_array(w)
        w = w * (1 - np.eye(n))
        w = w if directed else np.maximum(w, w.T)

        def f(S):
            reached = np.delete(w[S].sum(axis=0), S)
            return (reached if kind is ss.MaxCut else np.sqrt(reached)).sum()

        return Instance(data, kind(directed=directed), f, n)

    return make


def _mixture(rng, n):
    a, b = features(rng, n, signed=True), features(rng, n)
    s = similarities(a, "cosine")
    objective = 0.5 * ss.GraphCut(vector="a") + 2 * ss.FeatureBased(vector="b")

    def f(S):
        return 0.5 * graph_cut(s, S) + 2 * np.sqrt(b[S].sum(axis=0)).sum()

    return Instance({"a": a, "b": b}, objective, f, n)


def _network_mixture(rng, n):
    state = rng.bit_generator.state
    cut = _network(ss.MaxCut, True)(rng, n)
    rng.bit_generator.state = state
    revenue = _network(ss.Revenue, True)(rng, n)
    objective = cut.objective + 3 * revenue.objective
    return Instance(cut.data, objective, lambda S: cut.f(S) + 3 * revenue.f(S), n)


def _own_function(rng, n):
    x = features(rng, n)
    objective = ss.SetFunction(
        lambda rows: np.sqrt(rows.sum()) + 1, nonnegative=True, monotone=True
    )
    return Instance(x, objective, lambda S: np.sqrt(x[S].sum()) + 1, n)


class Parabola(ss.SetFunction):
    """z·(top − z) + 2 for the summed weight z: not monotone, and not 0 on the empty set."""

    nonnegative = True

    def __init__(self, top):
        self.top = top

    def value(self, rows):
        z = np.asarray(rows["w"]).sum()
        return z * (self.top - z) + 2

    def multilinear(self, rows, x):
        w = np.asarray(rows["w"])
        return self.top * (w @ x) - (w @ x) ** 2 - w**2 @ (x * (1 - x)) + 2


def _own_closed_form(rng, n):
    w = rng.lognormal(size=n)
    top = w.sum()
    return Instance({"w": w}, Parabola(top), lambda S: w[S].sum() * (top - w[S].sum()) + 2, n)


def herding(rng, n, k=3):
    """Its f depends on k, so it is not among the INSTANCES, which serve any k."""
    x = features(rng, n, signed=True)
    traits = MomentFeatures.of(x, 0)(x).astype(np.float64)
    c = (np.linalg.norm(traits, axis=1).max() + np.linalg.norm(traits.mean(axis=0))) ** 2 + 1
    s = c + (traits - traits.mean(axis=0)) @ (traits - traits.mean(axis=0)).T
    assert s.min() >= 0
    return Instance(x, ss.Herding(), lambda S: 2 * k / n * graph_cut(s, S, n / 2 / k), n)


_given = functools.partial
INSTANCES = {
    "graph-cut": _pairwise(ss.GraphCut, graph_cut),
    "graph-cut dot": _pairwise(ss.GraphCut, graph_cut, "dot"),
    "graph-cut rbf": _pairwise(ss.GraphCut, graph_cut, "rbf"),
    "graph-cut sparse": _pairwise(ss.GraphCut, graph_cut, sparse=True),
    "graph-cut mild": _pairwise(ss.GraphCut, _given(graph_cut, redundancy=0.5), redundancy=0.5),
    "graph-cut harsh": _pairwise(ss.GraphCut, _given(graph_cut, redundancy=2), redundancy=2),
    "facility-location": _pairwise(ss.FacilityLocation, facility_location),
    "facility-location dot": _pairwise(ss.FacilityLocation, facility_location, "dot", sparse=True),
    "facility-location rbf": _pairwise(ss.FacilityLocation, facility_location, "rbf", sparse=True),
    "facility-location redundant": _pairwise(
        ss.FacilityLocation, _given(facility_location, redundancy=1), redundancy=1
    ),
    "saturated-coverage": _pairwise(ss.SaturatedCoverage, saturated, saturation=0.25),
    "saturated-coverage rbf": _pairwise(ss.SaturatedCoverage, saturated, "rbf", saturation=0.25),
    "log-det": _pairwise(ss.LogDet, log_det, sigma=0.7),
    "log-det rbf": _pairwise(ss.LogDet, log_det, "rbf", sparse=True, sigma=0.7),
    "feature-based": _feature_based("sqrt"),
    "feature-based log1p": _feature_based("log1p", sparse=True),
    "feature-based saturate": _feature_based("saturate"),
    "utility": _utility,
    "distinct-utility": _apart(True, "cosine"),
    "dispersion": _apart(False, "rbf"),
    "dispersion sparse": _apart(False, "cosine", sparse=True),
    "targeted": _targeted,
    "coverage": _coverage,
    "max-cut": _network(ss.MaxCut, False),
    "max-cut directed": _network(ss.MaxCut, True),
    "revenue": _network(ss.Revenue, False),
    "revenue directed": _network(ss.Revenue, True),
    "mixture": _mixture,
    "mixture of networks": _network_mixture,
    "own function": _own_function,
    "own closed form": _own_closed_form,
}


def instance(name, seed, n=7):
    made = INSTANCES[name](np.random.default_rng(seed), n)
    remembered = functools.cache(lambda members, f=made.f: float(f(sorted(members))))
    made.f = lambda S: remembered(frozenset(map(int, S)))
    return made


def class_cover(rng, n):
    """Its quotas depend on k, so it is not among the INSTANCES. So few labels are all trusted."""
    x, labels = features(rng, n, signed=True), np.arange(n) % 2
    s = np.exp(-((x[:, None] - x) ** 2).sum(axis=2) / x.var(axis=0).sum())
    s *= labels[:, None] == labels
    objective = ClassCover(label="y")
    return Instance({"x": x, "y": labels}, objective, lambda S: facility_location(s, S), n)


def scored_cover(rng, n, k=3, weight=2):
    """Its f depends on k, so it is not among the INSTANCES."""
    x, scores = features(rng, n, signed=True), rng.normal(size=n)
    s = similarities(x, "cosine")
    first = np.unique(x, axis=0, return_index=True)[1]  # copies count as one row
    distance = np.mean(
        [
            1 - s[list(drawn), v].max()
            for v in first
            for drawn in itertools.combinations(first[first != v], k)
        ]
    )
    ranks = np.argsort(np.argsort(scores)) / (n - 1)
    served = (s - weight * distance * (1 - ranks)[:, None]).clip(min=0)
    objective = ScoredCover(score_column="s", score_weight=weight)
    return Instance(
        {"x": x, "s": scores}, objective, lambda S: served[S].max(axis=0, initial=0).sum(), n
    )
