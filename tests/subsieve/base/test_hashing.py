import numpy as np
import pytest

from subsieve.base.hashing import is_first, mix


@pytest.mark.parametrize("count", [0, 1, 2, 8, 1000])
@pytest.mark.parametrize("low_bits", [0, 2, 12])
def test_firsts_are_those_of_a_plain_loop(count, low_bits):
    rng = np.random.default_rng(count)
    hashes = mix(rng.integers(count // 3 + 1, size=count))
    hashes ^= rng.integers(1 << low_bits, size=count, dtype=np.uint64)
    values = hashes.tolist()
    assert is_first(hashes).tolist() == [values.index(each) == i for i, each in enumerate(values)]
