"""BLAS's threads, whichever of ours asks for the limit."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from subsieve.base import threads
from subsieve.base.threads import single_blas


def blas_threads():
    return {each["num_threads"] for each in threads._controller().select(user_api="blas").info()}


@pytest.fixture
def pools():
    """Two living threads, in a program that has set a limit of its own."""
    if not blas_threads():
        pytest.skip("threadpoolctl cannot limit this BLAS")
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        yield a, b


def test_threads_that_take_turns_each_get_the_limit(pools):
    def held():
        with single_blas():
            return blas_threads()

    assert [pool.submit(held).result() for pool in pools] == [{1}, {1}]
    assert blas_threads() == {2}


def test_the_last_thread_to_leave_restores_what_the_first_found(pools):
    uses = [(pool, single_blas()) for pool in pools]
    for pool, use in uses:
        pool.submit(use.__enter__).result()
    seen = []
    for pool, use in uses:
        pool.submit(use.__exit__, None, None, None).result()
        seen.append(blas_threads())
    assert seen == [{1}, {2}]


def test_the_program_can_set_its_own_limit_afterwards(pools):
    pools[0].submit(single_blas()(lambda: None)).result()
    with threadpool_limits(1, "blas"):
        assert blas_threads() == {1}
