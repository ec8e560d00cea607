import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcompound.numerics.ordering import order_statistics, thinned

SAMPLES = {
    "one": lambda rng: np.array([2.5]),
    "equal": lambda rng: np.full(100, 0.3),
    "chi-square": lambda rng: rng.chisquare(4, 200_000),
    "ties": lambda rng: rng.poisson(3, 50_000) / 7,
    "neighbouring floats": lambda rng: 1 + rng.integers(50, size=1000) * 2.0**-52,
    "every magnitude": lambda rng: 10 ** rng.uniform(-300, 300, 50_000),
    "one outlier": lambda rng: np.append(rng.uniform(1, 1.001, 50_000), 1e200),
    "clumps": lambda rng: np.repeat(rng.lognormal(size=300), 500) * rng.uniform(1, 1.001, 150_000),
    "strided": lambda rng: rng.chisquare(4, (50_000, 2))[:, 1],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_order_statistics_are_those_of_a_sort(name):
    rng = np.random.default_rng(0)
    values = SAMPLES[name](rng)
    given = values.copy()
    ranks = np.r_[len(values), rng.integers(len(values), size=40) + 1, 1]
    found, counts = order_statistics(values, ranks)
    assert_array_equal(found, np.sort(values)[ranks - 1])
    assert_array_equal(counts, (values <= found[:, None]).sum(axis=1))
    assert_array_equal(values, given)


@pytest.mark.parametrize("width", [1e-12, 1e-3, 0.02, 5.0])
@pytest.mark.parametrize("name", SAMPLES)
def test_an_interval_that_holds_a_value_holds_a_thinned_one(name, width):
    rng = np.random.default_rng(1)
    values = SAMPLES[name](rng)
    kept = thinned(values, width)
    assert_array_equal(kept, np.sort(kept))
    assert_array_equal(kept[[0, -1]], [values.min(), values.max()])
    assert np.isin(kept, values).all()
    for before in (0, rng.random(len(values)), 1):
        starts, stops = values * np.exp(-before * width), values * np.exp((1 - before) * width)
        assert (np.searchsorted(kept, stops, "right") > np.searchsorted(kept, starts)).all()


def test_thinning_leaves_few_of_many_close_values():
    assert len(thinned(np.random.default_rng(2).uniform(1, 2, 100_000), 0.01)) < 1000
