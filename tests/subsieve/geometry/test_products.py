"""A row's products, wherever it stands in a block."""

import numpy as np
import pytest

from subsieve.base.threads import single_blas
from subsieve.geometry import products as module


def rows(width, *counts):
    rng = np.random.default_rng(0)
    return (rng.standard_normal((count, width), np.float32) for count in counts)


@pytest.mark.parametrize("others", [2, 17, 48, 304, 305, 746])
@pytest.mark.parametrize("width", [40, 784])
def test_a_row_has_the_same_products_at_any_place_of_any_block(width, others):
    a, b = rows(width, 1000, others)
    with single_blas():
        whole = module.products(a, b)
        for span in (slice(7, 8), slice(5, 105), slice(133, 1000)):
            np.testing.assert_array_equal(module.products(a[span], b), whole[span])


@pytest.mark.parametrize("counts", [(0, 5), (5, 0), (1, 1), (13, 304), (769, 305), (1000, 746)])
def test_fences_leave_the_products_right(counts):
    a, b = rows(40, *counts)
    fenced = module._fenced(a, b)
    assert fenced.dtype == np.float32 and fenced.shape == counts
    np.testing.assert_allclose(fenced, a.astype(float) @ b.astype(float).T, atol=1e-4)
