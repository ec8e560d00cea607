import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from skcompound import discover, fit_study


def log_cpm(counts, groups="aabb"):
    sheet = pd.DataFrame({"group": list(groups)})
    return fit_study(counts, sheet, design="group", counts=True).values.to_numpy()


def effective_sizes(counts, logs):
    """In each library, counts per million rise in a line with the reads, by 1e6 over its size."""
    kept = ~np.isnan(logs[:, 0])
    return 1e6 * np.ptp(counts[kept], axis=0) / np.ptp(2 ** logs[kept], axis=0)


def tmm_factors(counts, logs):
    return effective_sizes(counts, logs) / counts[~np.isnan(logs[:, 0])].sum(axis=0)


def test_mouse_matches_edger(shared):
    counts = pd.read_csv(shared / "data/mouse_counts.csv.gz", index_col=0)
    sheet = pd.read_csv(shared / "data/mouse_samples.csv")
    reference = pd.read_csv(shared / "reference/mouse_tmm.csv")
    study = fit_study(counts, sheet, design=" + ".join(sheet.columns[1:]), counts=True)
    counts, logs = counts.to_numpy(), study.values.to_numpy()
    kept = counts[~np.isnan(logs[:, 0])]
    assert len(kept) == 17_514
    assert_array_equal(kept.sum(axis=0), reference["lib.size"])
    assert_allclose(tmm_factors(counts, logs), reference["norm.factors"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("sizes", "needed"), [((3, 5), 3), ((10, 12), 10), ((20, 30), 17)])
def test_filter_asks_for_the_smallest_group(sizes, needed):
    n = sum(sizes)
    # Row k has ten reads in k samples; the last row evens out the libraries.
    counts = 10 * np.tri(n + 1, n, -1)
    counts = np.vstack([counts, 1e6 - counts.sum(axis=0)])
    logs = log_cpm(counts, np.repeat(["a", "b"], sizes))
    assert_array_equal(~np.isnan(logs[:-1, 0]), np.arange(n + 1) >= needed)


def test_tmm_undoes_a_change_of_composition():
    rng = np.random.default_rng(0)
    means = np.tile(rng.lognormal(6, 1, (4000, 1)), 2)
    means[:400, 1] *= 8
    counts = rng.poisson(means * [1, 3]).repeat(2, axis=1)
    logs = log_cpm(counts)
    effective = effective_sizes(counts, logs)
    assert effective[2] / effective[0] == pytest.approx(3, rel=0.01)
    assert tmm_factors(counts, logs).prod() == pytest.approx(1, rel=1e-5)
    assert_allclose(log_cpm(np.vstack([counts, np.zeros((9000, 4))]))[:4000], logs)


def test_proportional_libraries_need_no_factor_and_agree():
    counts = np.outer(np.arange(10, 60), [3, 4, 7, 8])
    logs = log_cpm(counts)
    assert_allclose(tmm_factors(counts, logs), 1 + 4 / counts.sum(axis=0).mean())
    assert_allclose(np.ptp(logs, axis=1), 0, atol=1e-12)


def test_log_cpm_by_hand():
    # Libraries of 100 and 300 reads get prior counts of 1 and 3.
    counts = np.array([[0, 30], [100, 270]]).repeat(2, axis=1)
    sheet = pd.DataFrame({"group": list("aabb"), "size": [1, 1, 3, 3]})
    logs = fit_study(counts, sheet, design="group", counts=True, size_factors="size").values
    expected = np.log2(1e6 * np.array([[1 / 102, 33 / 306], [101 / 102, 273 / 306]]))
    assert_allclose(logs, expected.repeat(2, axis=1))


@pytest.mark.parametrize(
    ("last", "cause"),
    [(-1, "cannot be negative"), (np.nan, "Every row has a missing count"), (0, "no reads")],
)
def test_impossible_counts(last, cause):
    with pytest.raises(ValueError, match=cause):
        log_cpm(np.array([[20, 30, 40, last], [50, 60, 70, last]]))


def test_tmm_does_not_take_a_sparse_library_for_its_reference():
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(6, 1, (1000, 1)), (1000, 6))
    # Five libraries express a fifth of the genes each, and share none with one another.
    counts[:, :5] *= np.arange(1000)[:, None] % 5 == np.arange(5)
    effective = effective_sizes(counts, log_cpm(counts, "aabbcc"))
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


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize("n_batches", [1, 2, 6])
def test_the_zeros_that_are_left_out_match_a_linear_program(n_batches, tmp_path):
    rng = np.random.default_rng(2)
    groups, batches = rng.permutation(12) % 3, np.arange(12) // (12 // n_batches)
    zeros = rng.random((120, 12)) < np.linspace(0, 0.95, 120)[:, None]
    sheet = pd.DataFrame({"group": groups, "batch": batches, "dose": rng.normal(size=12)})
    design = "C(group) + dose" + " + C(batch)" * (n_batches > 1)
    counts = rng.poisson(500, zeros.shape) * ~zeros
    result = discover(
        counts,
        sheet,
        design=design,
        test="dose",
        counts=True,
        as_is=True,
        values=tmp_path / "values.csv",
    )
    kept = (result.table["note"] != "barely expressed").to_numpy()
    found = pd.read_csv(tmp_path / "values.csv", index_col="id").isna().to_numpy()[kept]
    assert kept.sum() > 100
    assert 0 < found.sum() < zeros[kept].sum()
    assert not found[~zeros[kept]].any()
    null = np.c_[np.eye(3)[groups], np.eye(n_batches)[batches]]
    for row, fitted in zip(zeros[kept], found, strict=True):
        assert_array_equal(fitted[row], can_be_lowered(row, null))
