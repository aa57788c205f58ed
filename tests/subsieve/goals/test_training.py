"""--goal training."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.goals.training.goal import TrainingGoal

N = 1200
RNG = np.random.default_rng(0)
TRUE = RNG.choice(4, N, p=[0.5, 0.3, 0.15, 0.05])
X = (2.5 * np.eye(6)[TRUE] + 0.6 * RNG.normal(size=(N, 6))).astype(np.float32)
WRONG = RNG.random(N) < 0.1
LABELS = np.where(WRONG, (TRUE + RNG.integers(1, 4, N)) % 4, TRUE)
DATA = {"x": X, "y": LABELS}


@pytest.fixture(autouse=True)
def small_model(monkeypatch):
    monkeypatch.setattr("subsieve.goals.training.label_model._LANDMARKS", 96)


def train(data, k, **options):
    return ss.select(data, k, goal="training", label="y", **options)


def codes(picked):
    return [each["code"] for each in picked.report["warnings"]]


@pytest.mark.parametrize("sample", [17, 1])
@pytest.mark.parametrize("partitions", [1, 3])
def test_wrong_labels_are_doubted_and_not_picked(partitions, sample, monkeypatch):
    monkeypatch.setattr(TrainingGoal, "fitting_sample_factor", sample)
    monkeypatch.setattr("subsieve.features.evaluation_sample._ROWS", 600)
    picked = train(DATA, 60, partitions=partitions, assignments=True)
    trust, own = np.asarray(picked.assignments["_trust"]), picked.report["training"]
    assert own["doubted"] == np.count_nonzero(trust < 0.25)
    assert np.mean(trust[WRONG] < 0.25) > 0.8 and np.mean(trust[~WRONG] < 0.25) < 0.05
    assert WRONG[picked.indices].sum() <= 1
    assert own["accuracy"]["picks"] > own["accuracy"]["random"] and not codes(picked)
    assert picked.report["parameters"]["features"] == ["x"]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_value_and_the_matches_are_within_classes(form):
    picked = train({"x": form(X), "y": LABELS}, 30, assignments=True)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    squares = ((unit[:, None] - unit[picked.indices]) ** 2).sum(axis=2)
    squares = np.where(LABELS[:, None] == LABELS[picked.indices], squares, np.inf).min(axis=1)
    value = np.asarray(picked.assignments["_trust"]) @ np.exp(-squares / unit.var(axis=0).sum())
    assert picked.value == pytest.approx(value, rel=1e-4) and picked.upper_bound >= value
    assert np.asarray(picked.assignments["_distance"]) == pytest.approx(squares / 2, abs=1e-5)
    assert (LABELS[np.asarray(picked.assignments["_match_row"])] == LABELS).all()


@pytest.mark.parametrize(("rows", "partitions"), [(1, 1), (1, 4), (9, 1)])
def test_every_class_gets_a_pick_and_then_its_share(rows, partitions):
    x = np.tile(X, (rows, 1)) + 0.1 * np.random.default_rng(1).normal(size=(rows * N, 6))
    labels = np.tile(TRUE, rows).astype(str).astype(object)
    labels[[5, 700]] = "rare", "rarer"
    picked = train({"x": x, "y": labels}, 26, partitions=partitions)
    values, counts = np.unique(labels, return_counts=True)
    own = np.array([np.count_nonzero(labels[picked.indices] == each) for each in values])
    assert own.min() >= 1 and np.abs(own - 1 - 20 * counts / counts.sum()).max() < 1.1


def test_with_fewer_picks_than_classes_it_warns():
    picked = train(DATA, 3, assignments=True)
    assert len(set(LABELS[picked.indices])) == 3 and "classes_left_out" in codes(picked)
    alone = ~np.isin(LABELS, LABELS[picked.indices])
    assert np.isnan(picked.assignments["_distance"].to_numpy()[alone]).all()


def test_labels_that_the_features_do_not_tell_bring_a_warning():
    labels = np.arange(N) % 20 == 0
    own = train({"x": X[:, :2], "y": labels}, "50%").report
    accuracy, warned = own["training"]["accuracy"], [each["code"] for each in own["warnings"]]
    assert accuracy["all"] == pytest.approx(0.95, abs=0.01) and "teaches_no_more" in warned


def test_a_raw_table_and_text():
    table = {"a": 1e3 * X[:, 0], "b": X[:, 1], "c": np.where(X[:, 2] > 1, "u", "v"), "y": TRUE}
    picked = train(table, 40)
    assert picked.report["parameters"]["features"] == ["a", "b", "c"] and len(picked) == 40
    texts = [f"{word} {i}" for word in ("lost card", "late refund") for i in range(20)]
    picked = train({"t": texts, "y": ["card"] * 20 + ["refund"] * 20}, 2, text="t")
    assert sorted(picked.indices // 20) == [0, 1]


def test_initial_rows_other_quotas_and_a_budget():
    first = train(DATA, 20)
    for initial in (first.indices, first.rows):
        more = train(DATA, 20, initial=initial)
        assert not set(more.indices) & set(first.indices) and more.value > first.value
    equal = train(DATA, 40, balance="y")
    assert np.bincount(LABELS[equal.indices]).tolist() == [10] * 4
    costs = 1 + np.arange(N) % 5
    bought = train(DATA | {"cost": costs}, None, budget=90, cost_column="cost")
    assert costs[bought.indices].sum() <= 90 and len(set(LABELS[bought.indices])) == 4


def test_leaks_have_no_trust():
    picked = train(
        DATA, 20, against={"x": X[:5]}, max_similarity=0.9999, match="meaning", assignments=True
    )
    for name in ("_trust", "_suggested_label"):
        assert picked.assignments[name].null_count == picked.report["leaks"]["dropped"] >= 5


def test_many_numbered_classes_are_no_amounts():
    labels = np.concatenate([np.arange(200), np.zeros(N - 200, int)])
    assert len(set(labels[train({"x": X, "y": labels}, 200).indices])) == 200


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (X[:, 0], {}, "look like amounts.*--goal sample"),
        (500 + 7 * RNG.integers(900, size=N), {}, "look like amounts"),
        ([f"row {i}" for i in range(N)], {}, "too many for classes"),
        (np.zeros(N), {}, "one value"),
        ([None, *LABELS[1:]], {}, "row 0.*'y'.*is empty"),
        (X, {"vector": "x"}, "holds lists"),
        (LABELS, {"one_pass": True}, "does not work with"),
        (LABELS, {"max_similarity": 0.9}, "needs match"),
        (LABELS, {"similarity": "dot"}, "takes no similarity"),
    ],
)
def test_refusals(labels, options, message):
    with pytest.raises(ss.InputError, match=message):
        train({"x": X, "y": labels}, 10, **options)


def test_the_label_belongs_to_this_goal():
    with pytest.raises(ss.InputError, match="training needs label"):
        ss.select(DATA, 10, goal="training")
    with pytest.raises(ss.InputError, match="does not apply to dispersion"):
        ss.select(DATA, 10, goal="diverse", label="y")
