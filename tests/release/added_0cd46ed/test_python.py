"""The new names of `subsieve.__all__`, the new options, the goals and the report."""

import numpy as np
import pytest

import subsieve as ss
from tests.release.added_0cd46ed.promised import (
    COSTS,
    DEFAULTS,
    LABELS,
    SCORES,
    TABLE,
    assert_fields,
    cosines,
    letters,
    nearest_counts,
    squares,
    standardized,
)
from tests.release.promised import EDGES, X, cosine

S, COS, SQUARES, DOT = cosine(X), cosines(X), squares(X), X @ X.T
WORTH = (SCORES - SCORES.min()) / np.ptp(SCORES)
LIKE = X[:4] + np.array([1, 0, 0])
ABC = ["a", "b", "c"]
PLAIN = dict(zip(ABC, X.T, strict=True))


def crowding(squared, radius, picks):
    return np.triu((1 - squared[np.ix_(picks, picks)] / radius**2).clip(min=0), 1).sum()


def targeted(s, eta):
    return s.max(axis=0).sum() + eta * s.max(axis=1).sum()


def test_the_names_and_the_defaults_of_the_classes():
    assert set(ss.__all__) >= {"Dispersion", "DistinctUtility", "Targeted"}
    shared = {"similarity": "cosine", "gamma": None, "vector": None, "columns": None}
    assert ss.Dispersion() == ss.Dispersion(radius=None, **shared)
    assert ss.DistinctUtility(score_column="s") == ss.DistinctUtility(
        score_column="s", radius=None, redundancy=10, **shared
    )
    assert ss.Targeted() == ss.Targeted(eta=1, **shared)
    assert ss.Coverage() == ss.Coverage(split=None)


def test_the_defaults_and_the_fields():
    picked = ss.select(X, 4, "facility-location")
    report = picked.report
    assert_fields(report)
    assert report["parameters"].items() >= DEFAULTS.items() and picked.weights is None
    assert report["budget"] is report["balance"] is report["duplicates"] is None
    assert (report["partitions"], report["largest_partition"]) == (1, 40)
    assert report["value_is_estimate"] is False and report["initial_copies"] == 0
    lead, most = (report[name] - report["random_value"] for name in ("value", "upper_bound"))
    assert report["lead_share"] == pytest.approx(lead / most, abs=1e-4)
    near, away = report["nearest"], 1 - COS[picked.indices].max(axis=0)
    assert (near["distance"], near["rows"], near["sampled"]) == ("cosine", 40, False)
    assert (near["mean"], near["max"]) == pytest.approx((away.mean(), away.max()), abs=1e-5)
    assert near["mean"] < near["random_mean"] <= near["random_max"]
    again = ss.Selection(picked.indices, picked.gains, picked.rows, report, weights=np.ones(4))
    assert again.weights.sum() == 4


@pytest.mark.parametrize(
    ("k", "size", "share"), [("10%", 4, 0.1), (0.1, 4, 0.1), ("9%", 4, 0.09), ("0.1%", 1, 0.001)]
)
def test_k_as_a_share(k, size, share):
    report = ss.select(X, k, "facility-location").report
    assert report["size"] == report["parameters"]["k"] == size
    assert report["parameters"]["k_share"] == pytest.approx(share)


