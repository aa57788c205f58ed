"""--goal sample on repeated rows, large categories and lists of tags."""

import json
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from tests.tables import bag_of_words

RNG, N = np.random.default_rng(0), 1500
PLANS = RNG.choice(["free", "pro", "team"], N, p=[0.8, 0.15, 0.05]).tolist()
AMOUNTS = RNG.lognormal(size=N)
TAGS = [[f"tag {j}" for j in range(25) if RNG.random() < 0.5 / (1 + j)] for _ in range(N)]


def worst_count(lists, picks):
    """Return by how many rows the count of some value in the picks is furthest from its share."""
    everywhere, picked = (
        Counter(value for i in rows for value in set(lists[i] or ()))
        for rows in (range(len(lists)), picks)
    )
    return max(abs(picked[v] - n * len(picks) / len(lists)) for v, n in everywhere.items())


def codes(picked):
    return [warning["code"] for warning in picked.report["warnings"]]


@pytest.mark.parametrize("partitions", [1, 2])
def test_rows_that_share_an_id_are_picked_one_by_one(partitions):
    table = {"account": PLANS, "plan": PLANS}
    picked = ss.select(table, 100, goal="sample", id_column="account", partitions=partitions)
    assert worst_count([[plan] for plan in PLANS], picked.indices) < partitions
    assert len({PLANS[i] for i in picked.indices[:30]}) > 1  # the picks come in random order


def test_a_large_category_is_matched_and_ids_and_free_text_are_left_out():
    shops = [f"The Corner Shop No {i}" for i in RNG.zipf(1.3, N) % 150]
    table = {
        "amount": AMOUNTS,
        "shop": shops,
        "order": [f"A{i // 2}" for i in range(N)],
        "shop_id": shops,
        "note": [f"The parcel of customer {i % 100} came late, and was damaged" for i in range(N)],
    }
    picked = ss.select(table, 150, goal="sample")
    assert picked.report["columns"]["categories"] == {"shop": len(set(shops))}
    assert picked.report["columns"]["left_out"].keys() == {"order", "shop_id", "note"}
    assert worst_count([[shop] for shop in shops], picked.indices) < 1
    assert "shop" in ss.select(table, 3, goal="diverse").report["columns"]["left_out"]


def test_many_categorical_columns_do_not_spoil_the_means():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((N, 10))
    table = {f"x{i}": column for i, column in enumerate(x.T)}
    table |= {f"c{i}": rng.choice([*"abcdef"], N).tolist() for i in range(40)}
    picks = ss.select(table, 150, goal="sample").indices
    random_error = 0.8 * (0.9 / 150) ** 0.5
    assert np.abs(x[picks].mean(axis=0) - x.mean(axis=0)).mean() < 0.5 * random_error


@pytest.mark.slow
def test_partitions_give_rare_values_their_picks():
    # Each rare value is due a quarter of a pick in each partition, and two picks in all.
    shops = RNG.permutation(["main"] * 4000 + [f"shop {i % 100}" for i in range(4000)])
    picked = ss.select({"shop": shops}, 400, goal="sample", partitions=8)
    assert abs(np.sum(shops[picked.indices] == "main") - 200) <= 8
    assert len(set(shops[picked.indices])) > 90


@pytest.mark.slow
def test_large_categories_get_a_limited_number_of_features():
    table = {name: [f"v{i % n}" for i in range(3000)] for name, n in (("a", 900), ("b", 700))}
    columns = ss.select(table, 5, goal="sample").report["columns"]
    assert columns["categories"] == {"b": 700} and "too many values" in columns["left_out"]["a"]


def test_each_tag_is_within_one_of_its_share_in_every_form():
    picked = ss.select({"amount": AMOUNTS, "tags": TAGS}, 120, goal="sample")
    assert worst_count(TAGS, picked.indices) < 1
    assert "Lists of tags: tags (25 tags)." in str(picked)
    careless = [[tag.upper() for tag in tags] + [*tags[:1], None, " "] for tags in TAGS]
    mixed = [tags[0] if len(tags) == 1 else tags for tags in TAGS[:20]] + TAGS[20:]
    for cells in (careless, mixed, [*map(json.dumps, TAGS)], [*map(str, TAGS)]):
        again = ss.select({"amount": AMOUNTS, "tags": cells}, 120, goal="sample")
        assert again.indices.tolist() == picked.indices.tolist()


def test_integers_are_tags_if_their_name_or_the_user_says_so():
    numbers = [[int(tag[4:]) for tag in tags] for tags in TAGS[:300]]
    for name, options in (("genre_ids", {}), ("shelves", {"categories": "shelves"})):
        picked = ss.select({"amount": AMOUNTS[:300], name: numbers}, 30, goal="sample", **options)
        assert worst_count(numbers, picked.indices) < 1


def test_other_lists_are_left_out_with_a_reason():
    table = {
        "amount": AMOUNTS[:60],
        "chat": [[{"role": "user", "content": "hi"}]] * 60,
        "steps": [["Preheat the oven, and then butter a large baking tin"]] * 60,
        "links": [[f"page{i}"] for i in range(60)],
        "none": pa.array([[]] * 60, pa.list_(pa.string())),
    }
    assert ss.select(table, 6, goal="sample").report["columns"]["left_out"] == {
        "chat": "lists",
        "steps": "lists of free text",
        "links": "lists of values that hardly repeat",
        "none": "empty lists",
    }
    with pytest.raises(ss.InputError, match="'chat' holds lists, which cannot be used as tags"):
        ss.select(table, 6, goal="sample", categories="chat")
    other_goal = ss.select({"amount": AMOUNTS[:60], "tags": TAGS[:60]}, 6, goal="diverse")
    assert other_goal.report["columns"]["left_out"] == {"tags": "lists"}


def test_a_sample_that_cannot_repeat_rows_warns():
    picked = ss.select({"plan": PLANS}, 100, goal="sample", initial={"plan": ["free"]})
    assert "biased_sample" in codes(picked) and "Every copy of an initial row" in str(picked)
    table = {"plan": PLANS, "seats": [1] * 1400 + list(range(2, 102))}
    picked = ss.select(table, 50, goal="sample", match="exact")
    assert "biased_sample" in codes(picked) and "Leave out --match" in str(picked)
    balanced = ss.select({"plan": PLANS}, 90, goal="sample", balance="plan", columns="plan")
    assert "biased_sample" not in codes(balanced)


def test_twins_of_picks_are_passed_over_and_not_dropped():
    texts = [f"word{i} apple{i} pear{i}" for i in range(20)] * 2
    picked = ss.select(texts, 8, goal="sample", embedder=bag_of_words, match="words")
    assert "Passed over 8 of 40 rows as duplicates" in str(picked)
    assert "Dropped" not in str(picked) and "subsieve split" in str(picked)
