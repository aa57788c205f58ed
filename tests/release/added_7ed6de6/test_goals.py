"""The goals `sample`, `training` and `distinct`, and the options that came with them."""

import numpy as np
import pytest

import subsieve as ss
from tests.release.added_0cd46ed.promised import (
    COSTS,
    LABELS,
    SCORES,
    TABLE,
    cosines,
    letters,
    squares,
)
from tests.release.added_7ed6de6.promised import (
    ASSIGNMENT_COLUMNS,
    CLASSES,
    DEFAULTS,
    MISLABELLED,
    NOISY_CLASSES,
    POINTS,
    TEXT_SCORES,
    TEXTS,
    WORDS,
    assert_fields,
    jaccard,
    keep_in_order,
    mean_error,
)
from tests.release.promised import X, cosine

COS = cosines(X)
WEIGHTS = np.arange(40) % 4 / 2
PLAIN = dict(zip("abcdef", POINTS.T, strict=True))


def test_the_defaults_and_the_fields():
    picked = ss.select(X, 4, "facility-location")
    report = picked.report
    assert_fields(report)
    assert report["parameters"].items() >= DEFAULTS.items() and picked.assignments is None
    assert report["fit"] is report["training"] is report["leaks"] is None
    assert report["weights_are_estimates"] is False and report["columns"]["image"] is None


def test_a_sample_has_the_means_and_the_shares_of_all_rows():
    picked = ss.select(PLAIN | {"kind": np.array(list("xyz"))[CLASSES]}, "15%", goal="sample")
    assert_fields(picked.report)
    assert len(picked) == 30 and picked.weights is None
    assert picked.report["parameters"]["objective"] == "herding"
    fit = picked.report["fit"]
    shares = np.bincount(CLASSES[picked.indices], minlength=3) / 30
    assert fit["mean"] == pytest.approx(mean_error(POINTS, picked.indices), abs=1e-5)
    assert fit["share"] == pytest.approx(np.abs(shares - [0.6, 0.3, 0.1]).max(), abs=1e-5)
    # A random sample of 30 rows would have a mean error of about 0.13.
    assert fit["mean"] < 0.06 and fit["share"] < 0.05


def test_herding_is_a_class_and_a_name():
    assert "Herding" in ss.__all__
    assert ss.Herding() == ss.Herding(similarity="rbf", vector=None, columns=None)
    by_class, by_name = (
        ss.select(POINTS, 30, objective, exactly_k=True) for objective in (ss.Herding(), "herding")
    )
    assert by_class.indices.tolist() == by_name.indices.tolist()
    assert mean_error(POINTS, by_class.indices) < 0.06


def test_a_sample_follows_the_weight_column():
    weights = np.array([1, 2, 6])[CLASSES]  # With these weights, the classes are equally large.
    picked = ss.select(PLAIN, 30, goal="sample", weight_column=weights)
    assert np.abs(np.bincount(CLASSES[picked.indices]) - 10).max() <= 1
    error = mean_error(POINTS, picked.indices, weights)
    assert picked.report["fit"]["mean"] == pytest.approx(error, abs=1e-5)


def test_training_covers_each_class_and_leaves_out_wrong_labels():
    picked = ss.select(PLAIN, 20, goal="training", label=NOISY_CLASSES, assignments=True)
    report, assigned = picked.report, picked.assignments
    assert_fields(report)
    assert assigned.column_names[:6] == [*ASSIGNMENT_COLUMNS, "_trust"]
    trust = assigned["_trust"].to_numpy()
    assert trust.min() >= 0 and trust.max() <= 1
    assert np.flatnonzero(trust < 0.25).tolist() == MISLABELLED
    assert len(picked) == 20 and not set(picked.indices) & set(MISLABELLED)
    counts = np.bincount(NOISY_CLASSES[picked.indices])
    assert np.abs(counts - (1 + 17 * np.bincount(NOISY_CLASSES) / 200)).max() < 1
    assert (report["training"]["label"], report["training"]["doubted"]) == ("(label)", 3)
    accuracy = report["training"]["accuracy"]
    assert accuracy.keys() >= {"rows", "picks", "random", "all"}
    assert accuracy["rows"] == 200 and 0.95 <= accuracy["picks"] <= 197 / 200
    assert report["parameters"]["shares"] == "each" and report["nearest"] is None
    assert report["parameters"]["features"] == list("abcdef")


def test_the_formula_of_class_cover():
    picked = ss.select(
        POINTS, 9, "class-cover", label=NOISY_CLASSES, similarity="rbf", assignments=True
    )
    gamma = 1 / POINTS.var(axis=0).sum()
    s = np.exp(-gamma * squares(POINTS)) * (NOISY_CLASSES[:, None] == NOISY_CLASSES)
    trust = picked.assignments["_trust"].to_numpy()
    assert picked.value == pytest.approx(trust @ s[picked.indices].max(axis=0), rel=1e-4)


