"""Rows with many copies, against brute force: figures are of the rows as they are.

A row's `kind` says which vector it has. Copies may differ in their label and their cost.
"""

import functools
import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from subsieve import select

K, BUDGET = 48, 80
PARTITIONS = (None, 1, 3, "auto")
LIMITS = {
    "plain": {},
    "budget": {"budget": BUDGET, "cost_column": "cost"},
    "balance": {"balance": "label"},
}


@dataclass
class Table:
    vectors: np.ndarray
    kind: np.ndarray
    label: np.ndarray
    cost: np.ndarray

    def __len__(self):
        return len(self.kind)

    def select(self, k, partitions, **options):
        columns = {"v": self.vectors[self.kind], "label": self.label, "cost": self.cost}
        options |= {"vector": "v", "weights": True, "partitions": partitions}
        return select(columns, k, "facility-location", **options)

    def distances(self, picks):
        """1 − cosine, from each pick to each row."""
        unit = self.vectors / np.linalg.norm(self.vectors, axis=1, keepdims=True)
        return (1 - unit[self.kind[list(picks)]] @ unit.T)[:, self.kind]

    def away(self, picks):
        return self.distances(picks).min(axis=0)

    def value(self, picks):
        return (1 - self.away(picks) / 2).sum()


def drawn(rows, kinds, seed=0, copies_differ=True):
    rng = np.random.default_rng(seed)
    kind = rng.permutation(np.append(np.arange(kinds), rng.integers(kinds, size=rows - kinds)))
    label, cost = np.resize(list("aaaaaaabbc"), rows), rng.integers(1, 4, rows)
    own = np.arange(rows) if copies_differ else kind
    return Table(rng.normal(size=(kinds, 6)), kind, label[own], cost[own].astype(float))


TABLES = {
    "no copies": drawn(480, 480),
    "equal copies": drawn(500, 180, copies_differ=False),
    "differing copies": drawn(500, 80),
    # Only on tables this large does "auto" differ from one partition.
    "large, few kinds": drawn(4500, 200),
    "large, many kinds": drawn(4500, 2200),
}


each_case = pytest.mark.parametrize(
    ("name", "partitions", "limit"),
    [
        (name, partitions, limit)
        for name, partitions, limit in itertools.product(TABLES, PARTITIONS, LIMITS)
        if "large" not in name or partitions == "auto"
    ],
)


@functools.cache
def picked_from(name, partitions, limit):
    return TABLES[name].select(K, partitions, **LIMITS[limit])


