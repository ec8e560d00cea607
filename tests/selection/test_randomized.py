import numpy as np
import pytest

from skcompound import ebh, randomized_ebh

every_form = pytest.mark.parametrize("form", ["r1", "r2", "r", "u"])


@every_form
def test_contains_the_rejections_of_ebh(form):
    rng = np.random.default_rng(0)
    gained = 0
    for _ in range(400):
        size = rng.integers(1, 20)
        pool = [0, np.nan, np.inf, np.finfo(float).max, 5e-324, *rng.exponential(15, 10)]
        evalues = rng.choice([*pool, *(size / 0.09 / rng.integers(1, size + 1, 10))], size)
        options = {"delta": 0.01, "missing": rng.choice(["count", "drop"])}
        plain = ebh(evalues, **options)
        found = randomized_ebh(evalues, randomization=form, random_state=rng, **options)
        assert found[plain].all()
        assert not found[~(evalues > 0)].any()
        gained += found.sum() - plain.sum()
    assert gained > 50


@every_form
@pytest.mark.parametrize("evalue", [3.0, 14.0])
def test_a_rows_expected_share_of_the_discoveries_uses_up_its_budget(form, evalue):
    # The FDR bound is the sum over null rows of these shares. Each is at most alpha * e / K, and
    # here it is equal, so any inflation shows.
    rng = np.random.default_rng(1)
    found = np.array(
        [randomized_ebh([evalue, 1e6], randomization=form, random_state=rng) for _ in range(3000)]
    )
    share = np.mean(found[:, 0] / found.sum(axis=1))
    assert share == pytest.approx(min(0.1 * evalue / 2, 0.5), abs=0.013)


@every_form
def test_shares_stay_within_budget_between_thresholds(form):
    rng = np.random.default_rng(2)
    evalues = np.array([30.0, 17, 12, 6, 1])
    found = np.array(
        [randomized_ebh(evalues, randomization=form, random_state=rng) for _ in range(2000)]
    )
    shares = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
    assert np.all(shares.mean(axis=0) <= 0.1 * evalues / 5 + 3 * shares.std(axis=0) / 2000**0.5)


def test_rounding_goes_up_with_the_probability_that_keeps_the_mean():
    rng = np.random.RandomState(0)
    runs = [
        randomized_ebh([25, 0, 0, 0], randomization="r1", random_state=rng) for _ in range(1500)
    ]
    assert np.mean(runs, axis=0)[0] == pytest.approx((25 - 20) / (40 - 20), abs=0.035)