def test_balance_gives_training_equal_classes():
    table = PLAIN | {"class": CLASSES}
    picked = ss.select(table, 12, goal="training", label="class", balance="class")
    assert np.bincount(CLASSES[picked.indices]).tolist() == [4, 4, 4]


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, None),
        ({"max_similarity": 0.95}, None),
        ({"score_column": TEXT_SCORES}, np.argsort(TEXT_SCORES)[::-1]),
        ({"score_column": TEXT_SCORES, "lower_is_better": True}, np.argsort(TEXT_SCORES)),
    ],
)
def test_distinct_texts_go_by_their_words(options, order):
    picked = ss.select(TEXTS, goal="distinct", assignments=True, **options)
    limit = options.get("max_similarity", 0.8)
    kept = keep_in_order(WORDS, limit, order)
    assert_fields(picked.report)
    assert picked.indices.tolist() == kept and picked.value == len(kept)
    expected = {"match": "words", "max_similarity": limit, "dropped": 12 - len(kept), "among": 12}
    assert picked.report["duplicates"].items() >= (expected | {"proved": True, "chance": 1}).items()
    assigned = picked.assignments.to_pydict()
    assert assigned["_status"] == ["picked" if row in kept else "duplicate" for row in range(12)]
    assert assigned["_match_row"] == [kept[rank] for rank in WORDS[kept].argmax(axis=0)]
    assert assigned["_distance"] == pytest.approx(1 - WORDS[kept].max(axis=0), abs=1e-6)


def test_distinct_vectors_go_by_meaning():
    picked = ss.select({"v": X.tolist()}, goal="distinct")
    assert picked.indices.tolist() == keep_in_order(COS, 0.95)
    duplicates = picked.report["duplicates"]
    assert (duplicates["match"], duplicates["max_similarity"]) == ("meaning", 0.95)


def test_distinct_records_go_by_equal_cells_without_the_id():
    names = ["café", " cafe\u0301 ", "Café", "café", "", None]
    table = {"id": list(range(6)), "name": names, "size": [1, 1, 1, 2, 3, 3]}
    picked = ss.select(table, goal="distinct")
    assert picked.indices.tolist() == [0, 2, 3, 4]
    duplicates = picked.report["duplicates"]
    assert (duplicates["match"], duplicates["max_similarity"]) == ("exact", 1)


def test_the_words_of_records_are_runs_of_three_characters():
    names = ["lindqvist", "okafor", "lindquist"]
    options = {"match": "words", "max_similarity": 0.3, "assignments": True}
    picked = ss.select({"name": names}, goal="distinct", **options)
    first, _, last = ({name[i : i + 3] for i in range(len(name) - 2)} for name in names)
    assert picked.assignments["_match_row"].to_pylist() == [0, 1, 0]
    assert picked.assignments["_distance"][2].as_py() == pytest.approx(1 - jaccard(first, last))


def test_distinct_adds_only_what_the_initial_rows_lack():
    picked = ss.select(TEXTS[4:], goal="distinct", initial=TEXTS[:4], assignments=True)
    assert picked.rows == TEXTS[4:8]
    assert picked.assignments["_match_file"].to_pylist() == [None] * 4 + ["initial"] * 4
    assert picked.assignments["_match_row"].to_pylist()[4:] == [1, 2, 3, 0]


def test_match_keeps_the_picks_of_another_goal_apart():
    picked = ss.select(TEXTS, 12, goal="representative", embedder=letters, match="words")
    assert len(picked) == 8 and picked.report["parameters"]["match"] == "words"
    assert np.triu(WORDS[np.ix_(picked.indices, picked.indices)], 1).max() <= 0.8


def test_against_alone_drops_only_the_leaks():
    picked = ss.select(TEXTS, against=[TEXTS[5], TEXTS[0]], assignments=True)
    assert picked.indices.tolist() == [1, 2, 3, 4, 6, 7, 8, 9, 10]
    leaks = {"match": "words", "max_similarity": 0.8, "dropped": 3, "against": 2}
    assert picked.report["leaks"].items() >= leaks.items() and picked.report["rows"] == 12
    rows = picked.assignments.take([0, 5, 11]).to_pydict()
    assert rows["_status"] == ["leak"] * 3 and rows["_match_file"] == ["against"] * 3
    assert rows["_match_row"] == [1, 0, 1] and rows["_match_rank"] == [None] * 3
    assert rows["_distance"] == pytest.approx([0, 0, 1 - WORDS[0, 11]], abs=1e-6)


