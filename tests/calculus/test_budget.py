import numpy as np
import pytest

from skcompound import ErrorBudget, average_evalues, calibrate, ebh


def excess(evalues, budget):
    """The most by which E[min(e, t)] exceeds its allowance, for equally likely e-values."""
    caps = np.r_[np.geomspace(0.01, 1e5, 200), np.unique(evalues[np.isfinite(evalues)])[:5]]
    means = np.minimum(evalues[:, None], caps).mean(axis=0)
    return np.max(means - (1 + budget.epsilon + budget.delta * caps))


def worst_case(epsilon, delta):
    """100 equally likely outcomes that use the whole budget."""
    evalues = np.full(100, (1 + epsilon) / (1 - delta))
    evalues[: round(100 * delta)] = np.inf
    return evalues


def test_trading_epsilon_for_delta_is_sharp():
    traded = ErrorBudget(0.25, 0.1).without_epsilon()
    assert traded.epsilon == 0
    assert excess(worst_case(0.25, 0.1), traded) == pytest.approx(0, abs=1e-9)


def test_averaging_adds_deltas_when_failures_are_disjoint():
    sets = np.column_stack([worst_case(0.2, 0.02), worst_case(0, 0.05)[::-1]])
    budget = ErrorBudget.average([ErrorBudget(0.2, 0.02), ErrorBudget(0, 0.05)], [0.25, 0.75])
    assert (budget.epsilon, budget.delta) == pytest.approx((0.05, 0.07))
    average = average_evalues(sets, [0.25, 0.75])
    assert excess(average, budget) <= 0 < excess(average, ErrorBudget(0.05, 0.069))


def test_calibration_keeps_the_budget():
    pvalues = np.maximum((np.arange(10_000) + 0.5) / 10_000 - 0.03, 0) / 1.2
    evalues = calibrate(pvalues, "log")
    assert -0.05 < excess(evalues, ErrorBudget(0.2, 0.03).calibrated()) <= 0


def test_the_fdr_bound_is_attained():
    budget = ErrorBudget(0.5, 0.04)
    level = budget.level(0.1)
    assert budget.fdr_bound(level) == pytest.approx(0.1)
    outcomes = np.r_[np.full(4, np.inf), np.full(6, 25), np.zeros(90)]
    assert excess(outcomes, budget) <= 1e-9
    assert np.mean([ebh([evalue], level)[0] for evalue in outcomes]) == pytest.approx(0.1)


def test_from_single_to_compound():
    rows = [ErrorBudget(0.5, 0.25), ErrorBudget(0, 0.5)]
    assert ErrorBudget.compound(rows) == ErrorBudget(0.25, 0.75)
    assert ErrorBudget.compound(rows * 2).delta == 1
    assert ErrorBudget.compound(rows, starred=True) == ErrorBudget(0.25, 0.375, starred=True)


def test_a_starred_budget_needs_many_discoveries():
    starred = ErrorBudget(0.1, 0.001, starred=True)
    assert starred.fdr_bound(0.1, share=0.05, shortfall=0.01) == pytest.approx(0.14)
    for call in (starred.fdr_bound, starred.level):
        with pytest.raises(ValueError, match="starred"):
            call(0.1)
    assert ErrorBudget.average([starred, ErrorBudget()]).starred
    assert ErrorBudget.average([starred, ErrorBudget()], [0, 1]) == ErrorBudget()


@pytest.mark.parametrize("options", [{"epsilon": -1}, {"delta": 2}, {"delta": np.nan}])
def test_bad_budgets(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ErrorBudget(**options)
