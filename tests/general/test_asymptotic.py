import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from skcompound import asymptotic_evalues

LIMITS = [
    ("normal", None, stats.norm()),
    ("half-normal", None, stats.halfnorm()),
    *[("chi-square", df, stats.chi2(df)) for df in (1, 2, 7, 2000)],
]


@pytest.mark.parametrize(("limit", "df", "law"), LIMITS)
def test_the_mean_under_the_limit_is_one(limit, df, law):
    def integrand(x):
        return asymptotic_evalues([x], limit, df=df, effect=2)[0] * law.pdf(x)

    assert quad(integrand, law.ppf(1e-30), law.isf(1e-30))[0] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(("limit", "df", "law"), LIMITS)
def test_a_function_with_a_jump_is_normalised_on_the_safe_side(limit, df, law):
    edge = law.isf(1e-8)
    evalues = asymptotic_evalues([edge + 1, np.nan], limit, df=df, function=lambda x: x > edge)
    assert 0.995 < evalues[0] * 1e-8 <= 1
    assert np.isnan(evalues[1])


def test_chi_square_with_one_df_is_the_half_normal():
    z = np.array([0, 1e-5, 0.5, 4, 200, 1e100, np.inf, np.nan])
    assert_allclose(
        asymptotic_evalues(z**2, "chi-square", df=1), asymptotic_evalues(z, "half-normal")
    )


def test_capped_evalues_of_a_binomial_statistic_approach_their_budget():
    means = []
    for trials in (10, 1000, 100_000):
        counts = np.arange(trials + 1)
        evalues = asymptotic_evalues(
            (counts - 0.1 * trials) / (0.09 * trials) ** 0.5, effect=2, cap=1e4
        )
        means.append(evalues @ stats.binom.pmf(counts, trials, 0.1))
    assert means[0] > 2
    assert means[0] > means[1] > means[2] == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limit": "half-normal"}, "cannot be negative"),
        ({"limit": "chi-square"}, "positive df"),
        ({"df": 3}, "no other"),
        ({"limit": "t"}, "Unknown limit"),
        ({"function": np.abs}, "monotone"),
        ({"function": np.negative}, "not negative"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        asymptotic_evalues([-1.0], **options)
