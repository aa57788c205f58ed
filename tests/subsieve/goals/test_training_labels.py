"""How --goal training judges labels: their trust, their suggestions, and its warnings."""

import numpy as np
import pyarrow as pa
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score
from sklearn.model_selection import cross_val_predict

from subsieve.goals.training.penalty import choose_penalty
from subsieve.goals.training.ridge import NormalEquations
from subsieve.goals.training.trust import _upper_quartiles
from tests.subsieve.goals.test_training import (  # noqa: F401
    LABELS,
    TRUE,
    WRONG,
    X,
    codes,
    small_model,
    train,
)


@pytest.fixture(autouse=True)
def one_trial(monkeypatch):
    monkeypatch.setattr("subsieve.routes.trials._ENOUGH_TEST_ROWS", 1)


def trust_of(x, labels, k=20):
    columns = {f"x{i}": column for i, column in enumerate(x.T)}
    picked = train(columns | {"y": labels}, k, assignments=True)
    return np.asarray(picked.assignments["_trust"]), picked


def test_wrong_labels_rank_about_as_by_cross_validated_confidence():
    rng = np.random.default_rng(5)
    true = rng.integers(5, size=1500)
    x = rng.normal(size=(1500, 20)) + 0.5 * rng.normal(size=(5, 20))[true]
    wrong = rng.random(1500) < 0.1
    labels = np.where(wrong, (true + rng.integers(1, 5, 1500)) % 5, true)
    trust = trust_of(x, labels)[0]
    chances = cross_val_predict(LogisticRegression(), x, labels, method="predict_proba")
    confidence = chances[np.arange(1500), labels]
    ours, theirs = (average_precision_score(wrong, -each) for each in (trust, confidence))
    assert ours > theirs - 0.05 and np.count_nonzero(trust == trust.min()) == 1


@pytest.mark.parametrize(
    "values",
    [
        pa.array([10, 11, 12, 13], pa.int8()),
        pa.array(["ant", "bee", "=cat", "007"]),
        pa.array(["a", "b", "c", "d"]).dictionary_encode(),
        pa.array([0.0, 0.5, 1.0, 1.5]),
    ],
    ids=lambda values: str(values.type),
)
def test_a_doubted_row_is_suggested_its_true_label_in_the_labels_type(values):
    table = train({"x": X, "y": values.take(LABELS)}, 8, assignments=True).assignments
    names, doubted = np.array(values.to_pylist()), np.asarray(table["_trust"]) < 0.25
    suggested = np.array(table["_suggested_label"].to_pylist())
    assert suggested.dtype == names.dtype
    assert np.array_equal(suggested != names[LABELS], doubted)
    assert np.mean((suggested == names[TRUE])[WRONG & doubted]) > 0.9


def test_a_class_that_cannot_be_learned_is_not_doubted():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 1500, p=[0.48, 0.48, 0.04])
    x = rng.normal(size=(1500, 3)) + 6 * (labels == 1)[:, None]  # class 2 looks just like class 0
    assert np.mean(trust_of(x, labels)[0][labels == 2] < 0.25) < 0.2


def test_rare_labels_amid_copies_of_the_common_class_are_not_picked():
    rng = np.random.default_rng(0)
    labels = np.arange(2000) < 60
    x = rng.normal(size=(2000, 2)) + 3 * labels[:, None]
    x[:4] = x[1000:] = -1
    trust, picked = trust_of(x, labels, 300)
    assert (trust[:4] < 0.25).all() and np.mean(trust[4:60] < 0.25) < 0.1
    assert picked.indices.min() >= 4


def test_spellings_of_one_label_bring_a_warning():
    labels = np.array(["cat", "dog", "b", "B"], object)[TRUE]
    assert not train({"x": X, "y": labels}, 8).report["training"]["similar_spellings"]
    labels[:2] = "Cat", "cat "
    picked = train({"x": X, "y": labels}, 8)
    (spellings,) = picked.report["training"]["similar_spellings"]
    assert spellings[0] == "cat" and len(spellings) == 3 and "label_spellings" in codes(picked)


@pytest.mark.parametrize("kind", ["negative", "positive", "class numbers"])
def test_whole_numbers_that_measure_something_bring_a_warning(kind):
    rng = np.random.default_rng(0)
    x = rng.random((1500, 2))
    labels = np.round(50 * x[:, 0] + rng.normal(size=1500)).astype(int).clip(0, 50)
    labels = {"negative": labels - 9, "positive": labels}.get(kind, rng.permutation(51)[labels])
    picked = trust_of(x, labels, 60)[1]
    assert ("label_is_a_quantity" in codes(picked)) == (kind != "class numbers")


def test_the_penalty_is_the_one_that_refitting_without_each_row_finds():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(260, 30)) / 4
    labels = (x[:, 0] + x[:, 1] + rng.normal(size=260) / 4 > 0).astype(int)
    targets = np.eye(2)[labels] - np.bincount(labels) / 260

    def error(penalty):
        total = 0
        for row in range(260):
            a, b = np.delete(x, row, axis=0), np.delete(targets, row, axis=0)
            scores = x[row] @ np.linalg.solve(a.T @ a + penalty * np.eye(30), a.T @ b)
            total += ((scores - targets[row]) ** 2).sum()
        return total

    best = min([0.03, 0.1, 0.3, 1, 3, 10, 30, 100], key=error)
    choice = choose_penalty(NormalEquations.of(x, labels, 2), [(x, labels)])
    assert choice.low <= choice.best == best and choice.learned
    assert 0.03 < best < 100


def test_the_upper_quartile_of_each_class():
    rng = np.random.default_rng(0)
    sizes = np.array([5, 0, 1, 7, 0])
    classes, values = rng.permutation(np.repeat(np.arange(5), sizes)), rng.normal(size=13)
    expected = [
        np.quantile(values[classes == c], 0.75, method="higher") if sizes[c] else 0
        for c in range(5)
    ]
    assert _upper_quartiles(values, classes, sizes).tolist() == expected