FORMULAS = [
    (ss.Dispersion(radius=0.6), {}, lambda p: 6 - crowding(2 - 2 * COS, 0.6, p)),
    ("dispersion", {"similarity": "rbf", "radius": 8}, lambda p: 6 - crowding(SQUARES, 8, p)),
    (
        ss.DistinctUtility(score_column="score", radius=0.5),
        {},
        lambda p: WORTH[p].sum() - 10 * crowding(2 - 2 * COS, 0.5, p),
    ),
    (
        "distinct-utility",
        {"score_column": "score", "similarity": "rbf", "radius": 7, "redundancy": 0.1},
        lambda p: WORTH[p].sum() - 0.1 * crowding(SQUARES, 7, p),
    ),
    (None, {"like": {"v": LIKE}}, lambda p: targeted((1 + cosines(X[p], LIKE)) / 2, 1)),
    (
        ss.Targeted(eta=0.5, similarity="dot"),
        {"like": {"v": LIKE}},
        lambda p: targeted(X[p] @ LIKE.T, 0.5),
    ),
    (
        "targeted",
        {"like": {"v": LIKE}, "eta": 2},
        lambda p: targeted((1 + cosines(X[p], LIKE)) / 2, 2),
    ),
    (
        "facility-location",
        {"similarity": "tanimoto"},
        lambda p: (DOT / (SQUARES + DOT))[p].max(axis=0).sum(),
    ),
    (
        "facility-location",
        {"similarity": "rbf", "gamma": 0.1},
        lambda p: np.exp(-0.1 * SQUARES)[p].max(axis=0).sum(),
    ),
    ("log-det", {"sigma": 2}, lambda p: np.linalg.slogdet(np.eye(6) + S[np.ix_(p, p)] / 4)[1]),
    ("feature-based", {"concave": "log1p"}, lambda p: np.log1p(X[p].sum(axis=0)).sum()),
    (
        "saturated-coverage",
        {"saturation": 0.2},
        lambda p: np.minimum(S[p].sum(axis=0), 0.2 * S.sum(axis=0)).sum(),
    ),
]


@pytest.mark.parametrize(("objective", "options", "formula"), FORMULAS)
def test_formulas_and_the_objectives_options_as_keywords(objective, options, formula):
    picked = ss.select(TABLE, 6, objective, vector="v", exactly_k=True, **options)
    assert len(picked) == 6
    assert picked.value == pytest.approx(formula(picked.indices), rel=1e-4, abs=1e-4)


def test_precomputed_matrices():
    picked = ss.select(S, 3, "facility-location", similarity="precomputed")
    assert picked.value == pytest.approx(S[picked.indices].max(axis=0).sum(), rel=1e-5)
    picked = ss.select(SQUARES, 3, "facility-location", similarity="precomputed-distance")
    nearest = SQUARES[picked.indices].min(axis=0)
    assert picked.value == pytest.approx((SQUARES.max() - nearest).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("split", "value"), [(None, 1), ("words", 1), ("characters", 3), ("pairs", 2)]
)
def test_how_text_is_split_into_items(split, value):
    assert ss.select({"t": ["abc", "a"]}, 1, "coverage", items="t", split=split).value == value


def test_item_weights_and_directed_as_keywords():
    assert (
        ss.select({"t": ["a b", "c"]}, 1, "coverage", items="t", item_weights={"c": 5}).value == 5
    )
    inward = [(target, source) for source, target in EDGES]
    assert ss.select(inward, 1, "max-cut", directed=True).indices.tolist() == [6]


def test_the_goal_representative():
    picked = ss.select(TABLE, 5, goal="representative", vector="v")
    chosen = {"goal": "representative", "partitions": "auto", "exactly_k": True, "weights": True}
    assert picked.report["parameters"].items() >= chosen.items()
    assert "facility-location" in picked.report["parameters"]["goal_flags"]
    assert picked.value == pytest.approx(S[picked.indices].max(axis=0).sum(), rel=1e-5)
    assert picked.weights.tolist() == nearest_counts(1 - COS, picked.indices)


def test_a_goal_compares_plain_columns_by_standardized_distance():
    picked = ss.select(PLAIN, 5, goal="representative")
    near, apart = picked.report["nearest"], np.sqrt(squares(standardized(X)))
    assert near["distance"] == "euclidean"
    assert near["mean"] == pytest.approx(apart[picked.indices].min(axis=0).mean(), rel=1e-4)
    assert picked.weights.tolist() == nearest_counts(apart, picked.indices)
    raw = ss.select(PLAIN, 5, goal="representative", standardize=False)
    assert raw.weights.tolist() == nearest_counts(SQUARES, raw.indices)


