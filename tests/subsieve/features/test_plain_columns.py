"""Raw tables in memory: categories, gaps, units, and what a goal leaves out."""

import json

import numpy as np
import pandas as pd
import pytest

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.columns.base import TABULAR
from subsieve.features.loading import LoadedInput
from subsieve.features.usage import ColumnUsage
from subsieve.plan.planning import plan_job
from tests.tables import GOAL, LEFT_OUT, NEAR, by_hand, distances, encoded, features, shop

ROWS = shop()
RNG = np.random.default_rng(1)
NOISE = RNG.normal(size=60)


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_a_goal_encodes_a_raw_table_as_by_hand(form):
    columns, account = features(form(ROWS), **GOAL)
    np.testing.assert_allclose(distances(columns["x"]), distances(by_hand(ROWS)), atol=1e-5)
    assert columns[TABULAR].shape == (120, 0)
    assert json.loads(json.dumps(account)) == {
        "tags": {},
        "merged": {},
        "used": ["age", "day", "price", "colour"],
        "source": "columns",
        "categories": {"colour": 4},
        "fill_missing": True,
        "filled": {"age": 13},
        "left_out": LEFT_OUT,
        "standardized": True,
        "text": None,
        "image": None,
        "lowercase": False,
        "embedder": None,
        "embedder_prompt": None,
        "unused_prompts": {},
    }


@pytest.mark.parametrize("size", [1, 7])
def test_batches_and_their_order_leave_no_trace(size):
    job = plan_job(3, NEAR, GOAL)
    sparse = [{name: value for name, value in row.items() if value is not None} for row in ROWS]
    loaded = [LoadedInput(job, sparse[::-1][i : i + size]) for i in range(0, 120, size)]
    blocks = [each.blocks[0] for each in loaded]
    whole = features(ROWS, **GOAL)[0]["x"]
    for parts in (blocks, [Rows.concat(blocks)]):
        np.testing.assert_array_equal(encoded(job, parts, loaded[0].usage)[0]["x"][::-1], whole)


@pytest.mark.parametrize(
    ("name", "values", "fate"),
    [
        ("height", np.sort(NOISE), "number"),
        ("salary", np.sort(RNG.choice(10**5, 60, replace=False)), "number"),
        ("year", np.arange(1960, 2020), "number"),
        ("humid", RNG.integers(100, size=60), "number"),
        ("heat_index", RNG.choice(200, 60, replace=False), "number"),
        ("floor_no", RNG.integers(5, size=60), "number"),
        ("uneven", [0, 0, *range(2, 60)], "number"),
        ("stay", [f"{i % 9 + 1} day{'s' * (i % 9 > 0)}" for i in range(60)], "number"),
        ("level", ["unknown", *map(str, NOISE[1:])], "number"),
        ("seen", np.datetime64("2024-01-01T00:00:00") + np.arange(60), "number"),
        ("doors", ["2", "4", "more"] * 20, "category"),
        ("zip", [10115, 94110, 60601] * 20, "category"),
        ("member", ["yes", None] * 30, "category"),
        ("n", RNG.permutation(60) + 1, "a row counter"),
        ("PassengerId", RNG.integers(10**6, size=60), "an id, by its name"),
        ("order_no", np.arange(60) ** 2, "an id, by its name and its distinct values"),
        ("account", [f"{i * i:06}" for i in range(60)], "codes, not quantities"),
        ("name", [f"item {i}" for i in range(60)], "text with too many values"),
        (
            "mass",
            [f"{i}.5 {'kg' if i % 2 else 'g'}" for i in range(60)],
            "numbers in different units",
        ),
    ],
)
def test_what_a_goal_makes_of_a_column(name, values, fate):
    account = features({"x": NOISE, name: values}, **GOAL)[1]
    kept = "category" if name in account["categories"] else "number"
    assert account["left_out"].get(name, kept) == fate
    assert (name in account["used"]) == (fate in ("number", "category"))


def test_words_among_python_numbers_are_kept():
    values = [1, 2, "A", 2, 1, "B", None, 1.0]
    for data in ({"v": values}, [{"v": v} for v in values], pd.DataFrame({"v": values})):
        assert features(data, categories="v")[1]["categories"] == {"v": 5}


def test_usages_of_batches_merge():
    job = plan_job(3, NEAR, GOAL)
    a, b = (LoadedInput(job, [row]).usage for row in ({"x": 1, "id": 1}, {"y": 1, "uuid": "f"}))
    merged = ColumnUsage().merge(a).merge(b)
    assert (merged.features, [*dict(merged.left_out)]) == (("x", "y"), ["id", "uuid"])


def test_named_columns_are_never_left_out():
    account = features(ROWS, columns="id,ticket,plant,colour", **GOAL)[1]
    assert (account["used"], account["left_out"]) == (["id", "plant", "ticket", "colour"], {})


def test_the_flags_without_a_goal():
    data = {"a": [1, None, 5, np.nan], "b": ["2", "NA", "4", ""], "c1": [True, False, True, None]}
    columns, account = features(data, columns="a,b", categories="c*", fill_missing=True)
    assert TABULAR not in columns
    np.testing.assert_array_equal(columns["x"][:, :2], [[1, 2], [3, 3], [5, 4], [3, 3]])
    hot = columns["x"][:, 2:]
    np.testing.assert_array_equal(
        hot @ hot.T, [[1, 0, 1, 0], [0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]]
    )
    assert (account["filled"], account["standardized"]) == ({"a": 2, "b": 2}, False)


