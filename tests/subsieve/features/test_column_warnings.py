"""Warnings on the columns: each when it is due, and none for a good run."""

import re

import numpy as np
import pandas as pd
import pytest

from subsieve.features.column_warnings import column_warnings
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from tests.helpers import DIGITS
from tests.tables import GOAL, NEAR, bag_of_words, shop

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3000, 6))
GOOD = {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2]}
INCOME = GOOD | {"income": 1000 * X[:, 3]}
WORDS = ["north", "south"] * 1500


def warnings(data, **options):
    job = plan_job(3, NEAR, options)
    loaded = LoadedInput(job, data)
    run = BatchRun(job, loaded.blocks, loaded.usage)
    return column_warnings(job, loaded.usage, run.evaluation_sample.rows, run.scales)


@pytest.mark.parametrize(
    ("data", "options", "code", "words"),
    [
        (INCOME, {}, "swamping_column", "'income' has 99.9% .* --standardize or --goal"),
        (INCOME, {"fill_missing": True}, "swamping_column", "'income'"),
        (X * [1, 1, 99, 1, 1, 1], {}, "swamping_column", "Position 2 .* --standardize"),
        (GOOD | {"n": np.arange(3000) + 70}, {}, "id_column", "--id-column n"),
        (GOOD | {"user_id": RNG.integers(99, size=3000)}, {}, "id_column", "99 values"),
        (GOOD | {"side": WORDS}, {}, "unused_text", "--text side .* --categories side"),
        (shop(), GOAL, "unused_text", "120 of 120 rows.* --text note"),
    ],
)
def test_a_warning_names_the_column_and_the_flag(data, options, code, words):
    (found,) = warnings(data, **options)
    assert found["code"] == code
    assert re.search(words, found["message"])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {}),
        (GOOD | {"sorted": np.sort(X[:, 3])}, {}),
        (INCOME, {"standardize": True}),
        (INCOME | {"n": np.arange(3000), "side": WORDS}, GOAL),
        (GOOD | {"n": np.arange(3000)}, {"id_column": "n"}),
        (GOOD | {"side": WORDS}, {"categories": "side"}),
        ({"v": X, "side": WORDS}, {}),
        (shop(), {"text": "note", "embedder": bag_of_words}),
        (pd.read_csv(DIGITS), {"columns": "px*"}),
    ],
)
def test_a_good_run_has_none(data, options):
    assert warnings(data, **options) == []