def test_leaks_count_in_no_objective_and_no_weight():
    clean = cosines(POINTS, POINTS[:3]).max(axis=1) <= 0.95
    picked = ss.select(POINTS, 5, goal="representative", against=POINTS[:3])
    assert clean[picked.indices].all() and picked.weights.sum() == clean.sum()
    assert picked.report["leaks"]["dropped"] == 200 - clean.sum()
    value = cosine(POINTS)[picked.indices].max(axis=0)[clean].sum()
    assert picked.value == pytest.approx(value, rel=1e-5)


def test_assignments_name_the_nearest_pick():
    picked = ss.select(X, 4, "facility-location", weights=True, assignments=True)
    assigned, nearest = picked.assignments.to_pydict(), COS[picked.indices].argmax(axis=0)
    assert list(assigned)[:5] == ASSIGNMENT_COLUMNS and assigned["_match_file"] == [None] * 40
    statuses = ["picked" if row in picked.indices else "represented" for row in range(40)]
    assert assigned["_status"] == statuses
    assert assigned["_match_row"] == picked.indices[nearest].tolist()
    assert assigned["_match_rank"] == (nearest + 1).tolist()
    assert assigned["_distance"] == pytest.approx(1 - COS[picked.indices].max(axis=0), abs=1e-5)
    assert np.bincount(nearest).tolist() == picked.weights.tolist()


def test_a_weight_column_counts_in_the_value_and_in_the_weights():
    picked = ss.select(
        {"v": X, "w": WEIGHTS}, 4, "facility-location", weight_column="w", weights=True
    )
    s = cosine(X)[picked.indices]
    assert picked.value == pytest.approx(WEIGHTS @ s.max(axis=0), rel=1e-5)
    assert picked.weights == pytest.approx(np.bincount(s.argmax(axis=0), WEIGHTS))
    assert picked.report["parameters"]["weight_column"] == "w"


def test_lower_is_better():
    options = {"goal": "best", "score_column": SCORES, "radius": 1e-4}
    picked = ss.select(X, 3, lower_is_better=True, **options)
    assert picked.indices.tolist() == np.argsort(SCORES)[:3].tolist()
    worth = (SCORES.max() - SCORES) / np.ptp(SCORES)
    assert picked.value == pytest.approx(worth[picked.indices].sum(), rel=1e-5)
    assert ss.DistinctUtility(score_column="s") == ss.DistinctUtility(
        score_column="s", lower_is_better=False, by_cost=False
    )


def test_best_fills_a_budget_with_high_scores_and_not_with_cheap_rows():
    table = {"v": np.eye(12), "score": [1, 0.9] + [0.5] * 9 + [0], "cost": [5, 5] + [1] * 10}
    picked = ss.select(table, goal="best", score_column="score", budget=10, cost_column="cost")
    assert sorted(picked.indices) == [0, 1]
    assert "by_cost=True" in picked.report["parameters"]["objective"]


def test_shares_each_gives_every_value_a_row():
    labels = np.array(["common"] * 38 + ["rare", "rarer"])
    picked = ss.select(X, 5, "facility-location", balance=labels, shares="each")
    assert set(labels[picked.indices]) == {"common", "rare", "rarer"}


@pytest.mark.parametrize(
    ("shares", "budgets"),
    [
        ("equal", [8, 8, 8]),
        ("data", [24 * COSTS[value == LABELS].sum() / COSTS.sum() for value in "abc"]),
        ({"a": 0.5, "b": 0.25, "c": 0.25}, [12, 6, 6]),
    ],
)
def test_shares_of_a_budget(shares, budgets):
    limits = {"budget": 24, "cost_column": "cost", "balance": "label", "shares": shares}
    picked = ss.select(TABLE, None, "facility-location", vector="v", balance_by="cost", **limits)
    groups = sorted(picked.report["balance"]["groups"], key=lambda group: group["value"])
    spent = [COSTS[picked.indices][LABELS[picked.indices] == value].sum() for value in "abc"]
    assert picked.report["parameters"]["balance_by"] == "cost"
    assert [group["spent"] for group in groups] == spent and sum(spent) > 12
    assert all(group["spent"] <= group["budget"] for group in groups)
    assert [group["budget"] for group in groups] == pytest.approx(budgets)


@pytest.mark.parametrize(
    "options",
    [
        {"goal": "distinct", "k": 3},
        {"goal": "distinct", "match": "sound"},
        {"goal": "training", "k": 3},
        {"goal": "training", "k": 3, "label": "label", "one_pass": True},
        {"goal": "sample", "budget": 9, "cost_column": "cost"},
        {"goal": "diverse", "k": 3, "weight_column": "cost"},
        {"goal": "representative", "k": 3, "one_pass": True, "assignments": True},
    ],
)
def test_refusals_are_input_errors(options):
    with pytest.raises(ss.InputError):
        ss.select(TABLE, vector="v", **options)
