"""Slow twins of de-duplication, and texts to try it on."""

import re
import unicodedata

import numpy as np

WORD = re.compile(
    r"[\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff]|[^\s\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff]+"
)


def shingles(text, record=False):
    text = unicodedata.normalize("NFKD", text).upper().lower()
    tokens, length = (" ".join(text.split()), 3) if record else (WORD.findall(text), 5)
    return {tuple(tokens[i : i + length]) for i in range(max(len(tokens) - length + 1, 1))}


def jaccards(texts, others=None, record=False):
    own, theirs = ([shingles(t, record) for t in each] for each in (texts, others or texts))
    return np.array([[len(a & b) / len(a | b) for b in theirs] for a in own])


def lowest_jaccards(rows, others=None, keep_empty=False):
    """Each row is a tuple of texts, and two rows are as similar as their least similar column."""
    pairs = zip(zip(*rows, strict=True), zip(*others or rows, strict=True), strict=True)
    similar = np.min([jaccards(a, b) for a, b in pairs], axis=0)
    return similar * [[not keep_empty or bool("".join(row).strip())] for row in rows]


def questions(count, seed=0):
    """Rows of a passage, a question and a hint. Each column has copies, edits and empty cells."""
    rng = np.random.default_rng(seed)
    columns = []
    for originals, length in ((3, 50), (count // 8, 30), (2, 3)):
        pool = rng.integers(10**6, size=(originals, length)).astype(str).tolist()
        cells = [
            " ".join(pool[rng.integers(originals)][: length - rng.choice([0, 0, 0, 1, 7])])
            for _ in range(count)
        ]
        columns.append([rng.choice(["", " "]).item() if rng.random() < 0.1 else c for c in cells])
    return [
        ("", " ", "") if i % 40 == 7 else row for i, row in enumerate(zip(*columns, strict=True))
    ]


def templated(count, seed=0):
    """Texts that fill the gaps of one template from short lists, so that many pairs tie."""
    rng = np.random.default_rng(seed)
    fixed = [" ".join(f"t{part}.{i}" for i in range(18)) for part in range(3)]
    return [
        f"{fixed[0]} a{rng.integers(4)} {fixed[1]} b{rng.integers(30)} {fixed[2]} "
        + " ".join(f"c{word}" for word in rng.integers(3, size=rng.integers(8)))
        for _ in range(count)
    ]


def one_by_one(similar, limit, order, given=()):
    kept = list(given)
    for row in order:
        if row not in given and not (similar[row, kept] > limit).any():
            kept.append(row)
    return kept[len(given) :]


def documents(count, seed=0):
    """Half are edits of the others, by none to several words."""
    rng = np.random.default_rng(seed)
    words = [f"w{i}" for i in range(300)] + ["Größe", "ΟΔΟΣ", "猫", "ไก่"]
    originals = [list(rng.choice(words, rng.integers(1, 120))) for _ in range(count // 2)]
    texts = []
    for number in rng.integers(len(originals), size=count):
        own = list(originals[number])
        for place in rng.integers(len(own), size=rng.integers(4)):
            own[place] = rng.choice(words)
        texts.append(
            rng.choice([" ", "  ", "\n"]).join(own).upper() if rng.random() < 0.2 else " ".join(own)
        )
    return texts


def require_true_assignments(picked, similar, limit):
    """Every duplicate is above the limit to a kept row, and at the distance that is stated."""
    table, ranks = (
        picked.assignments.to_pydict(),
        {row: i + 1 for i, row in enumerate(picked.indices)},
    )
    assert len(table["_status"]) == len(similar)
    for row, (status, _, match, rank, distance) in enumerate(zip(*table.values(), strict=True)):
        assert rank == ranks[match] and (status == "picked") == (row in ranks) == (row == match)
        assert abs(distance - (1 - similar[row, match])) < 1e-6 or row == match
        assert similar[row, match] > limit or row == match
