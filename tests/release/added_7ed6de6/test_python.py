"""What `select` and `Stream` newly take and give, apart from the goals."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pytest

import subsieve as ss
from tests.release.added_0cd46ed.promised import (
    COSTS,
    LABELS,
    SCORES,
    TABLE,
    letters,
    nearest_counts,
    squares,
    standardized,
)
from tests.release.added_7ed6de6.promised import (
    ASSIGNMENT_COLUMNS,
    POINTS,
    STORED_HERE,
    TEXTS,
    assert_fields,
    warning_codes,
)
from tests.release.promised import PICK_COLUMNS, ROWS, X, cosine

PLAIN = dict(zip("abc", X.T, strict=True))
PHOTOS = sorted((STORED_HERE / "photos").rglob("*.png"))  # The last is the first, enlarged.


def embedded_texts(data, **options):
    """Returns the texts that reach the embedder."""
    seen = set()

    def embed(texts):
        seen.update(texts)
        return letters(texts)

    ss.select(data, 1, "facility-location", embedder=embed, **options)
    return seen


def test_select_takes_a_path(folder):
    picked = ss.select(
        Path("rows.csv"), 4, goal="representative", columns="a,b,c", assignments=True, quoting=True
    )
    assert_fields(picked.report)
    assert picked.rows.column_names[6:11] == [*PICK_COLUMNS, "_weight"]
    assert picked.rows["_row"].to_pylist() == picked.indices.tolist()
    assert picked.weights.tolist() == nearest_counts(squares(standardized(X)), picked.indices)
    assert set(picked.assignments.column_names) >= set(ASSIGNMENT_COLUMNS)
    assert np.bincount(picked.assignments["_match_rank"])[1:].tolist() == picked.weights.tolist()


@pytest.mark.slow
def test_select_takes_the_keywords_of_the_readers(folder):
    Path("x.txt").write_bytes("Größe\n9,5;0\n8;0\nbad;1\n0;4\n".encode("cp1252"))
    dialect = {"format": "csv", "encoding": "cp1252", "delimiter": ";", "decimal": ","}
    picked = ss.select(
        "x.txt", 2, "feature-based", header=False, skip_rows=1, bad_rows="bad.jsonl", **dialect
    )
    assert picked.value == pytest.approx(9.5**0.5 + 4**0.5)
    assert picked.report["rows_rejected"] == len(Path("bad.jsonl").read_text().splitlines()) == 1


def test_select_takes_lazy_data():
    expected = ss.select(PLAIN, 3, goal="diverse").rows
    dataset = pyarrow.dataset.dataset(pa.table(PLAIN))
    assert ss.select(dataset, 3, goal="diverse").rows.equals(expected)
    polars = pytest.importorskip("polars")
    for frame in (polars.DataFrame(PLAIN), polars.LazyFrame(PLAIN)):
        rows = ss.select(frame, 3, goal="diverse").rows
        assert isinstance(rows, polars.DataFrame)
        assert rows.to_dict(as_series=False) == expected.to_pydict()


def test_group_by_picks_for_each_value():
    picked = ss.select(TABLE, 2, "facility-location", vector="v", group_by="label")
    groups = picked.report["groups"]
    assert LABELS[picked.indices].tolist() == [g["group"] for g in groups for _ in range(2)]
    for group, picks in zip(groups, picked.indices.reshape(3, 2), strict=True):
        value = cosine(X)[picks].max(axis=0)[group["group"] == LABELS].sum()
        assert group["value"] == pytest.approx(value, rel=1e-5)


def test_arrays_stand_for_columns():
    arrays = {"score_column": SCORES, "cost_column": COSTS, "balance": LABELS}
    names = {"score_column": "score", "cost_column": "cost", "balance": "label"}
    options = {"k": 3, "objective": "utility", "budget": 12}
    by_array = ss.select({"v": X}, id_column=np.arange(40), **arrays, **options)
    by_name = ss.select(TABLE | {"id": np.arange(40)}, id_column="id", **names, **options)
    assert by_array.indices.tolist() == by_name.indices.tolist()
    assert by_array.report["budget"]["column"] == "(cost)"


def test_reports_are_saved_and_shown(folder):
    picked = ss.select(X, 4, goal="representative", report=["a.json", "a.html"], progress=True)
    picked.save_report("b.json")
    picked.save_report(Path("b.html"))
    for name in "ab":
        assert json.loads(Path(f"{name}.json").read_text()) == picked.report
        assert "<html" in Path(f"{name}.html").read_text(encoding="utf-8")
    assert "4 of 40 rows" in str(picked) and "<" in picked._repr_html_()


def test_a_column_may_be_a_path_into_a_struct():
    rows = [{"v": row["v"], "meta": {"label": row["label"]}} for row in ROWS]
    picked = ss.select(rows, 6, "facility-location", vector="v", balance="meta.label")
    assert np.bincount(picked.indices % 2).tolist() == [3, 3]


def test_a_text_may_be_several_columns_or_a_chat():
    rows = [{"ask": "Why", "answer": "Because"}, {"ask": "How", "answer": "So"}]
    assert embedded_texts(rows, text=["ask", "answer"]) == {"Why\nBecause", "How\nSo"}
    assert embedded_texts(rows, text="answer,ask", lowercase=True) == {"because\nwhy", "so\nhow"}
    turns = [("system", "Be brief"), ("user", "Why"), ("assistant", "Because")]
    for keys in (("role", "content"), ("from", "value")):
        chats = [{"chat": [dict(zip(keys, turn, strict=True)) for turn in turns]}]
        assert embedded_texts(chats, text="chat") == {"Why\nBecause"}


@pytest.mark.parametrize(("dates", "middle"), [("day-first", 0), ("month-first", 1)])
def test_dates_says_whether_the_day_comes_first(dates, middle):
    table = {"day": ["1/6/2024", "5/1/2024", "9/9/2024"]}
    picked = ss.select(table, 1, goal="representative", columns="day", dates=dates)
    assert picked.indices.tolist() == [middle] and "date_order" not in warning_codes(picked.report)


def test_images_are_compared_by_their_pixels_or_by_their_bytes():
    image = pytest.importorskip("PIL.Image")
    pictures = [image.open(path).copy() for path in PHOTOS]
    files = [path.read_bytes() for path in PHOTOS]
    for data, options in ((pictures, {}), (PHOTOS, {"image": "path"}), (files, {"image": "file"})):
        picked = ss.select(data, goal="distinct", **options)
        assert picked.indices.tolist() == [0, 1, 2]
        assert picked.report["columns"]["embedder"] == "pixels"
    exact = ss.select([*files, files[1]], goal="distinct", image="file", match="exact")
    assert exact.indices.tolist() == [0, 1, 2, 3]


def test_a_function_embeds_images():
    image = pytest.importorskip("PIL.Image")

    def corners(pictures):
        return [picture.getpixel((0, 0)) for picture in pictures]

    picked = ss.select(PHOTOS, 1, "facility-location", image="path", embedder=corners)
    s = cosine(np.array(corners([image.open(path).copy() for path in PHOTOS]), float))
    assert picked.value == pytest.approx(s[picked.indices].sum(), rel=1e-5)
    assert picked.report["columns"]["image"] == "path"


@pytest.mark.parametrize("goal", ["representative", "diverse", "sample"])
def test_a_stream_that_fits_the_buffer_gives_the_picks_of_a_batch(goal):
    picked = ss.Stream(5, goal=goal).add(POINTS[:90]).add(POINTS[90:]).result()
    expected = ss.select(POINTS, 5, goal=goal)
    assert picked.indices.tolist() == expected.indices.tolist()
    assert picked.value == pytest.approx(expected.value)
    assert picked.report["weights_are_estimates"] is False


def test_a_long_stream_gives_estimates():
    x = np.random.default_rng(0).normal(size=(10_000, 6))
    stream = ss.Stream(4, goal="representative")
    for batch in np.split(x, 4):
        stream.add(batch)
    picked = stream.result()
    report, unit = picked.report, x / np.linalg.norm(x, axis=1, keepdims=True)
    assert report["weights_are_estimates"] is report["value_is_estimate"] is True
    assert report["guarantee"] is report["upper_bound"] is report["lead_share"] is None
    assert report["rows"] == picked.weights.sum() == 10_000
    s = (1 + unit[picked.indices] @ unit.T) / 2
    assert picked.value == pytest.approx(s.max(axis=0).sum(), rel=0.02)
    assert picked.weights == pytest.approx(np.bincount(s.argmax(axis=0)), rel=0.1)


def test_the_picks_do_not_depend_on_the_number_of_sieve_workers():
    one, two = (ss.Stream(3, "feature-based", sieve_workers=n).add(X).result() for n in (1, 2))
    assert one.indices.tolist() == two.indices.tolist()
    assert two.value == pytest.approx(np.sqrt(X[two.indices].sum(axis=0)).sum(), rel=1e-5)


BEST = {"k": 3, "goal": "best", "vector": "v"}
WARNINGS = {
    "scores_upside_down": ({"v": X, "loss": SCORES}, BEST | {"score_column": "loss"}),
    "redundancy_unused": (TABLE, BEST | {"score_column": "score", "redundancy": 100}),
    "uneven_lengths": (
        np.abs(POINTS) * np.geomspace(1, 1000, 200)[:, None] + np.geomspace(5, 5000, 200)[:, None],
        {"k": 3, "goal": "representative"},
    ),
    "date_order": ({"day": ["1/6/2024", "5/1/2024", "9/9/2024"]}, {"k": 1, "goal": "diverse"}),
    "one_column_left": (
        {"a": X[:, 0], "code": [f"{'xyzw'[i % 4]}{'abcdefghij'[i // 4]}" for i in range(40)]},
        {"k": 3, "goal": "diverse"},
    ),
    "classes_left_out": (TABLE, {"k": 2, "goal": "training", "vector": "v", "label": "label"}),
    "share_unspent": (
        TABLE,
        {"k": 3, "goal": "representative", "vector": "v", "budget": 60, "cost_column": "cost"}
        | {"balance": "label", "balance_by": "cost"},
    ),
    "unscaled_cosine": (PLAIN, {"max_similarity": 0.9}),
    "limit_unused": (TEXTS, {"goal": "distinct", "match": "exact", "max_similarity": 0.9}),
    "empty_texts": ([*TEXTS, "", ""], {"goal": "distinct"}),
    "shared_text": ([f"{TEXTS[0]} {word}" for word in "abcdef"], {"goal": "distinct"}),
    "few_shared_words": (TEXTS, {"max_similarity": 0.5, "embedder": letters}),
}
WARNINGS_OF_THE_DEFAULT_MODEL = {
    "capitals": (TEXTS, {"k": 2, "goal": "diverse"}),
    "paths_as_text": (["cat.jpg", "dog.jpg", "fox.png"], {"k": 2, "goal": "diverse"}),
    "other_script": (["добрый день", "спасибо", "до свидания"], {"max_similarity": 0.9}),
}


@pytest.mark.parametrize("code", WARNINGS)
def test_the_codes_of_the_new_warnings(code):
    data, options = WARNINGS[code]
    assert code in warning_codes(ss.select(data, **options).report)


@pytest.mark.slow
@pytest.mark.parametrize("code", WARNINGS_OF_THE_DEFAULT_MODEL)
def test_the_codes_of_the_warnings_about_the_default_model(code):
    pytest.importorskip("wordllama")
    data, options = WARNINGS_OF_THE_DEFAULT_MODEL[code]
    assert code in warning_codes(ss.select(data, **options).report)