def test_the_goal_diverse():
    picked = ss.select({"v": np.repeat(X[:8], 5, axis=0)}, 8, goal="diverse")
    assert sorted(picked.indices // 5) == list(range(8)) and picked.weights is None
    assert picked.report["parameters"]["objective"].startswith("dispersion")
    assert picked.report["parameters"]["radius"] > 0


def test_the_goal_best():
    table = {"v": np.eye(5)[[0, 0, 1, 2, 3, 4]], "score": [9, 8, 7, 6, 2, 1]}
    picked = ss.select(table, 3, goal="best", score_column="score")
    assert picked.indices.tolist() == [0, 2, 3]
    assert picked.value == pytest.approx((8 + 6 + 5) / 8)
    assert picked.report["parameters"]["objective"].startswith("distinct-utility")


def test_weights_without_a_goal_and_initial_copies():
    picked = ss.select(X, 4, weights=True)
    assert picked.weights.tolist() == nearest_counts(1 - COS, picked.indices)
    report = ss.select(np.vstack([X, X[:1], X[:1]]), 4, initial=X[:1]).report
    assert (report["initial_rows"], report["initial_copies"]) == (1, 2)


@pytest.mark.parametrize("k", [None, 3])
def test_a_budget(k):
    picked = ss.select(TABLE, k, "facility-location", vector="v", budget=7, cost_column="cost")
    spent = COSTS[picked.indices].sum()
    assert 0 < spent <= 7 and len(picked) <= (k or 7) and picked.report["parameters"]["k"] == k
    assert picked.report["budget"].items() >= {"column": "cost", "limit": 7, "spent": spent}.items()
    assert picked.value == pytest.approx(S[picked.indices].max(axis=0).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("k", "shares", "counts"),
    [
        (9, None, [3, 3, 3]),
        (18, "equal", [7, 7, 4]),
        (10, "data", [7, 2, 1]),
        (6, {"a": (0, 1), "b": (2, 2), "c": (3, None)}, [1, 2, 3]),
    ],
)
def test_quotas(k, shares, counts):
    options = {"vector": "v", "balance": "label", "shares": shares, "exactly_k": True}
    picked = ss.select(TABLE, k, "facility-location", **options)
    assert [np.count_nonzero(LABELS[picked.indices] == label) for label in "abc"] == counts
    balance = picked.report["balance"]
    groups = sorted((own["value"], own["rows"], own["count"]) for own in balance["groups"])
    assert groups == list(zip("abc", (28, 8, 4), counts, strict=True))
    assert balance["column"] == "label"
    assert all(own.keys() >= {"least", "most"} for own in balance["groups"])


def test_no_two_picks_are_alike():
    picks = ss.select(X, 5, max_similarity=0.95).indices
    assert len(picks) > 1 and np.triu(COS[np.ix_(picks, picks)], 1).max() <= 0.95


@pytest.mark.parametrize("score_column", [None, "score"])
def test_de_duplication(score_column):
    kept = []
    for row in np.argsort(-SCORES, kind="stable") if score_column else range(40):
        kept += [row] * bool((COS[row, kept] <= 0.98).all())
    picked = ss.select(TABLE, vector="v", max_similarity=0.98, score_column=score_column)
    assert picked.indices.tolist() == kept and picked.value == len(kept)
    found = picked.report["duplicates"]
    fields = {"max_similarity": 0.98, "dropped": 40 - len(kept), "among": 40, "proved": True}
    assert found.items() >= fields.items() and found["checked"]


def test_partitions():
    x = np.random.default_rng(0).normal(size=(400, 5))
    for partitions in (1, "auto", 3):
        picked = ss.select(x, "10%", "facility-location", partitions=partitions)
        report, plain = picked.report, cosine(x)[picked.indices].max(axis=0).sum()
        assert len(set(picked.indices)) == 40 and report["parameters"]["partitions"] == partitions
        assert picked.value == pytest.approx(picked.gains.sum(), rel=1e-4)
        assert picked.value <= picked.upper_bound
        if partitions == 3:
            assert report["partitions"] >= 3 and report["largest_partition"] < 400
            assert picked.value <= plain * (1 + 1e-5)
        else:
            assert report["partitions"] == 1 and picked.value == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize("objective", ["utility", "log-det", "dispersion", "distinct-utility"])
def test_the_other_objectives_that_take_partitions(objective):
    rng = np.random.default_rng(0)
    table = {"v": rng.normal(size=(200, 5)), "score": rng.random(200)}
    scored = {"score_column": "score"} if "utility" in objective else {}
    picked = ss.select(table, 10, objective, vector="v", partitions=2, exactly_k=True, **scored)
    assert len(set(picked.indices)) == 10 and picked.report["partitions"] >= 2


def test_categories_and_gaps():
    table = {"a": [None, *X[1:, 0]], "label": LABELS}
    options = {"columns": "a", "categories": "label", "fill_missing": True}
    picked = ss.select(table, 4, "facility-location", similarity="rbf", gamma=0.1, **options)
    x = np.column_stack([[X[1:, 0].mean(), *X[1:, 0]], LABELS[:, None] == ABC])
    expected = np.exp(-0.1 * squares(x))[picked.indices].max(axis=0).sum()
    assert picked.value == pytest.approx(expected, rel=1e-5)
    columns = picked.report["columns"]
    assert (columns["categories"], columns["filled"]) == ({"label": 3}, {"a": 1})


def test_a_goal_decides_on_each_column():
    table = {"id": range(40), "a": [None, *X[1:, 0]], "label": LABELS, "same": [1] * 40}
    columns = ss.select(table, 4, goal="representative").report["columns"]
    assert (columns["categories"], columns["filled"]) == ({"label": 3}, {"a": 1})
    assert columns["left_out"].keys() == {"id", "same"}


@pytest.mark.parametrize("embedder", [letters, f"{letters.__module__}:letters"])
def test_text_with_an_embedder(embedder):
    texts = ["banana", "bandana", "cabana", "fizz", "fuzz", "fizzy"]
    s = cosine(np.array(letters(texts)))
    for data, options in ((texts, {}), ({"t": texts}, {"text": "t"})):
        picked = ss.select(data, 2, "facility-location", embedder=embedder, **options)
        assert picked.value == pytest.approx(s[picked.indices].max(axis=0).sum(), rel=1e-5)
    assert picked.report["columns"]["text"] == "t" and picked.report["columns"]["embedder"]


def test_a_stream_takes_like():
    picked = ss.Stream(3, like=LIKE, eta=0.5).add(X).result()
    expected = targeted((1 + cosines(X[picked.indices], LIKE)) / 2, 0.5)
    assert picked.value == pytest.approx(expected, rel=1e-5)


TWO_KINDS = np.repeat([[1, 0, 0], [0, 1, 0]], [30, 10], axis=0) + X / 100
WARNINGS = {
    "no_better_than_random": ({"v": np.ones((40, 3))}, 3, "facility-location", {}),
    "unrepresentative": (TWO_KINDS, 6, None, {}),
    "swamping_column": ({**PLAIN, "a": 1000 * X[:, 0]}, 3, None, {}),
    "id_column": ({"id": range(40), **PLAIN}, 3, None, {}),
    "unused_text": ({"name": [f"the row {i}" for i in range(40)], **PLAIN}, 3, None, {}),
    "zero_diagonal": (SQUARES, 3, "facility-location", {"similarity": "precomputed"}),
    "copies": ({"v": np.repeat(X[:2], 20, axis=0)}, 5, None, {"goal": "representative"}),
    "far_fewer_than_k": (TABLE, 20, "utility", {"score_column": "score", "vector": "v"}),
}


@pytest.mark.parametrize("code", WARNINGS)
def test_warnings(code):
    *arguments, options = WARNINGS[code]
    found = {w["code"]: w["message"] for w in ss.select(*arguments, **options).report["warnings"]}
    assert found[code]


@pytest.mark.parametrize(
    "options",
    [
        {"goal": "none such"},
        {"goal": "best"},
        {"budget": 5},
        {"balance": "label", "shares": {"c": (5, None)}},
        {"budget": 5, "cost_column": "cost", "exactly_k": True},
    ],
)
def test_what_cannot_be_done_is_an_input_error(options):
    with pytest.raises(ss.InputError):
        ss.select(TABLE, 6, vector="v", **options)