def random_picks(table, limit, rng):
    """Rows in a random order, each taken if the limit allows it."""
    order = rng.permutation(len(table))
    if limit == "balance":
        return np.concatenate([order[table.label[order] == label][: K // 3] for label in "abc"])
    picks, left = [], BUDGET if limit == "budget" else np.inf
    for row in order[: 4 * K]:
        if len(picks) < K and table.cost[row] <= left:
            picks.append(row)
            left -= table.cost[row]
    return picks


@functools.cache
def range_of_random_means(name, limit):
    """Four deviations to either side of the mean distance to random picks."""
    table, rng = TABLES[name], np.random.default_rng(1)
    means = [table.away(random_picks(table, limit, rng)).mean() for _ in range(100)]
    return np.mean(means) - 4 * np.std(means), np.mean(means) + 4 * np.std(means)


@each_case
def test_picks_are_distinct_and_obey_the_limits(name, partitions, limit):
    table, picks = TABLES[name], picked_from(name, partitions, limit).indices
    assert len(set(table.kind[picks])) == len(picks)
    if limit == "budget":
        assert table.cost[picks].sum() <= BUDGET and BUDGET // 3 <= len(picks) <= K
    else:
        assert len(picks) == K
    if limit == "balance":
        assert Counter(table.label[picks]) == dict.fromkeys("abc", K // 3)


@each_case
def test_weights_count_every_row(name, partitions, limit):
    table, picked = TABLES[name], picked_from(name, partitions, limit)
    nearest = table.distances(picked.indices).round(12).argmin(axis=0)
    assert picked.weights.tolist() == np.bincount(nearest, minlength=len(picked)).tolist()


@each_case
def test_nearest_and_value_count_every_row(name, partitions, limit):
    table, picked = TABLES[name], picked_from(name, partitions, limit)
    near, away = picked.report["nearest"], table.away(picked.indices)
    if near["sampled"]:
        assert near["mean"] == pytest.approx(away.mean(), abs=4 * away.std() / near["rows"] ** 0.5)
        assert np.quantile(away, 0.95) <= near["max"] <= away.max() + 1e-5
    else:
        assert near["rows"] == len(table)
        assert (near["mean"], near["max"]) == pytest.approx((away.mean(), away.max()), abs=1e-5)
    if picked.report["partitions"] == 1:
        assert picked.value == pytest.approx(table.value(picked.indices), rel=1e-5)
    else:
        assert picked.value <= table.value(picked.indices) * (1 + 1e-5)


@each_case
def test_the_random_baseline_is_that_of_random_rows(name, partitions, limit):
    report = picked_from(name, partitions, limit).report
    low, high = range_of_random_means(name, limit)
    assert low <= report["nearest"]["random_mean"] <= high
    # In the value, a row is served only from its own partition, and so from a little farther.
    slack = 1 if report["partitions"] == 1 else 1.25
    assert low <= 2 * (1 - report["random_value"] / report["rows"]) <= slack * high


@each_case
def test_sieve_value_is_null_just_where_no_sieve_ran(name, partitions, limit):
    report = picked_from(name, partitions, limit).report
    assert (report["sieve_value"] is None) == (not report["sieves"])


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("partitions", PARTITIONS)
def test_random_rows_of_three_kinds_leave_no_distance(partitions, limit):
    """The limits admit about 40 random rows or more, which all but surely hold every kind."""
    report = drawn(300, 3).select(K, partitions, **LIMITS[limit]).report
    assert report["nearest"]["random_mean"] == pytest.approx(0, abs=1e-5)
    assert report["random_value"] == pytest.approx(300, rel=1e-5)


@pytest.mark.parametrize("partitions", PARTITIONS)
def test_the_one_cheap_copy_of_each_kind_is_found(partitions):
    table = drawn(240, 12)
    table.cost[:] = 100
    cheap = [np.flatnonzero(table.kind == kind)[kind % 5] for kind in range(12)]
    table.cost[cheap] = 1
    picked = table.select(None, partitions, budget=12, cost_column="cost")
    assert sorted(picked.indices) == sorted(cheap)
    assert picked.value == pytest.approx(240, rel=1e-5)
    assert picked.weights.tolist() == np.bincount(table.kind)[table.kind[picked.indices]].tolist()


@pytest.mark.parametrize("partitions", PARTITIONS)
def test_picks_repeat_only_as_far_as_a_quota_forces_them(partitions):
    """The rare label has two kinds, which the common one has too, and a quota of four."""
    table = drawn(240, 12)
    table.label[:] = "a"
    for kind in (0, 1):
        table.label[np.flatnonzero(table.kind == kind)[-3:]] = "b"
    picked = table.select(8, partitions, balance="label")
    kinds = table.kind[picked.indices]
    assert Counter(table.label[picked.indices]) == {"a": 4, "b": 4} and len(set(kinds)) == 6
    repeats = [kind in kinds[:rank] for rank, kind in enumerate(kinds)]
    assert (picked.weights == 0).tolist() == repeats and picked.weights.sum() == 240


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("partitions", PARTITIONS)
def test_the_bound_is_above_the_optimum(partitions, limit):
    options = {"budget": {"budget": 4, "cost_column": "cost"}}.get(limit, LIMITS[limit])
    for seed in range(5):
        table = drawn(12, 6, seed)
        table.label[:] = list("abc" * 4)
        sets = [list(s) for size in (1, 2, 3) for s in itertools.combinations(range(12), size)]
        if limit == "budget":
            sets = [own for own in sets if table.cost[own].sum() <= 4]
        if limit == "balance":
            sets = [own for own in sets if sorted(table.label[own]) == list("abc")]
        optimum, picked = max(map(table.value, sets)), table.select(3, partitions, **options)
        assert sorted(picked.indices) in sets
        reached = max(picked.value, picked.report["random_value"])
        assert reached <= min(optimum, picked.upper_bound) * (1 + 1e-5)
        if picked.report["partitions"] == 1:  # else it bounds the partitioned objective
            assert picked.upper_bound >= optimum * (1 - 1e-9)


@pytest.mark.parametrize("partitions", [None, 1])
def test_gains_are_exact_and_fall(partitions):
    for seed in range(80):
        x = np.random.default_rng(seed).integers(3, size=(12, 3)).astype(float)
        options = {"similarity": "dot", "initial": [0], "partitions": partitions, "seed": seed}
        picked = select(x, 5, "facility-location", **options)
        served = np.maximum.accumulate(x[[0, *picked.indices]] @ x.T).sum(axis=1)
        assert picked.gains == pytest.approx(np.diff(served), abs=1e-4)
        assert (np.diff(picked.gains) <= 1e-4).all()


def test_random_rows_obey_a_quota_that_rules_out_a_copy():
    """The label "rare" must be picked, so its copy with the high score never can be."""
    table = {
        "v": np.eye(4)[[0, 0, 1, 2, 3]],
        "label": ["common", "rare", "common", "common", "common"],
        "score": [50.0, 1, 2, 3, 4],
    }
    limits = {"balance": "label", "shares": {"rare": (1, None)}, "max_similarity": 0.8}
    for seed in range(12):
        picked = select(
            table, 3, "utility", redundancy=0, score_column="score", seed=seed, **limits
        )
        assert sorted(picked.indices) == [1, 3, 4]
        assert picked.report["random_value"] <= picked.value == pytest.approx(1 + 3 + 4)
