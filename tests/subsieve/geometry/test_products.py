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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_highest_product_is_the_true_one_however_close_the_second_is(dtype):
    a, b = (each.astype(dtype) for each in rows(70, 500, 40))
    b = np.concatenate([b, b + np.float32(2e-7) * b[::-1], b])
    less = np.tile(np.linspace(0, 3, 40), 3)
    exact = (a[:, None].astype(float) * b).sum(axis=2) - less
    index, tops = module.highest_products(a, b, less)
    assert (index == exact.argmax(axis=1)).all() and tops == pytest.approx(exact.max(axis=1))
    assert (module.highest_products(a[7:8], b, less)[1] == tops[7]).all()
