"""`select` and `Stream`, as a user calls them."""

import doctest
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve import api
from subsieve.plan.objective_text import parse_objective
from tests import oracles
from tests.helpers import clusters, vector_table

X = clusters(400)
EVERY_DENSE = ["graph-cut", "facility-location", "feature-based", "saturated-coverage", "log-det"]


def test_the_docstring_examples_run():
    outcome = doctest.testmod(api)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.astype(np.float64),
        np.asfortranarray,
        lambda x: x.tolist(),
        sp.csc_matrix,
        lambda x: vector_table(x),
        lambda x: vector_table(x).to_batches()[0],
        lambda x: vector_table(x).to_pandas(),
        lambda x: vector_table(x).to_pylist(),
        lambda x: pd.DataFrame(x, index=np.arange(len(x))[::-1]),
        lambda x: {"v": x},
    ],
)
def test_every_form_of_the_data_gives_the_same_picks(form):
    expected = ss.select(X, 5, ss.FacilityLocation())
    picked = ss.select(form(X), 5, ss.FacilityLocation())
    assert picked.indices.tolist() == expected.indices.tolist()
    assert picked.value == pytest.approx(expected.value)
    assert np.shape(picked.rows)[0] == 5


def test_the_report_is_json_and_gains_come_best_first():
    picked = ss.select(X, 8)
    report = json.loads(json.dumps(picked.report, allow_nan=False))
    assert (report["size"], report["rows"]) == (8, 400)
    assert (
        report["random_value"] < report["sieve_value"] <= report["value"] <= report["upper_bound"]
    )
    best = max(max(entry["s1"], entry["s2"]) for entry in report["sieves"])
    assert report["sieve_value"] == pytest.approx(best)
    assert (np.diff(picked.gains) <= 0).all() and picked.gains.sum() == pytest.approx(picked.value)
    assert (picked.rows == X[picked.indices]).all()


def test_with_an_id_the_order_of_the_rows_does_not_matter():
    table = vector_table(clusters(6000))
    shuffled = table.take(np.random.default_rng(0).permutation(6000))
    runs = [
        ss.select(t, 6, "facility-location", id_column="id", effort=0.2) for t in (table, shuffled)
    ]
    assert runs[0].rows == runs[1].rows


@pytest.mark.parametrize("objective", EVERY_DENSE)
@pytest.mark.parametrize("streaming", [False, True])
def test_small_and_degenerate_inputs(objective, streaming):
    def run(x, k):
        options = {"one_pass": True, "reference": x if len(x) else X[:1]} if streaming else {}
        return ss.select(x, k, objective, **options)

    assert len(run(X[:0], 3)) == 0
    assert run(X[:1], 3).indices.tolist() == [0]
    assert len(run(X[:4], 9)) == (2 if objective == "graph-cut" else 4)
    for same in (np.ones((30, 3)), np.zeros((30, 3))):
        picked = run(same, 3)
        assert len(set(picked.indices)) == 3 and np.isfinite(picked.value)


def test_a_lone_row_is_picked_though_its_cut_is_zero():
    for row in X[:20]:
        picked = ss.select([row], 2)
        assert (picked.indices.tolist(), picked.value, picked.upper_bound) == ([0], 0, 0)


def test_an_objective_that_is_zero_everywhere():
    picked = ss.select(np.zeros((9, 2)), 3, ss.GraphCut(similarity="dot"))
    assert (picked.value, picked.upper_bound, picked.report["sieves"]) == (0, 0, [])


def test_exactly_k_fills_up_at_a_loss():
    assert len(ss.select(X[:10], 9)) == 5
    filled = ss.select(X[:10], 9, exactly_k=True)
    assert len(set(filled.indices)) == 9 and filled.gains[-1] < 0


