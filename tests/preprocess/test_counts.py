import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from skcompound.model.zeros import fitted_zeros
from skcompound.preprocess.counts import expressed, log_cpm, tmm_factors


def two_groups(first, second):
    return np.column_stack([np.ones(first + second), np.repeat([0, 1], [first, second])])


def test_mouse_matches_edger(shared):
    counts = pd.read_csv(shared / "data/mouse_counts.csv.gz", index_col=0).to_numpy()
    sheet = pd.read_csv(shared / "data/mouse_samples.csv", index_col=0)
    design = np.column_stack([np.ones(21), pd.get_dummies(sheet, drop_first=True)])
    reference = pd.read_csv(shared / "reference/mouse_tmm.csv")
    kept = counts[expressed(counts, design)]
    assert len(kept) == 17_514
    assert_array_equal(kept.sum(axis=0), reference["lib.size"])
    assert_allclose(tmm_factors(kept), reference["norm.factors"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("sizes", "needed"), [((3, 5), 3), ((10, 12), 10), ((20, 30), 17)])
def test_filter_asks_for_the_smallest_group(sizes, needed):
    n = sum(sizes)
    # Row k has ten reads in k samples; the last row evens out the libraries.
    counts = 10 * np.tri(n + 1, n, -1)
    counts = np.vstack([counts, 1e6 - counts.sum(axis=0)])
    assert_array_equal(expressed(counts, two_groups(*sizes))[:-1], np.arange(n + 1) >= needed)


def test_tmm_undoes_a_change_of_composition():
    rng = np.random.default_rng(0)
    means = np.tile(rng.lognormal(6, 1, (4000, 1)), 2)
    means[:400, 1] *= 8
    counts = rng.poisson(means * [1, 3])
    factors = tmm_factors(counts)
    effective = counts.sum(axis=0) * factors
    assert effective[1] / effective[0] == pytest.approx(3, rel=0.01)
    assert factors.prod() == pytest.approx(1)
    assert_allclose(tmm_factors(np.vstack([counts, np.zeros((9000, 2))])), factors)


def test_proportional_libraries_need_no_factor_and_agree():
    counts = np.outer(np.arange(50), [1, 2, 7])
    assert_allclose(tmm_factors(counts), 1)
    assert_allclose(np.ptp(log_cpm(counts), axis=1), 0, atol=1e-12)


def test_log_cpm_by_hand():
    # Libraries of 100 and 300 reads get prior counts of 1 and 3.
    expected = np.log2(1e6 * np.array([[1 / 102, 33 / 306], [101 / 102, 273 / 306]]))
    assert_allclose(log_cpm([[0, 30], [100, 270]]), expected)


@pytest.mark.parametrize("counts", [[[1, -1]], [[1, np.nan]], [1, 2], [[1, 0], [2, 0]]])
def test_impossible_counts(counts):
    with pytest.raises(ValueError, match=r"[Cc]ounts"):
        tmm_factors(counts)


def test_tmm_does_not_take_a_sparse_library_for_its_reference():
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(6, 1, (1000, 1)), (1000, 6))
    # Five libraries express a fifth of the genes each, and share none with one another.
    counts[:, :5] *= np.arange(1000)[:, None] % 5 == np.arange(5)
    effective = counts.sum(axis=0) * tmm_factors(counts)
    assert_allclose(effective, effective.mean(), rtol=0.02)


def can_be_lowered(zeros, design):
    """By a linear program: the zeros whose log means can fall while all other counts' stay."""
    n_zeros, n_terms = zeros.sum(), design.shape[1]
    solution = linprog(
        np.r_[np.zeros(n_terms), -np.ones(n_zeros)],
        A_ub=np.c_[design[zeros], np.eye(n_zeros)],
        b_ub=np.zeros(n_zeros),
        A_eq=np.c_[design[~zeros], np.zeros((len(design) - n_zeros, n_zeros))],
        b_eq=np.zeros(len(design) - n_zeros),
        bounds=[(None, None)] * n_terms + [(0, 1)] * n_zeros,
    )
    return solution.x[n_terms:] > 0.5


@pytest.mark.parametrize("n_batches", [1, 2, 6])
def test_fitted_zeros_match_a_linear_program(n_batches):
    rng = np.random.default_rng(2)
    groups = np.eye(3)[rng.permutation(12) % 3]
    design = np.c_[groups, np.repeat(np.eye(n_batches), 12 // n_batches, axis=0)]
    zeros = rng.random((120, 12)) < np.linspace(0, 0.95, 120)[:, None]
    found = fitted_zeros(zeros, design)
    assert 0 < found.sum() < zeros.sum()
    assert not found[~zeros].any()
    for row, fitted in zip(zeros, found, strict=True):
        assert_array_equal(fitted[row], can_be_lowered(row, design))
