import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import discover


def drawn(share, spread, size=40_000, df=4):
    rng = np.random.default_rng(0)
    errors = np.sqrt(6 / rng.chisquare(6, size))
    effects = errors * spread * rng.normal(size=size) * (rng.random(size) < share)
    std_error = errors * np.sqrt(rng.chisquare(df, size) / df)
    return pd.DataFrame(
        {"estimate": rng.normal(effects, errors), "std_error": std_error, "df": df}
    ), effects


@pytest.mark.parametrize(("share", "spread"), [(0.1, 4), (0.5, 2), (1, 6)])
def test_it_is_near_the_posterior_mean_under_the_true_prior(share, spread):
    summary, effects = drawn(share, spread)
    table, ratio = discover(summary).table, 1 + spread**2
    t = summary["estimate"] / np.sqrt((6 + 4 * summary["std_error"] ** 2) / 10)
    real = share * stats.t.pdf(t, 10, scale=np.sqrt(ratio))
    best = summary["estimate"] * real / (real + (1 - share) * stats.t.pdf(t, 10)) * (1 - 1 / ratio)
    losses = [
        np.mean((e - effects) ** 2) for e in (best, table["shrunken_estimate"], table["estimate"])
    ]
    assert losses[1] < min(1.02 * losses[0], losses[2])
    top = table["shrunken_estimate"].abs().nlargest(500).index
    assert_allclose((effects * np.sign(best))[top].mean(), best[top].abs().mean(), rtol=0.05)
    assert (table["shrunken_estimate"] / table["estimate"]).between(0, 1).all()


def test_with_no_effects_nearly_nothing_is_left():
    table = discover(drawn(0, 0)[0]).table
    assert table["shrunken_estimate"].abs().mean() < 0.05 * table["estimate"].abs().mean()


def test_untested_rows_and_f_tests_have_none():
    values = np.random.default_rng(0).normal(size=(200, 9))
    values[0], values[1, 0], values[2, 3:6] = 1, np.nan, values[2, 3:6] + 1e6
    sheet = pd.DataFrame({"g": list("aaabbbccc")})
    pair, joint = discover(values, sheet, compare=("g", "b", "a"), test="g").comparisons.values()
    assert pair.table["shrunken_estimate"].isna().tolist() == [True] + [False] * 199
    assert_allclose(pair.table["shrunken_estimate"][2], 1e6, rtol=1e-3)
    assert joint.table["shrunken_estimate"].isna().all()
