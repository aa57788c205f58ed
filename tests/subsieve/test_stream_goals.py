"""Goals in one pass without a reference, against batch and against plain arithmetic."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from tests.helpers import clusters, vector_table

pytestmark = pytest.mark.slow

SHORT = {"effort": 0.05}  # a buffer of 410 rows
GOALS = {"representative": {}, "diverse": {}, "best": {"score_column": "score"}, "sample": {}}


def letters(texts):
    return np.array([[text.count(each) + 0.1 for each in "abcdef"] for text in texts])


def data(kind, n):
    """Rows and their options. Half way, the scale and the categories change."""
    x, rng = clusters(n), np.random.default_rng(1)
    score, late = rng.random(n), np.arange(n) >= n // 2
    if kind == "vectors":
        return vector_table(x, score=score), {"vector": "v"}
    if kind == "text":
        texts = ["".join(rng.choice(list("abc" + "def" * each), 9)) for each in late.tolist()]
        return pa.table({"t": texts, "score": score}), {"text": "t", "embedder": letters}
    columns = {"a": x[:, 0] * (1 + 9 * late), "b": pa.array(x[:, 1], mask=score < 0.1)}
    return pa.table({**columns, "site": np.where(late, "q", "p"), "score": score}), {}


def streamed(table, k, batch, **options):
    stream = ss.Stream(k, **options)
    for start in range(0, len(table), batch):
        stream.add(table[start : start + batch])
    return stream


def cosines(x, picks):
    x = x.astype(float) / np.linalg.norm(x.astype(float), axis=1, keepdims=True)
    return x @ x[picks].T


@pytest.mark.parametrize("kind", ["vectors", "text", "table"])
@pytest.mark.parametrize("goal", GOALS)
def test_a_stream_that_fits_the_buffer_is_a_batch_job(goal, kind):
    table, options = data(kind, 150)
    options |= {"goal": goal, **GOALS[goal]}
    ours, batch = streamed(table, 5, 40, **options).result(), ss.select(table, 5, **options)
    assert ours.indices.tolist() == batch.indices.tolist() and ours.rows.equals(batch.rows)
    assert np.array_equal(ours.weights, batch.weights) and not ours.report["weights_are_estimates"]
    assert (ours.value, ours.guarantee) == (pytest.approx(batch.value), batch.guarantee)


@pytest.mark.parametrize("kind", ["vectors", "text", "table"])
@pytest.mark.parametrize("goal", GOALS)
def test_a_long_stream_claims_no_proof_and_does_not_depend_on_its_batches(goal, kind):
    table, options = data(kind, 1000)
    options |= {"goal": goal, **GOALS[goal], **SHORT}
    stream = streamed(table[:500], 5, 130, **options)
    stream.result()  # which must leave the stream as it is
    ours = pickle.loads(pickle.dumps(stream)).add(table[500:]).result()
    assert ours.indices.tolist() == ss.select(table, 5, one_pass=True, **options).indices.tolist()
    assert ours.rows.equals(table.take(ours.indices)) and len(set(ours.indices)) == 5
    report = ours.report
    assert (report["rows"], ours.guarantee, ours.upper_bound) == (1000, None, None)
    assert report["value_is_estimate"] == (goal in ("representative", "sample"))
    assert report["weights_are_estimates"] == (goal == "representative")
    assert kind != "table" or report["columns"]["categories"] == {"site": 2}


def test_estimates_are_near_the_truth_on_sorted_rows():
    x = clusters(6000)
    x = x[np.argsort(x.argmax(axis=1), kind="stable")]
    ours = ss.select(x, 8, goal="representative", one_pass=True, effort=0.1)
    batch = ss.select(x, 8, goal="representative")
    similar = (1 + cosines(x, ours.indices)) / 2
    value, random = similar.max(axis=1).sum(), batch.report["random_value"]
    assert value - random >= 0.9 * (batch.value - random)
    assert ours.value == pytest.approx(value, rel=0.002) and ours.weights.sum() == 6000
    counts = np.bincount(similar.argmax(axis=1))
    assert (np.abs(ours.weights - counts) <= 4 * np.sqrt(counts * 6000 / 820)).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("goal", ["representative", "diverse"])
def test_a_few_rows_of_a_late_kind_get_their_pick(goal, seed):
    """A sample of 410 in 20,000 rows most likely has none of the 6."""
    rng = np.random.default_rng(seed)
    kinds = rng.integers(4, size=20_000)
    kinds[19_000:19_006] = 4
    x = np.eye(8)[kinds] + 0.003 * rng.normal(size=(len(kinds), 8))
    ours = ss.select(x, 5, goal=goal, one_pass=True, seed=seed, **SHORT)
    assert sorted(kinds[ours.indices]) == [0, 1, 2, 3, 4]


def test_a_late_category_gets_its_pick():
    sites = np.array(["p", "q"] * 2500)
    sites[4900:4903] = "r"
    table = {"site": sites, "open": np.where(sites == "p", "yes", "no")}
    ours = ss.select(table, 3, goal="representative", one_pass=True, **SHORT)
    assert sorted(sites[ours.indices]) == ["p", "q", "r"] and ours.weights.min() >= 1


@pytest.mark.parametrize("rising", [False, True])
def test_best_finds_the_highest_scores_behind_a_crowd_of_copies(rising):
    rng = np.random.default_rng(0)
    x, score = rng.normal(size=(5000, 32)).astype(np.float32), rng.random(5000)
    x[::10], score[::10] = x[0], 1 + score[::10]
    order = np.argsort(score) if rising else np.arange(5000)
    x, score = x[order], score[order]
    options = {"goal": "best", "vector": "v", "score_column": "score", **SHORT}
    ours = ss.select(vector_table(x, score=score), 6, one_pass=True, **options)
    expected = [*np.sort(score[score < 1])[-5:], score.max()]
    assert sorted(score[ours.indices]) == expected
    assert ours.value == pytest.approx((np.sum(expected) - 6 * score.min()) / np.ptp(score))


def test_a_sample_has_the_means_of_all_rows_and_not_of_the_first():
    x = np.sort(np.random.default_rng(0).normal(size=(8000, 3)), axis=0)
    ours = ss.select(x, 40, goal="sample", one_pass=True, effort=0.25)
    assert np.abs(x[ours.indices].mean(axis=0) - x.mean(axis=0)).max() < 3 / 2048**0.5
    assert ours.report["fit"] is None


@pytest.mark.parametrize("named", [False, True])
def test_initial_rows_are_built_on_and_not_picked_again(named):
    kinds = np.arange(1500) % 4
    x = np.eye(8)[kinds] + 0.01 * np.random.default_rng(0).normal(size=(1500, 8))
    table, options = vector_table(x), {"vector": "v", "id_column": "id", **SHORT}
    initial = [1200, 1] if named else table.take([1200, 1])
    ours = ss.select(table, 2, goal="representative", one_pass=True, initial=initial, **options)
    assert sorted(kinds[ours.indices]) == [2, 3] and ours.report["initial_rows"] == 2


def test_state_does_not_grow():
    x, stream, sizes = clusters(20_500), ss.Stream(5, goal="representative", **SHORT), []
    for part in np.split(x, 10):
        sizes.append(len(pickle.dumps(stream.add(part))))
    assert max(sizes) < 1.1 * sizes[1]


def test_a_goal_whose_objective_needs_no_other_rows_keeps_its_guarantee():
    x, options = clusters(600), {"one_pass": True, **SHORT}
    ours = ss.select(x, 4, "feature-based", goal="diverse", **options)
    plain = ss.select(x, 4, "feature-based", **options)
    assert ours.indices.tolist() == plain.indices.tolist() and ours.guarantee > 0.238


@pytest.mark.parametrize("n", [20, 300])  # within the opening, and after it
def test_weights_with_a_reference_are_exact_while_the_sample_is_all_rows(n):
    x, options = clusters(n), {"goal": "representative", "reference": clusters(40, seed=1)}
    ours = ss.Stream(4, **options).add(x).result()
    assert ours.weights.tolist() == np.bincount(cosines(x, ours.indices).argmax(axis=1)).tolist()
    assert not ours.report["weights_are_estimates"]
    unweighted = ss.Stream(4, weights=False, **options).add(x).result()
    assert ours.indices.tolist() == unweighted.indices.tolist()


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (None, {"goal": "distinct"}, "one_pass=True"),
        (3, {"objective": "herding"}, "or a goal="),
        (3, {"goal": "representative", "assignments": True}, "second pass"),
    ],
)
def test_refusals(k, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Stream(k, **options)
