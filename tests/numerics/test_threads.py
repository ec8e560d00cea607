from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from skcompound import discover
from tests.simulation import replicates


def test_analyses_that_overlap_leave_the_threads_of_blas_as_they_were():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    # Each is larger than the last, so that the first to start is the first to end.
    studies = [replicates(n_rows=5000 * size) for size in (1, 4, 16)]
    discover(studies[0])
    with threadpool_limits(2, "blas"):
        before = threads()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(discover, studies))
        assert threads() == before
