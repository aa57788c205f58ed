"""The quick array operations, against plain ones."""

import numpy as np
import pytest

from subsieve.base.arrays import Ragged, stable_order


@pytest.mark.parametrize("top", [1, 50, 2**53, 2**54, 2**63 - 1])
@pytest.mark.parametrize("count", [0, 1, 512, 1000])
def test_stable_order_is_that_of_a_stable_argsort(top, count):
    rng = np.random.default_rng(count)
    numbers = rng.choice(np.append(rng.integers(top, size=40), top), count)
    assert stable_order(numbers).tolist() == np.argsort(numbers, kind="stable").tolist()


@pytest.mark.parametrize("shape", [(0, 4), (3, 0), (1, 1), (40, 7)])
def test_entries_that_are_found_and_kept_stay_in_their_rows(shape):
    matrix = np.random.default_rng(0).random(shape)
    found = Ragged.where(matrix > 0.4, matrix)
    for entries, least in ((found, 0.4), (found.keep(found.values > 0.8), 0.8)):
        rows, columns = np.nonzero(matrix > least)
        assert entries.spread(np.arange(shape[0])).tolist() == rows.tolist()
        assert entries.codes.tolist() == columns.tolist()
        assert entries.values.tolist() == matrix[rows, columns].tolist()
