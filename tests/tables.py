"""A raw table with the usual faults, its features worked out by hand, and a toy embedder."""

import csv
import functools
import zlib

import numpy as np

import subsieve as ss
from subsieve.features import scaling
from subsieve.features.account import account
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job

NEAR = ss.FacilityLocation(similarity="auto")
GOAL = {"goal": "representative"}
LEFT_OUT = {
    "_weight": "the weights of earlier picks",
    "blank": "empty",
    "id": "an id, by its name",
    "note": "free text",
    "plant": "constant",
    "ticket": "a row counter",
    "voucher": "codes, not quantities",
}


def shop(n=120, seed=0):
    rng = np.random.default_rng(seed)
    return [
        {
            "id": 7 * i + 3,
            "ticket": 500 + i,
            "age": None if i % 9 == 4 else int(rng.integers(18, 90)),
            "price": f"${rng.uniform(5, 3000):,.2f}",
            "day": str(np.datetime64("2024-01-01") + rng.integers(300)),
            "colour": [None, "red", "green", "blue"][rng.integers(4)],
            "voucher": f"QX {i}" if i % 7 == 0 else str(rng.integers(10**6)),
            "note": f"left at door number {i} today",
            "plant": 4,
            "blank": None,
            "_weight": int(rng.integers(1, 9)),
        }
        for i in range(n)
    ]


def by_hand(rows):
    age = np.array([row["age"] for row in rows], float)
    price = [float(row["price"].strip("$").replace(",", "")) for row in rows]
    day = np.array([row["day"] for row in rows], "M8[D]").astype(float)
    x = np.column_stack([age, day, price])
    x = np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0))
    colours = [[row["colour"] == c for c in (None, "red", "green", "blue")] for row in rows]
    return np.hstack([x, colours])


def distances(x):
    """They do not depend on the order of the features."""
    return np.linalg.norm(x[:, None] - x[None], axis=2)


def write_csv(path, rows, **dialect):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def encoded(job, blocks, usage):
    """The columns that the objective gets, and the account of them."""
    scales = functools.reduce(scaling.merge, (scaling.measure(job, b) for b in blocks))
    parts = [scaling.apply(job, block.columns, scales) for block in blocks]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return columns, account(job, usage, scales)


def features(data, objective=NEAR, **options):
    job = plan_job(3, objective, options)
    loaded = LoadedInput(job, data)
    return encoded(job, loaded.blocks, loaded.usage)


def bag_of_words(texts):
    x = np.zeros((len(texts), 16))
    for i, text in enumerate(texts):
        for word in text.split():
            x[i, zlib.crc32(word.encode()) % 16] += 1
    return x


def logged(texts):
    """The same, with a line in the working folder for each text."""
    with open("embedded.log", "a") as file:
        file.write("".join(f"{text}\n" for text in texts))
    return bag_of_words(texts)
