"""The search for test items inside texts, against a literal reading of its definition."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pytest

from subsieve.geometry.containment.index import ItemIndex
from subsieve.geometry.containment.words import Words

QUESTION = "A baker fills 12 trays with rolls, and sells a third of them before noon. What is left?"
PROMPT = (
    "Read the question below with care, think it through step by step, and then give only your "
    "final answer on a line of its own, without any further comment or explanation at all."
)


def search(items, texts, limit=0.7, sources=None):
    sources = np.zeros(len(items), np.int64) if sources is None else np.array(sources)
    index = ItemIndex(pa.array(items, pa.large_string()), sources, limit, np.ones(len(items), bool))
    return index.search(pa.array(texts, pa.large_string()), limit)


def found(items, texts, **options):
    return search(items, texts, **options).item.tolist()


def covered_share(item, text):
    """Try every stretch of the longest allowed length."""
    best = 0
    for start in range(len(text)):
        stretch = text[start : start + 2 * len(item)]
        runs = {tuple(stretch[i : i + 4]) for i in range(len(stretch) - 3)}
        shared = (i for i in range(len(item) - 3) if tuple(item[i : i + 4]) in runs)
        best = max(best, len({i + j for i in shared for j in range(4)}))
    return best / len(item)


def random_words(rng, count, vocabulary):
    return [f"w{n}" for n in rng.integers(vocabulary, size=count)]


def without_shared_prompts(items):
    """Leave out the items that repeat six words of an earlier one."""
    seen, kept = set(), []
    for item in items:
        runs = {tuple(item[i : i + 6]) for i in range(len(item) - 5)}
        if not runs & seen:
            kept.append(item)
            seen |= runs
    return kept


@pytest.mark.parametrize("vocabulary", [3, 5, 40])
@pytest.mark.parametrize("limit", [0.3, 0.7, 1.0])
def test_the_search_agrees_with_trying_every_stretch(vocabulary, limit):
    rng = np.random.default_rng(vocabulary)
    items = [random_words(rng, rng.integers(8, 22), vocabulary) for _ in range(12)]
    items, texts = without_shared_prompts(items), []
    for _ in range(25):
        text = random_words(rng, rng.integers(0, 20), vocabulary)
        item = items[rng.integers(len(items))]
        for part in np.array_split(item, rng.integers(1, 4))[:: rng.choice([1, -1])]:
            text += [word if rng.random() > 0.05 else "other" for word in part]
            text += random_words(rng, rng.integers(0, 14), vocabulary)
        texts.append(text)
    joined = [" ".join(text) for text in texts]
    matches = search([" ".join(item) for item in items], joined, limit)
    assert (matches.item >= 0).any()
    for row, text in enumerate(texts):
        best = max(covered_share(item, text) for item in items)
        assert matches.share[row] == (best if best >= limit else 0)
        if best >= limit:
            item = items[matches.item[row]]
            stretch = joined[row][matches.start[row] : matches.end[row]].split()
            assert len(stretch) <= 2 * len(item) and covered_share(item, stretch) == best


def test_words_are_the_runs_of_letters_and_digits():
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("ab1 é_Ж,\n😀-ع"), n)) for n in rng.integers(0, 30, 100)]
    words = Words.of(pa.array(texts))
    for row, text in enumerate(texts):
        span = slice(*words.offsets[row : row + 2])
        places = list(zip(words.starts[span], words.ends[span], strict=True))
        assert places == [match.span() for match in re.finditer(r"[^\W_]+", text)]


@pytest.mark.parametrize(
    "item",
    [
        QUESTION,
        "Ein Bäcker füllt zwölf große Bleche und verkauft ein Drittel davon in der Straße",
        "Пекарь заполняет двенадцать противней и продаёт треть из них до полудня",
        "Ο φούρναρης γεμίζει δώδεκα δίσκους και πουλά το ένα τρίτο ως το μεσημέρι",
        "Fırıncı on iki tepsiyi dolduruyor ve üçte birini öğleden önce satıyor",
        "يملأ الخباز اثنتي عشرة صينية ويبيع ثلثها قبل الظهر فكم بقي",
        "एक नानबाई बारह थालियाँ भरता है और दोपहर से पहले एक तिहाई बेचता है",
        "제빵사가 쟁반 열두 개를 채우고 정오 전에 그중 삼분의 일을 팔았다",
        "面包师装满了十二个烤盘，中午之前卖掉了三分之一，还剩多少",
        "パン屋さんが十二枚のトレーをいっぱいにして、昼までに三分の一を売りました",
        "คนทำขนมปังเติมขนมสิบสองถาดและขายไปหนึ่งในสามก่อนเที่ยง",
    ],
)
def test_any_script_is_found_in_any_case_and_unicode_form(item):
    copies = [item, item.upper(), unicodedata.normalize("NFD", item), item.replace(" ", " \r\n ")]
    texts = [f"Ünïcode 😀 first: {copy} -- and more." for copy in copies]
    matches = search([item], [*texts, "Nothing of the kind is written here, in any script."])
    assert matches.share.tolist() == [1, 1, 1, 1, 0]
    for text, copy, start, end in zip(texts, copies, matches.start, matches.end, strict=False):
        assert text[start:end] == copy.rstrip("?")


def test_punctuation_and_invisible_characters_do_not_count():
    marked = QUESTION.replace("baker", "**ba\u00adker**").replace(", ", " — ").replace(". ", ".")
    assert search([QUESTION], [marked]).share[0] == 1


def test_the_parts_of_an_item_must_lie_close_together():
    words = QUESTION.split()
    texts = [" ".join([*words[:9], *["filler"] * gap, *words[9:]]) for gap in (18, 60)]
    assert found([QUESTION], texts) == [0, -1]


def test_an_item_does_not_continue_into_the_next_text():
    words = QUESTION.split()
    assert found([QUESTION], [" ".join(words[:9]), " ".join(words[9:])]) == [-1, -1]


def test_a_short_item_must_fill_whole_lines():
    texts = ["who wrote HAMLET", "Quiz\nWho wrote\nHamlet?\nNo idea", "I ask who wrote Hamlet.", ""]
    matches = search(["?!", "", "Who wrote Hamlet?"], texts)
    assert matches.item.tolist() == [2, 2, -1, -1]
    assert texts[1][matches.start[1] : matches.end[1]] == "Who wrote\nHamlet"


def test_a_long_item_is_preferred_to_a_short_one():
    assert found(["8", QUESTION], [f"{QUESTION.replace('noon', 'dusk')}\n8"]) == [1]


@pytest.mark.parametrize("length", [4, 15])
@pytest.mark.parametrize("count", [2, 50])
def test_a_shared_prompt_makes_no_match_and_hides_none(count, length):
    rng = np.random.default_rng(0)
    questions = [" ".join(random_words(rng, length, 10**6)) for _ in range(count + 1)]
    items = [f"{PROMPT} {question}" for question in questions[1:]]
    texts = [PROMPT, f"{PROMPT} {questions[0]}", f"Look: {items[1]} Done.", f"Hi\n{questions[2]}"]
    assert found(items, texts) == [-1, -1, 1, 1]


@pytest.mark.parametrize(("length", "others"), [(10, 0), (40, 1000)])
def test_each_task_of_a_mixed_file_may_have_its_own_prompt(length, others):
    rng = np.random.default_rng(0)
    prompts = [" ".join(random_words(rng, length, 10**6)) for _ in range(4)]
    items = [f"{p} {' '.join(random_words(rng, 3, 10**6))}" for p in prompts for _ in range(25)]
    items += [" ".join(random_words(rng, 9, 10**6)) for _ in range(others)]
    assert found(items, [*prompts, items[60]]) == [-1, -1, -1, -1, 60]


def test_the_prompt_of_a_small_file_is_recognized_beside_a_large_file():
    rng = np.random.default_rng(0)
    items = [" ".join(random_words(rng, 9, 10**6)) for _ in range(100)]
    items[:3] = [f"{PROMPT} {item}" for item in items[:3]]
    assert found(items, [PROMPT, items[2]], sources=[0] * 3 + [1] * 97) == [-1, 2]


def test_an_answer_that_repeats_its_question_makes_no_prompt():
    items = [QUESTION, f"{QUESTION} Eight trays of rolls are left for the afternoon."]
    assert found(items, [QUESTION.replace("noon", "dusk")], sources=[0, 1]) == [0]


def test_a_short_question_is_found_without_its_prompt_even_if_many_begin_alike():
    items = [f"{PROMPT} Who wrote the book{n} of year{n}?" for n in range(30)]
    texts = ["Who wrote the book3 of year3?", "Who wrote the book3 of year4?", "Who wrote the"]
    assert found(items, texts) == [3, -1, -1]


def test_a_blank_in_a_template_matches_only_with_the_template():
    items = [f"{PROMPT} Name the capital of land{n}" for n in range(30)]
    texts = ["Foo is the capital of land3, they say.", "land3", f"So: {items[3]}."]
    assert found(items, texts) == [-1, -1, 3]


def test_an_item_without_distinctive_words_is_found_only_in_full():
    items = [QUESTION, f"{QUESTION} Eight trays of rolls are left for the afternoon."]
    texts = [f"So: {QUESTION}", QUESTION.replace("left", "sold")]
    texts.append(" ".join([*QUESTION.split()[9:], *QUESTION.split()[:9]]))
    assert found(items, texts) == [0, -1, -1]


def test_repeats_of_an_item_are_not_a_prompt():
    items = [QUESTION, QUESTION.upper()] * 30
    assert found(items, [QUESTION.replace("noon", "dusk")]) == [0]


def test_a_test_set_without_words_matches_nothing():
    assert found(["", "..."], ["", "...", QUESTION]) == [-1, -1, -1]
