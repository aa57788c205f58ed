"""k as a share."""

import numpy as np
import pytest

import subsieve as ss
from tests.helpers import clusters

X = clusters(250)


@pytest.mark.parametrize(
    ("share", "k"),
    [
        ("10%", 25),
        (0.1, 25),
        ("0.1", 25),
        (np.float32(0.1), 25),
        ("1%", 3),
        (1e-5, 1),
        ("100%", 250),
    ],
)
def test_a_share_gives_what_its_count_gives(share, k):
    by_share, by_count = (ss.select(X, each, "feature-based") for each in (share, k))
    assert by_share.report["parameters"]["k"] == k and by_share.report["parameters"]["k_share"]
    assert by_share.indices.tolist() == by_count.indices.tolist()


@pytest.mark.parametrize("k", [0.0, 1.0, -0.1, "0%", "101%", "ten", "1e99%", np.nan, True, None])
def test_anything_else_is_refused(k):
    with pytest.raises(ss.InputError, match=r"k must be a whole number .* or a share"):
        ss.select(X, k)


def test_one_pass_needs_a_count():
    with pytest.raises(ss.InputError, match="give k as a number"):
        ss.Stream("10%", "feature-based")
