"""Unrecorded batches are found, and the two ways in which that fails are warned of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, discover
from tests.simulation import lazy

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
    result = discover(values, SHEET, compare=COMPARE, hidden_factors="auto", ignore="run")
    known = discover(values, SHEET, compare=COMPARE, adjust="run")
    assert tally(result)[0] >= 0.95 * tally(known)[0]
    assert tally(result)[1] < 0.15
    assert result.guarantee.kind == "approximate"
    assert "Hidden factor 1 follows 'run'" in " ".join(result.description)
    factor = result.samples["hidden_factor_1"].to_numpy()
    assert abs(np.corrcoef(factor, LATE)[0, 1]) > 0.99
    design = np.c_[np.ones(18), TREATED, factor]
    fit, [squares], *_ = np.linalg.lstsq(design, values[0])
    error = np.sqrt(squares / 15) * np.linalg.norm(np.linalg.pinv(design)[1])
    row = result.table.iloc[0]
    assert_allclose([row.estimate, row.df], [fit[1], 15])
    assert 1 <= row.std_error / error < 1.02
    expected = values[0] - fit[2] * (factor - factor.mean())
    assert_allclose(result.study.corrected().iloc[0], expected)


def test_a_dask_array_gives_the_same_factors():
    values, options = batched(1), {"compare": COMPARE, "hidden_factors": 1}
    found = discover(lazy(values, (2000, 6)), SHEET, **options)
    assert_allclose(found.table["q_value"], discover(values, SHEET, **options).table["q_value"])


def test_missing_values_f_tests_and_counts():
    values, rng = batched(1), np.random.default_rng(1)
    options = {"compare": COMPARE, "hidden_factors": 1}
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


def test_no_more_factors_are_found_than_a_sixth_of_the_df():
    rng = np.random.default_rng(2)
    directions = np.linalg.qr(np.c_[np.ones(18), TREATED, rng.normal(size=(18, 3))]).Q[:, 2:]
    values = rng.normal(size=(2000, 18)) + rng.normal(0, [4, 3, 2], (2000, 3)) @ directions.T
    result = discover(values, SHEET[["group"]], compare=COMPARE, hidden_factors="auto")
    assert set(result.table["df"]) == {14}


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


def test_many_rows_that_change_one_way_break_the_guarantee():
    values = batched(5, n_real=800, mean_loading=2, signs=[1])
    with pytest.warns(AssumptionWarning) as caught:
        result = discover(
            values, SHEET[["group"]], compare=COMPARE, hidden_factors="auto", as_is=True
        )
    assert any("change in one direction, and so does" in str(each.message) for each in caught)
    assert result.guarantee.kind == "unproven"
