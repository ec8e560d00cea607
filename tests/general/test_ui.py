import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import LinearConstraint, linprog
from scipy.stats import norm

from skcompound import AssumptionWarning, cui_evalues, lui_evalues, ui_evalues

COUNTS, RATES = np.arange(60), np.arange(1.0, 11)
FAMILY, ALTERNATIVE = stats.poisson(RATES), stats.binom(40, 0.4)
MASSES = FAMILY.pmf(COUNTS[:, None])
SHARES = np.r_[0.5, 0.3, 0.1, 0.05, 0.05, np.zeros(5)]


def band(width):
    cumulative = np.tril(np.ones((10, 10)))
    return LinearConstraint(cumulative, SHARES.cumsum() - width, SHARES.cumsum() + width)


def test_ui_matches_the_closed_form_for_a_normal_scale():
    x = np.array([0.5, -2, 7])
    evalues = ui_evalues(x, stats.norm(0, np.geomspace(0.1, 10, 5000)), stats.norm(5))
    assert_allclose(evalues, stats.norm.pdf(x, 5) / stats.norm.pdf(x, 0, abs(x)), rtol=1e-6)


def test_ui_is_valid_for_every_nuisance_value():
    means = ui_evalues(COUNTS, FAMILY, ALTERNATIVE) @ MASSES
    assert 0.99 < means.max() <= 1


def test_lui_is_valid_where_its_set_covers():
    sets = np.tile(RATES <= 3, (60, 1))
    means = lui_evalues(COUNTS, FAMILY, ALTERNATIVE, sets) @ MASSES
    assert 0.99 < means[:3].max() <= 1 < means[3]


def test_an_empty_confidence_set_falls_back_to_ui():
    with pytest.warns(AssumptionWarning, match="60 confidence sets"):
        evalues = lui_evalues(COUNTS, FAMILY, ALTERNATIVE, np.zeros((60, 10), bool))
    assert_allclose(evalues, ui_evalues(COUNTS, FAMILY, ALTERNATIVE))


def test_cui_matches_one_linear_program_a_row():
    x, constraints = np.array([12, 0, 5, 25, 5, 3]), band(0.03)
    expected = []
    for count in x:
        peak = MASSES[count].max()
        solution = linprog(
            -MASSES[count] / peak,
            np.vstack([constraints.A, -constraints.A]),
            np.r_[constraints.ub, -constraints.lb],
            np.ones((1, 10)),
            [1],
        )
        expected.append(ALTERNATIVE.pmf(count) / (-solution.fun * peak))
    evalues = cui_evalues(np.r_[x, np.nan], FAMILY, ALTERNATIVE, constraints)
    assert_allclose(evalues, [*expected, np.nan], rtol=1e-6)


def test_cui_never_exceeds_the_ratio_under_the_true_mixture():
    # With no room in the band, the far tail's optimum is tiny beside the solver's tolerances.
    oracle = ALTERNATIVE.pmf(COUNTS) / (MASSES @ SHARES)
    evalues = cui_evalues(COUNTS, FAMILY, ALTERNATIVE, band(0))
    assert np.all(evalues <= oracle * (1 + 1e-12))
    assert evalues @ MASSES @ SHARES == pytest.approx(1, abs=1e-6)


def test_cui_without_a_binding_constraint_is_ui():
    ui = ui_evalues(COUNTS, FAMILY, ALTERNATIVE)
    assert_allclose(cui_evalues(COUNTS, FAMILY, ALTERNATIVE, band(np.inf)), ui)
    with pytest.warns(AssumptionWarning, match="does not fit"):
        evalues = cui_evalues(COUNTS, FAMILY, ALTERNATIVE, LinearConstraint(RATES, lb=11))
    assert_allclose(evalues, ui)


@pytest.mark.parametrize(
    ("function", "argument", "cause"),
    [
        (lui_evalues, np.ones((60, 9), bool), r"shape \(60, 10\)"),
        (cui_evalues, LinearConstraint(np.ones(9), ub=1), "9 columns"),
        (cui_evalues, np.eye(10), "LinearConstraint"),
    ],
)
def test_bad_localizations(function, argument, cause):
    with pytest.raises(ValueError, match=cause):
        function(COUNTS, FAMILY, ALTERNATIVE, argument)


@pytest.mark.parametrize("unit", [1e-30, 1e-5, 1, 1e8, 1e30])
@pytest.mark.parametrize("sign", [1, -1])
def test_cui_does_not_depend_on_the_unit(unit, sign):
    # A mean variance of at most 1.08 leaves at most 1% of the rows with a variance of 9.
    sds, limits = unit * np.array([1, 3]), sorted([0, sign * 1.08 * unit**2])
    moment = LinearConstraint([sign * sds**2], *limits)
    found = cui_evalues([5 * unit], norm(0, sds), norm(5 * unit, unit), moment)
    assert found == pytest.approx(norm.pdf(0) / (norm.pdf(5, 0, [1, 3]) @ [0.99, 0.01]))