def test_explicit_options_win_over_the_goal():
    columns = features({"a": [1.5, 2.5, 9]}, standardize=False, **GOAL)[0]
    assert columns["x"].ravel().tolist() == [1.5, 2.5, 9] and TABULAR in columns
    with pytest.raises(ss.InputError, match="row 4, column 'age': is empty"):
        features(ROWS, fill_missing=False, **GOAL)


def test_large_offsets_are_centred_before_float32():
    x = features({"t": 1e12 + NOISE}, **GOAL)[0]["x"].ravel()
    np.testing.assert_allclose(x, (NOISE - NOISE.mean()) / NOISE.std(), atol=1e-3)


def test_only_a_narrow_bare_matrix_counts_as_plain_columns():
    x = np.random.default_rng(2).normal(50, [1, 9, 1, 1, 1], size=(40, 5))
    narrow = features(x[:, :2], **GOAL)[0]
    np.testing.assert_allclose(narrow["x"], ((x - x.mean(0)) / x.std(0))[:, :2], atol=1e-6)
    assert TABULAR in narrow
    for data, kept in ((x, x), ({"v": x[:, :2], "label": x[:, 4]}, x[:, :2])):
        columns = features(data, **GOAL)[0]
        assert columns.keys() == {"x"} and (columns["x"] == kept).all()


def test_a_vector_column_takes_fills_and_categories():
    data = {"v": np.array([[1, 2], [np.nan, 4], [3, 6]]), "c": ["a", "a", "a"]}
    x = features(data, categories="c", fill_missing=True)[0]["x"]
    assert x.tolist() == [[1, 2, 1], [2, 4, 1], [3, 6, 1]]


def test_units_and_dates_are_numbers_when_named():
    x = features({"p": ["$1,200", "$3"], "d": ["1970-01-02", "1970-01-01"]}, columns="p,d")[0]["x"]
    assert x.tolist() == [[86400, 1200], [0, 3]]


def test_the_score_is_no_feature():
    data = {"x": NOISE, "s": NOISE[::-1]}
    assert features(data, ss.Utility(score_column="s"), **GOAL)[1]["used"] == ["x"]


@pytest.mark.parametrize("objective", [ss.FeatureBased(), ss.LogDet() + ss.GraphCut()])
def test_other_objectives_take_categories(objective):
    data = {"kind": ["a"] * 20 + ["b"] * 20 + ["c"] * 20}
    for options in ({"categories": "kind"}, GOAL):
        assert sorted(ss.select(data, 3, objective, **options).indices // 20) == [0, 1, 2]


def test_initial_rows_are_recognized_with_their_gaps():
    by_number = ss.select(ROWS, 4, NEAR, initial=[4, 13], **GOAL)
    whole = [{n: v for n, v in ROWS[i].items() if v is not None} for i in (4, 13)]
    by_content = ss.select(ROWS, 4, NEAR, initial=whole, **GOAL)
    assert by_content.indices.tolist() == by_number.indices.tolist()
    assert len(ss.select(ROWS[:14], 14, NEAR, initial=whole, exactly_k=True, **GOAL)) == 12


def test_a_stream_takes_its_scales_from_the_reference():
    stream = ss.Stream(5, NEAR, reference=ROWS[:60], **GOAL)
    for row in ROWS[4:]:
        stream.add([{name: value for name, value in row.items() if value is not None}])
    at_once = ss.select(ROWS[4:], 5, NEAR, reference=ROWS[:60], one_pass=True, **GOAL)
    assert stream.result().indices.tolist() == at_once.indices.tolist()


@pytest.mark.parametrize("width", [3, 9])
def test_a_reference_of_another_width_is_refused(width):
    with pytest.raises(ss.InputError, match="vectors of one length"):
        ss.Stream(2, NEAR, reference=np.eye(2), **GOAL).add(np.eye(width))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"c": [f"v{i}" for i in range(1001)]}, {"categories": "c"}, "more than 1,000 values"),
        (ROWS, {"categories": "color"}, "did you mean 'colour'"),
        (ROWS, {"categories": "colour"}, "row 4, column 'age': is empty"),
        (ROWS, {"columns": "note"}, "row 0, column 'note': 'left at.* is not a number"),
        (ROWS, {"columns": "note", "fill_missing": True}, "holds text in 120 of 120 rows"),
        (ROWS, {"columns": "blank", "fill_missing": True}, "no row has a value"),
        ({"m": ["1 kg", "300 g"]}, {"columns": "m"}, "different units"),
        ({"t": [row["note"] for row in ROWS]}, GOAL, "no column is left.*--text"),
        (ROWS, {"one_pass": True, "categories": "colour", "fill_missing": True}, "has reference="),
        ({"x": NOISE}, {"objective": ss.FeatureBased(), **GOAL}, "column 'x': holds -"),
        (
            ROWS,
            {"objective": ss.Coverage(items="note"), "categories": "colour"},
            "takes no feature vectors",
        ),
    ],
)
def test_errors(data, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(data, 3, **{"objective": ss.LogDet(), **options})
