"""Unrecorded batches are found, and the two ways in which that fails are warned of."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, discover
from skcompound.model.factors import calibration, count_factors

COMPARE = ("group", "b", "a")
SHEET = pd.DataFrame({"group": np.repeat(list("ab"), 9), "run": list("xxxyyyyyyxxxxxxyyy")})
TREATED, LATE = (SHEET.group == "b").to_numpy(), (SHEET.run == "y").to_numpy()


def batched(seed=0, n_real=200, mean_loading=0.0, signs=(-1, 1)):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(2000, 18)) + np.outer(rng.normal(mean_loading, 2, 2000), LATE)
    values[:n_real] += np.outer(2.2 * rng.choice(signs, n_real), TREATED)
    return values


def tally(result, n_real=200):
    found = result.table["discovery"].to_numpy()
    return found[:n_real].sum(), found[n_real:].sum() / max(found.sum(), 1)


def test_the_batch_is_found_named_and_removed():
    values = batched()
    result = discover(values, SHEET, compare=COMPARE, hidden_factors="auto")
    known = discover(values, SHEET, compare=COMPARE, adjust="run")
    assert tally(result)[0] >= 0.95 * tally(known)[0]
    assert tally(result)[1] < 0.15
    assert result.guarantee.kind == "approximate"
    assert "Hidden factor 1 follows 'run'" in " ".join(result.description)
    factor = result.samples["hidden_factor_1"].to_numpy()
    assert abs(np.corrcoef(factor, LATE)[0, 1]) > 0.99
    fit = sm.OLS(values[0], np.c_[np.ones(18), TREATED, factor]).fit()
    row = result.table.iloc[0]
    assert_allclose([row.estimate, row.df], [fit.params[1], fit.df_resid])
    assert 1 <= row.std_error / fit.bse[1] < 1.02
    expected = values[0] - fit.params[2] * (factor - factor.mean())
    assert_allclose(result.study.corrected().iloc[0], expected)


def test_missing_values_dask_f_tests_and_counts():
    values, rng = batched(1), np.random.default_rng(1)
    options = {"compare": COMPARE, "hidden_factors": 1}
    lazy = discover(da.from_array(values, chunks=(2000, 6)), SHEET, **options)
    assert_allclose(lazy.table["q_value"], discover(values, SHEET, **options).table["q_value"])
    gapped = np.where(rng.random(values.shape) < 0.1, np.nan, values)
    three = SHEET.assign(group=np.where(TREATED, "b", np.resize(list("ac"), 18)))
    for result in (
        discover(gapped, SHEET, **options),
        discover(values, three, test="group", hidden_factors="auto"),
        discover(rng.poisson(np.exp(6 + values / 5)), SHEET, counts=True, **options),
    ):
        assert (tally(result)[0] > 120, tally(result)[1] < 0.16) == (True, True)


def test_no_factor_is_found_in_plain_noise():
    values = np.random.default_rng(2).normal(size=(2000, 18))
    result = discover(values, SHEET[["group"]], compare=COMPARE, hidden_factors="auto")
    assert (result.description[-1], set(result.table["df"])) == (
        "No hidden factor was found.",
        {16},
    )
    assert count_factors(np.r_[9, 5, 3, np.ones(9)], 10_000) == 2


@pytest.mark.parametrize("size", [8, 70])
def test_the_calibration_is_that_of_a_regression_on_rows(size):
    rng, eigenvalues, ratios = np.random.default_rng(3), 1 / np.arange(1, size + 1), []
    rows = np.diag(np.sqrt(eigenvalues))
    for _ in range(400):
        z, *others = (rows @ np.linalg.qr(rng.normal(size=(size, size))).Q).T
        left, singular, _ = np.linalg.svd(np.transpose(others), full_matrices=False)
        slopes, (error,) = np.linalg.lstsq(left[:, :2] * singular[:2], z)[:2]
        ratios.append(error / (1 + slopes @ slopes) / np.mean(singular[2:] ** 2))
    assert calibration(eigenvalues, 2) == pytest.approx(np.mean(ratios), rel=0.04)


@pytest.mark.parametrize(
    ("number", "cause"), [(9, "at most 8 factors"), (-1, "whole number"), ("many", "'auto'")]
)
def test_numbers_that_are_refused(number, cause):
    with pytest.raises(ValueError, match=cause):
        discover(batched(), SHEET, compare=COMPARE, hidden_factors=number)


def test_a_response_of_varying_strength_is_warned_of():
    rng = np.random.default_rng(4)
    values = rng.normal(size=(2000, 18))
    values[:1200] += np.outer(rng.normal(0, 3, 1200), TREATED * rng.uniform(0.1, 1.9, 18))
    with pytest.warns(AssumptionWarning, match="loses most of the discoveries"):
        discover(values, SHEET[["group"]], compare=COMPARE, hidden_factors="auto")


def test_many_rows_that_change_one_way_are_warned_of():
    values = batched(5, n_real=800, mean_loading=2, signs=[1])
    with pytest.warns(AssumptionWarning) as caught:
        result = discover(values, SHEET[["group"]], compare=COMPARE, hidden_factors="auto")
    assert any("change in one direction, and so does" in str(each.message) for each in caught)
    assert result.guarantee.kind == "unproven"
