import functools
from collections import Counter

import numpy as np
import pytest

from subsieve.beam.plumbing.groups import GroupSizes, group_hash
from subsieve.beam.plumbing.profile import InputProfile
from subsieve.beam.stages import small_groups


@pytest.mark.parametrize("seed", range(5))
def test_sizes_merge_as_counters_do(seed):
    rng = np.random.default_rng(seed)
    parts = [[str(n) for n in rng.integers(60, size=size)] for size in rng.permutation(6) * 9]
    each = (GroupSizes.of(names, [2] * len(names)) for names in parts)
    merged = functools.reduce(GroupSizes.merge, each, GroupSizes())
    expected = Counter(group_hash(name) for names in parts for name in 2 * names)
    assert list(zip(merged.codes, merged.rows, strict=True)) == sorted(expected.items())


def test_buckets_grow_in_size_before_they_grow_in_number():
    def buckets(groups, row_bytes):
        sizes = GroupSizes(np.arange(groups, dtype=np.uint32), np.full(groups, 1000))
        rows = 1000 * groups
        return small_groups._plan_routing(
            InputProfile(Counter({"": rows}), {}, sizes, rows * row_bytes)
        ).buckets

    assert [buckets(groups, 80) for groups in (0, 1, 100, 2000, 10_000)] == [0, 1, 13, 128, 128]
    assert 10**8 * 80 / buckets(100_000, 80) < 32 << 20
    assert buckets(10_000, 10**5) == 1221
