"""A row's products, wherever it stands in a block."""

import numpy as np
import pytest

from subsieve.blocks.threads import single_blas
from subsieve.geometry import products as module


@pytest.mark.parametrize("widened", [False, True])
@pytest.mark.parametrize("width", [40, 784])
def test_a_row_has_the_same_products_at_any_place_of_any_block(monkeypatch, widened, width):
    if widened:
        monkeypatch.setattr(module, "_rounds_by_place", lambda: True)
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((count, width), np.float32) for count in (1000, 746))
    with single_blas():
        whole = module.products(a, b)
        for start, stop in ((7, 8), (5, 105), (333, 1000)):
            np.testing.assert_array_equal(module.products(a[start:stop], b), whole[start:stop])
    assert whole.dtype == np.float32
    np.testing.assert_allclose(whole, a.astype(float) @ b.astype(float).T, atol=1e-3)
