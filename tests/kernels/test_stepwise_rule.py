"""The stepwise rule and its null chances, against enumeration, simulation and SciPy."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound.evidence.summary import Margin
from skcompound.selection.stepwise import fit_stepwise, residual_tail, threshold_qvalues
from tests.simulation import mixed_rows, null_table, table


def direct_rule(tails, cells, alpha):
    """The rule as the manual states it, row by row. Thresholds and cells count from 1."""
    size, n_thresholds = tails.shape
    t = np.column_stack([np.zeros(size), tails])
    b = max(g for g in range(n_thresholds + 1) if t[:, g].sum() <= min(5, size / 20))
    last = max(g for g in range(n_thresholds + 1) if t[:, g].sum() <= alpha * size)

    def odds(g):
        room = 1 - t[:, max(g, b)]
        return np.where(room > 0, t[:, g] / np.where(room > 0, room, 1), np.inf)

    ups = [g for g in range(1, min(b, last) + 1) if odds(g).sum() <= alpha * (cells <= g).sum()]
    g = max(ups, default=0)
    while g < last and odds(g + 1)[cells > g].sum() <= alpha * ((cells <= g).sum() + 1):
        g += 1
    return cells <= g


def row_qvalues(tails, cells, n_idle):
    """Our rule, with each row in a bin of its own. Cells count from 0.

    Idle rows, which can pass nothing, lift the floor, which would otherwise hide mistakes.
    """
    counts = np.eye(tails.shape[1] + 1)[np.append(cells, -1)]
    counts[-1] *= n_idle
    return np.append(threshold_qvalues(np.vstack([tails, 0 * tails[0]]), counts), 1)[cells]


def tiny_problem(rng):
    size, n_thresholds = rng.integers(1, 4), rng.integers(1, 4)
    tails = np.sort(rng.random((size, n_thresholds)) ** rng.choice([1, 2, 4]), axis=1)
    tails[rng.random(size) < 0.1] = 0
    tails[rng.random(size) < 0.1, -1] = 1
    # A real effect may sit in any cell, and a null row's true tails may be below their bound.
    n_real = rng.integers(0, 3)
    real = np.sort(rng.random((n_real, n_thresholds)) ** 3, axis=1) * rng.integers(0, 2)
    truth = tails * rng.choice([1, 1, 1, 0.8])
    return np.vstack([tails, real]), truth, rng.integers(0, n_thresholds + 1, n_real)


def worst_fdr_ratio(n_problems):
    """The largest FDR / alpha, at every alpha, by enumerating every outcome of tiny problems."""
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(n_problems):
        tails, truth, real_cells = tiny_problem(rng)
        # The family's size decides the number of steps up. Each number gets its turn here.
        n_idle = max(rng.choice([*19.99 * tails.sum(axis=0), 1000]) - len(tails), 0)
        chances = np.diff(truth, axis=1, prepend=0, append=1)
        outcomes = np.array(list(product(range(tails.shape[1] + 1), repeat=len(truth))))
        weights = chances[np.arange(len(truth)), outcomes].prod(axis=1)
        q = np.array([row_qvalues(tails, np.r_[cells, real_cells], n_idle) for cells in outcomes])
        for alpha in np.unique(q[(q > 0) & (q < 1)]):
            found = q <= alpha
            shares = found[:, : len(truth)].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
            worst = max(worst, weights @ shares / alpha)
    return worst


def test_the_fdr_is_at_most_alpha_in_every_enumerated_problem():
    assert 0.97 < worst_fdr_ratio(2000) <= 1 + 1e-12


@pytest.mark.parametrize("margin", [Margin(), Margin(0.5), Margin(0, "less")], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_the_binned_rule_is_the_direct_one(seed, margin):
    fit = fit_stepwise(mixed_rows(seed), margin)
    counts, n_found = fit.cells.counts.astype(int), []
    bins, cells = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
    assert_array_equal(np.sort(cells), np.sort(fit.cells.cell))
    for alpha in (0.01, 0.1, 0.4):
        expected = direct_rule(fit.cells.tails[bins], cells + 1, alpha)
        assert_array_equal(np.sort(fit.cells.cell[fit.qvalues <= alpha]), np.sort(cells[expected]))
        n_found.append(expected.sum())
    assert n_found[1] > 10


@pytest.mark.parametrize(("df", "numerator_df"), [(1, 1), (4, 1), (30, 1), (6, 3), (200, 10)])
def test_tabulated_tails_err_high_and_little(df, numerator_df):
    chances = np.geomspace(1e-40, 1, 5000)
    limits = stats.beta.ppf(chances, df / 2, numerator_df / 2)
    ratio = residual_tail(limits, df, numerator_df) / stats.beta.cdf(
        limits, df / 2, numerator_df / 2
    )
    assert ratio.min() >= 1 - 1e-12
    assert ratio[chances > 1e-6].max() < 1.012


@pytest.mark.parametrize("numerator_df", [None, 3])
def test_null_rows_pass_the_thresholds_as_often_as_their_tails_say(numerator_df):
    rng, size = np.random.default_rng(0), 200_000
    variances = rng.lognormal(0, 1.5, size)
    rows = null_table(rng, variances, rng.choice([2, 7, 400], size))
    if numerator_df:
        rows["numerator_df"] = rng.integers(1, numerator_df + 1, size).astype(float)
        rows["estimate"] = np.sqrt(variances * rng.chisquare(rows["numerator_df"]))
    cells = fit_stepwise(rows, Margin()).cells
    expected, passed = (
        cells.counts.sum(axis=1) @ cells.tails,
        cells.counts.sum(axis=0).cumsum()[:-1],
    )
    assert np.all(np.abs(passed - expected) <= 4 * np.sqrt(expected) + 0.01 * expected + 2)
    steps = np.diff(np.log(expected[(expected > 0.02) & (expected < size / 2)]))
    assert 0.008 < np.median(steps) < 0.012


def test_the_score_and_the_thresholds_depend_only_on_the_totals():
    rng = np.random.default_rng(0)
    rows = null_table(rng, rng.lognormal(size=3000), 4).assign(level=rng.random(3000))
    total, share = rows.estimate**2 + 4 * rows.std_error**2, rng.random(3000)
    turned = table(np.sqrt(total * share), total * (1 - share) / 4, 4).assign(level=rows.level)
    first, second = (fit_stepwise(each, Margin(), ["level"]).cells for each in (rows, turned))
    assert_allclose(first.tails, second.tails, rtol=1e-9)
    assert_array_equal(first.counts.sum(axis=1), second.counts.sum(axis=1))