def test_standardize_matches_scaling_by_hand():
    x = X.astype(float) * [1, 10, 100, 1e3, 1e-3, 0] + [0, 0, 0, 1.7e9, 0, 5]
    by_hand = (x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    ours, theirs = ss.select(x, 5, standardize=True), ss.select(by_hand, 5)
    assert ours.indices.tolist() == theirs.indices.tolist()
    scaled = ss.select(sp.csr_array(X), 5, ss.FeatureBased(), standardize=True)
    assert scaled.value == pytest.approx(ss.select(X / X.std(axis=0), 5, ss.FeatureBased()).value)


@pytest.mark.parametrize("objective", [*EVERY_DENSE, "coverage"])
def test_sparse_input_stays_sparse(objective):
    """Dense, these rows would take 20 GB."""
    rng = np.random.default_rng(0)
    columns = rng.zipf(1.3, (5000, 4)) * 7919 % 1_000_000
    x = sp.csr_array((rng.random(20000), columns.ravel(), np.arange(5001) * 4), (5000, 1_000_000))
    picked = ss.select(x, 3, objective, initial=x[[7]], effort=0.1, grid_step=0.5)
    assert len(picked) == 3 and sp.issparse(picked.rows) and 7 not in picked.indices
    assert picked.value > picked.report["random_value"]


def test_initial_rows_need_not_be_in_the_data():
    picked = ss.select(X[10:], 3, ss.FeatureBased(), initial=X[:10])
    assert picked.value == pytest.approx(np.sqrt(X[:10].sum(0) + picked.rows.sum(0)).sum())
    assert picked.guarantee and picked.report["initial_rows"] == 10
    assert (
        ss.select(X[10:20], 3, initial=X[:10]).guarantee is None
    )  # this graph-cut can be negative


def test_a_reference_stands_in_for_all_rows():
    s = oracles.similarities(X.astype(float), "cosine")
    for effort in (1, 0.01):
        picked = ss.select(X[:300], 4, ss.FacilityLocation(), reference=X[300:], effort=effort)
        assert picked.value == pytest.approx(s[picked.indices, 300:].max(axis=0).sum())


def test_a_stream_can_be_asked_at_any_time_and_ignores_the_batching():
    stream = ss.Stream(5, ss.FacilityLocation(), reference=X[:50], initial=X[:2])
    assert len(stream.result()) == 0
    for stop in (7, 150, 400):
        stream.add(X[stream.result().report["rows"] : stop])
        whole = ss.select(
            X[:stop], 5, "facility-location", one_pass=True, reference=X[:50], initial=X[:2]
        )
        assert stream.result().indices.tolist() == whole.indices.tolist()
        assert stream.result().value == pytest.approx(whole.value)
    assert np.array_equal(stream.result().rows["vector"].to_pylist(), X[whole.indices])


def test_a_bad_batch_leaves_a_stream_as_it_was():
    stream = ss.Stream(2, ss.FeatureBased()).add(X[:5])
    with pytest.raises(ss.InputError, match="row 6, column 'vector': holds NaN at position 0"):
        stream.add(np.vstack([X[5], X[6] * np.nan]))
    assert stream.result().report["rows"] == 5


def test_the_rules_of_an_edge_list():
    edges = [
        ("a", "b", 1),
        ("a", "b", 2),
        ("b", "a", 2.5),
        ("a", "a", 50),
        ("007", "a", 1),
        ("7", "c", 0.5),
    ]
    undirected = ss.select(edges, 1, ss.MaxCut())
    assert (undirected.indices.tolist(), undirected.value) == (["a"], 4)
    assert undirected.report["rows"] == 5
    assert ss.select(edges, 1, ss.MaxCut(directed=True)).value == 3
    assert ss.select([(-1, 2), (-1, 10**18 + 1)], 1, ss.MaxCut()).indices.tolist() == [-1]


def test_text_is_covered_by_its_words():
    texts = ["The cat; the HAT.", "cat,dog|emu", None, '["new york", "cat"]']
    values = [ss.select({"t": [text]}, 1, ss.Coverage(items="t")).value for text in texts]
    assert values == [3, 3, 0, 2]
    assert ss.select({"t": texts}, 4, ss.Coverage()).value == 6


def test_objectives_can_be_spelled():
    spelled = parse_objective(
        "graph-cut(columns='a,b+', redundancy=.5) + 2e-1*coverage(items=7)", {}
    )
    assert spelled == ss.GraphCut(columns="a,b+", redundancy=0.5) + 0.2 * ss.Coverage(items="7")
    assert parse_objective(spelled.describe(), {}) == spelled
    shared = parse_objective("log-det + log-det(sigma=3) + feature-based", {"sigma": 2})
    assert shared == ss.LogDet(sigma=2) + ss.LogDet(sigma=3) + ss.FeatureBased()


@pytest.mark.parametrize("seed", range(4))
def test_any_spelling_is_read_or_refused(seed):
    rng = np.random.default_rng(seed)
    words = [
        "graph-cut",
        "log-det",
        "(",
        ")",
        "+",
        "*",
        "2",
        ".",
        "sigma",
        "=",
        ",",
        "'",
        " ",
        "[",
        "-",
    ]
    for _ in range(500):
        text = "".join(rng.choice(words, rng.integers(8)))
        try:
            objective = parse_objective(text, {})
        except ss.InputError:
            continue
        assert parse_objective(objective.describe(), {}) == objective


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X, {"k": 0}, "k must be a whole number from 1"),
        (X, {"k": 2.5}, "k must be a whole number"),
        (X, {"p": 1.5}, "^p= must be a number between 0 and 1, not 1.5"),
        (X, {"objective": "graphcut"}, "did you mean 'graph-cut'"),
        (X, {"objective": ss.GraphCut}, r"write GraphCut\(\)"),
        (X, {"one_pass": True}, "give reference="),
        (X, {"initial": [400]}, "not in the input, such as 400"),
        (X, {"reference": X[:, :2]}, "reference, row 0.*has 2 values"),
        (X, {"objective": lambda rows: None}, "returned None"),
        (X, {"objective": ss.MaxCut() + ss.GraphCut()}, "must all take rows"),
        (-X, {"objective": "graph-cut(similarity=dot)"}, "row 0.*dot needs features of at least 0"),
        ([[1, 2], [3, np.inf]], {}, "row 1, column 'vector': holds infinity at position 1"),
        ([[1, 2], [3, 1e300]], {}, "above the limit"),
        ([[1, 2], [3], [4, 5]], {}, "row 1, column 'vector': has 1 values, but most rows have 2"),
        (pa.table({"a": [1, None]}), {}, "row 1, column 'a': is empty"),
        ({"a": [1, 2, "x"], "b": [1, 2, 3]}, {}, "row 2, column 'a'"),
        ({"a": X, "b": X}, {}, "name one with vector="),
        (X, {"effort": 0}, "^effort= must be a number above 0"),
        (X, {"objective": "log-det(gamma=1)"}, "^gamma= is for similarity='rbf' only"),
        ({"embedding": X}, {"vector": "embeding"}, "did you mean 'embedding'"),
        (np.zeros((1, 70000)), {}, "70,000 dimensions, above the limit"),
        ([(1, 2, -1)], {"objective": "max-cut"}, "row 0, column 'weight': is negative"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ss.InputError, match=message) as raised:
        ss.select(data, **{"k": 2, **options})
    assert "--" not in str(raised.value)


def test_a_mistyped_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean 'seed'"):
        ss.select(X, 2, sede=1)


def test_more_than_256_groups_each_get_their_own_rows():
    groups = np.arange(540) % 270
    picked = ss.select({"text": [f"row {n}" for n in range(540)]}, goal="distinct", group_by=groups)
    assert groups[picked.indices].tolist() == sorted(groups)
