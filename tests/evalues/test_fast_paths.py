"""The tables that serve many rows, against direct evaluation of a few."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcompound import (
    CUIEValues,
    DiscreteEffect,
    HeavyTailedEffect,
    ODPEValues,
    PointEffect,
    TTestEValues,
    UIEValues,
    ebh,
)
from tests.simulation import null_table

N_ROWS = 60_000


def study(df):
    rng = np.random.default_rng(df)
    xi = np.where(np.arange(N_ROWS) < 3000, rng.normal(0, 6, N_ROWS), 0)
    xi[:20] = np.geomspace(20, 1e6, 20) * np.resize([1, -1], 20)
    variances = 6 / rng.chisquare(6, N_ROWS)
    variances[18:24] = [1e-9, 1e9, 1e-4, 1e4, 300, 300]
    return null_table(rng, variances, df, xi)


@pytest.mark.parametrize("df", [3, 8, 80])
@pytest.mark.parametrize("prior", [HeavyTailedEffect(), PointEffect(5, "greater")], ids=repr)
@pytest.mark.parametrize("kind", [ODPEValues, UIEValues, TTestEValues])
def test_tables_err_low_by_under_a_hundredth(kind, prior, df):
    data = study(df)
    step = kind(prior).fit(data)
    fast = step.score_samples(data)
    direct = np.concatenate(
        [step.score_samples(data[at : at + 15_000]) for at in range(0, N_ROWS, 15_000)]
    )
    assert np.mean(fast != direct) > 0.1
    assert (fast <= direct + 1e-9 * np.maximum(1, np.abs(direct))).all()
    assert (fast > direct - 0.01).all()

    found, expected = (ebh(np.exp(np.minimum(logs, 700))) for logs in (fast, direct))
    threshold = direct[expected].min(initial=np.inf)
    assert (np.abs(direct[found != expected] - threshold) < 0.01).all()


@pytest.mark.parametrize("lean", [0, 0.004])
def test_a_prior_that_is_nearly_symmetric_is_not_taken_for_one(lean):
    data = study(8)
    step = ODPEValues(DiscreteEffect([-3, 3], [1, 1 + lean], "signed")).fit(data)
    direct = np.concatenate([step.score_samples(half) for half in (data[::2], data[1::2])])
    fast = step.score_samples(data).reshape(-1, 2).T.ravel()
    assert (fast <= direct + 1e-9 * np.maximum(1, np.abs(direct))).all()
    assert (fast > direct - 0.01).all()


@pytest.mark.parametrize("step", [ODPEValues(), CUIEValues(cv=2), TTestEValues()], ids=repr)
def test_threads_change_nothing(step):
    data = study(8)
    assert_array_equal(step.fit_transform(data), step.set_params(n_jobs=2).fit_transform(data))
