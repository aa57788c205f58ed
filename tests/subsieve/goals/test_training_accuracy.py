"""The accuracy that --goal training reports, and the baseline that it is compared with."""

import numpy as np
import pytest

import subsieve as ss
from subsieve.goals.training.accuracy import Predictions
from tests.subsieve.goals.test_training import LABELS, X, codes, small_model, train  # noqa: F401


@pytest.fixture(params=["cross-validation", "held-out rows"])
def tested_by(request, monkeypatch):
    if request.param == "held-out rows":
        monkeypatch.setattr("subsieve.features.evaluation_sample._ROWS", 60)
        monkeypatch.setattr("subsieve.routes.trials._HELD_OUT_SHARE", 0.5)
    return request.param


@pytest.mark.parametrize("partitions", [1, 2])
def test_coin_flips_give_about_chance_and_a_warning(tested_by, partitions, monkeypatch):
    # With the lowest penalty the classifier learns the noise, so any leak of labels would show.
    monkeypatch.setattr("subsieve.goals.training.penalty._PENALTIES", np.array([0.03]))
    rng = np.random.default_rng(3)
    data = {"x": rng.normal(size=(1200, 6)), "y": rng.integers(2, size=1200)}
    picked = train(data, 100, partitions=partitions)
    training = picked.report["training"]
    assert training["tested_by"] == tested_by and training["doubted"] == 0
    error = 0.5 / training["accuracy"]["rows"] ** 0.5
    assert training["accuracy"]["picks"] == pytest.approx(0.5, abs=3 * error)
    assert "teaches_no_more" in codes(picked) and "not about accuracy" in str(picked)


def test_held_out_labels_have_no_part_in_the_model_or_the_objective(monkeypatch):
    monkeypatch.setattr("subsieve.features.evaluation_sample._ROWS", 60)
    from subsieve.goals.training.label_model import LabelModel

    models, fit = [], LabelModel.of
    monkeypatch.setattr(LabelModel, "of", lambda *args: models.append(fit(*args)) or models[-1])
    first = train({"x": X, "y": LABELS}, 40, assignments=True)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    held_out = (unit @ models[0].held_out.x.T).argmax(axis=0)
    assert len(held_out) == first.report["training"]["accuracy"]["rows"] == 60

    shuffled = LABELS.copy()
    shuffled[held_out] = np.roll(LABELS[held_out], 1)
    second = train({"x": X, "y": shuffled}, 40, assignments=True)
    before, after = (np.asarray(each.assignments["_trust"]) for each in (first, second))
    assert np.array_equal(np.delete(before, held_out), np.delete(after, held_out))
    distances = 2 * np.asarray(first.assignments["_distance"])
    gains = before * np.exp(-distances / models[0].class_distance ** 2 * 24)
    assert first.value == pytest.approx(np.delete(gains, held_out).sum(), rel=1e-4)


def test_the_figures_are_those_of_the_predictions():
    classes = np.array([0, 0, 0, 1])
    predicted = np.array([[0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 0, 1]])
    predictions = Predictions(classes, predicted, predicted)
    assert predictions.accuracy() == pytest.approx(
        {"rows": 4, "picks": 0.75, "random": 0.75, "all": 1, "chance": 0.75, "lead_error": 0.5**0.5}
    )
    balanced = predictions.balanced_accuracy()
    assert [balanced[name] for name in ("picks", "random", "all", "chance")] == pytest.approx(
        [5 / 6, 0.5, 1, 0.5]
    )


def test_a_rare_class_goes_by_balanced_accuracy_and_gets_advice():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 3))
    data = {"a": x[:, 0], "b": x[:, 1], "y": x[:, 0] + x[:, 2] > 2.7}
    picked = train(data, 100)
    training = picked.report["training"]
    assert training["uneven"] and 0.7 < training["balanced_accuracy"]["all"] < 0.95
    assert f"balanced accuracy of {training['balanced_accuracy']['picks']:.1%}" in str(picked)
    assert "--balance y" in str(picked) and "lower --k" not in str(picked)
    assert "--balance y" not in str(train(data, 100, balance="y")).partition("Warning")[2]


@pytest.mark.parametrize(("rows", "partitions"), [(600, 1), (600, 3), (20_000, 1)])
def test_random_rows_are_drawn_by_weight(rows, partitions):
    rng = np.random.default_rng(0)
    heavy = np.arange(rows) % 5 == 0
    data = {"a": rng.normal(size=rows) + 10 * heavy, "w": np.where(heavy, 1000.0, 1.0)}
    fit = ss.select(data, 40, goal="sample", weight_column="w", partitions=partitions).report["fit"]
    # Uniform rows would be about 7 standard deviations off, and weighted ones about 1/√40.
    assert fit["random_mean"] < 0.6
