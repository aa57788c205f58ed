"""Every name of `subsieve.__all__`, with its arguments."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp

import subsieve as ss
from tests.release.promised import (
    DEFAULTS,
    EDGES,
    OPTIONS,
    ROWS,
    X,
    assert_format_1,
    cosine,
    graph_cut,
)

S, DOT = cosine(X), X @ X.T
SQUARES = ((X[:, None] - X) ** 2).sum(axis=2)
TAGS = [[f"t{i % 7}", f"t{i % 11}"] for i in range(40)]
TABLE = {"v": X, "a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "score": X[:, 0], "tags": TAGS}
ABC = ["a", "b", "c"]


def among(s, picks):
    return s[np.ix_(picks, picks)]


def test_the_names():
    assert set(ss.__all__) >= {
        *("BadRow", "Coverage", "FacilityLocation", "FeatureBased", "GraphCut", "InputError"),
        *("LogDet", "MaxCut", "Objective", "Revenue", "SaturatedCoverage", "Selection"),
        *("SetFunction", "Stream", "Utility", "select"),
    }
    assert all(hasattr(ss, name) for name in ss.__all__)


def test_importing_loads_no_beam():
    code = "import sys, subsieve; sys.exit('apache_beam' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_defaults_and_the_selection():
    picked = ss.select(X, 4)
    assert isinstance(picked, ss.Selection) and len(picked) == 4
    assert_format_1(picked.report)
    assert picked.report["parameters"].items() >= DEFAULTS.items()
    values = [graph_cut(S, picked.indices[:size]) for size in range(5)]
    assert picked.value == picked.report["value"] == pytest.approx(values[-1], rel=1e-5)
    assert picked.gains == pytest.approx(np.diff(values), rel=1e-4)
    assert picked.value <= picked.upper_bound == picked.report["upper_bound"]
    assert picked.guarantee == pytest.approx(0.238, abs=1e-3)
    assert (picked.rows == X[picked.indices]).all()
    again = ss.Selection(
        indices=picked.indices, gains=picked.gains, rows=picked.rows, report=picked.report
    )
    assert again.value == picked.value


FORMULAS = [
    (ss.GraphCut(), lambda p: graph_cut(S, p)),
    (ss.GraphCut(similarity="dot", redundancy=0.5, columns=ABC), lambda p: graph_cut(DOT, p, 0.5)),
    (
        ss.GraphCut(similarity="rbf", gamma=0.1, vector="v"),
        lambda p: graph_cut(np.exp(-0.1 * SQUARES), p),
    ),
    (ss.FacilityLocation(), lambda p: S[p].max(axis=0).sum()),
    (
        ss.FacilityLocation(similarity="rbf", gamma=None, vector=None, columns=ABC),
        lambda p: np.exp(-SQUARES / X.var(axis=0).sum())[p].max(axis=0).sum(),
    ),
    (
        ss.FacilityLocation(redundancy=1.0),
        lambda p: S[p].max(axis=0).sum() - among(S, p).sum() / 40,
    ),
    (
        ss.Utility(score_column="score"),
        lambda p: X[p, 0].sum() - np.triu(among(S, p), 1).sum(),
    ),
    (
        ss.Utility(score_column="score", redundancy=2, similarity="rbf", gamma=1, columns=ABC),
        lambda p: X[p, 0].sum() - 2 * np.triu(among(np.exp(-SQUARES), p), 1).sum(),
    ),
    (ss.FeatureBased(), lambda p: np.sqrt(X[p].sum(axis=0)).sum()),
    (ss.FeatureBased(concave="log1p", vector="v"), lambda p: np.log1p(X[p].sum(axis=0)).sum()),
    (
        ss.FeatureBased(concave="saturate", columns=ABC),
        lambda p: (1 - 1 / (1 + X[p].sum(axis=0))).sum(),
    ),
    (
        ss.Coverage(items="tags", item_weights={"t1": 5}),
        lambda p: sum(5 if tag == "t1" else 1 for tag in {t for u in p for t in TAGS[u]}),
    ),
    (ss.SaturatedCoverage(), lambda p: np.minimum(S[p].sum(axis=0), 0.1 * S.sum(axis=0)).sum()),
    (
        ss.SaturatedCoverage(saturation=0.05, similarity="dot", gamma=None, vector="v"),
        lambda p: np.minimum(DOT[p].sum(axis=0), 0.05 * DOT.sum(axis=0)).sum(),
    ),
    (ss.LogDet(), lambda p: np.linalg.slogdet(np.eye(len(p)) + among(S, p))[1]),
    (
        ss.LogDet(sigma=0.5, similarity="rbf", gamma=0.1, columns=ABC),
        lambda p: np.linalg.slogdet(np.eye(len(p)) + 4 * among(np.exp(-0.1 * SQUARES), p))[1],
    ),
    (
        2 * ss.GraphCut() + ss.FeatureBased() * 3,
        lambda p: 2 * graph_cut(S, p) + 3 * np.sqrt(X[p].sum(axis=0)).sum(),
    ),
]


@pytest.mark.parametrize(
    ("objective", "formula"), FORMULAS, ids=[each.describe() for each, _ in FORMULAS]
)
def test_each_objective_keeps_its_formula(objective, formula):
    assert isinstance(objective, ss.Objective)
    picked = ss.select(data=TABLE, k=3, objective=objective, vector="v")
    assert len(picked) == 3
    assert picked.value == pytest.approx(formula(picked.indices), rel=1e-5)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("kind", "phi"), [(ss.MaxCut, np.asarray), (ss.Revenue, np.sqrt)])
def test_the_objectives_on_edges(kind, phi, directed):
    w = np.zeros((7, 7))
    w[tuple(zip(*EDGES, strict=True))] = 1
    w = w if directed else w + w.T
    picked = ss.select(EDGES, 2, kind(directed=True) if directed else kind())
    assert picked.rows["node"].to_pylist() == picked.indices.tolist()
    reached = np.delete(w[picked.indices].sum(axis=0), picked.indices)
    assert picked.value == pytest.approx(phi(reached).sum()) and picked.value >= 4


def test_functions_of_ones_own():
    def labels(rows):
        return len(set(rows["label"].to_pylist()))

    class Total(ss.SetFunction):
        columns, nonnegative, monotone = ("id",), True, True

        def value(self, rows):
            return sum(rows["id"].to_pylist())

        def multilinear(self, rows, x):
            return float(np.asarray(rows["id"]) @ x)

    wrapped = ss.SetFunction(function=labels, columns=["label"], nonnegative=True, monotone=True)
    assert ss.select(ROWS, 2, wrapped).value == ss.select(ROWS, 2, labels).value == 2
    picked = ss.select(ROWS, 2, Total())
    assert picked.indices.tolist() == [39, 38] and picked.guarantee


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        sp.csr_array,
        pd.DataFrame,
        lambda x: {"v": x},
        lambda x: pa.table({"v": x.tolist()}),
        lambda x: [{"v": row} for row in x.tolist()],
    ],
)
def test_the_forms_of_the_data(form):
    picked = ss.select(form(X), 3, "facility-location")
    assert picked.value == pytest.approx(S[picked.indices].max(axis=0).sum(), rel=1e-5)


def test_every_option():
    parameters = ss.select(ROWS, 3, vector="v", **OPTIONS).report["parameters"]
    assert parameters.items() >= OPTIONS.items()
    report = ss.select(TABLE, 3, "feature-based", columns="a,b", epsilon=0.8, one_pass=True).report
    assert report["parameters"].items() >= {"features": ["a", "b"], "p": 0.1}.items()
    assert report["rows_held"] >= 3


@pytest.mark.parametrize("initial", [[0, 1], X[:2]], ids=["numbers", "rows"])
def test_initial_rows(initial):
    picked = ss.select(X, 3, initial=initial)
    assert picked.report["initial_rows"] == 2 and not {0, 1} & set(picked.indices)
    assert picked.value == pytest.approx(graph_cut(S, [0, 1, *picked.indices]), rel=1e-5)


def test_a_stream_with_a_reference():
    stream = ss.Stream(k=3, objective="facility-location", initial=X[:1], reference=X[:20], seed=1)
    assert stream.add(X[:25]).add(data=X[25:]) is stream
    picked = stream.result()
    assert picked.value == pytest.approx(S[[0, *picked.indices], :20].max(axis=0).sum(), rel=1e-5)
    assert isinstance(picked.rows, pa.Table)
    stream = ss.Stream(3, None, reference=ROWS, vector="v", **OPTIONS).add(ROWS)
    assert stream.result().report["parameters"].items() >= OPTIONS.items()


def test_errors():
    assert issubclass(ss.InputError, ValueError)
    for data, k in ((X, 0), ([[1.0, np.nan]], 1)):
        with pytest.raises(ss.InputError):
            ss.select(data, k)
    row = ss.BadRow("is empty", "v", "a.csv", 3, "text")
    assert row == ss.BadRow(reason="is empty", column="v", file="a.csv", row=3, content="text")
    assert "is empty" in str(row)
