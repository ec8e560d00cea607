import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skcompound import CUIEValues, FixedVariancePrior, NPMLEVariancePrior, ODPEValues
from tests.simulation import null_table, replicates

GRID = np.geomspace(1e-3, 1e3, 600)


def need_ecos():
    pytest.importorskip("cvxpy")
    pytest.importorskip("ecos")


def densities(s2, df, atoms):
    return stats.gamma.pdf(np.asarray(s2)[:, None], df / 2, scale=2 * atoms / df)


def gap(prior, s2, df, grid):
    fitted = densities(s2, df, prior.atoms_) @ prior.weights_
    return (densities(s2, df, grid) / fitted[:, None]).mean(axis=0).max() - 1


def test_reaches_the_reference_likelihood(shared):
    X = pd.read_csv(shared / "reference/small_case.csv").iloc[:, :5]
    reference = pd.read_csv(shared / "reference/small_case_prior.csv")
    expected = np.log(densities(X.var(axis=1), 4, reference.variance.to_numpy()) @ reference.weight)
    assert NPMLEVariancePrior(GRID).fit(X).score(X) == pytest.approx(expected.mean(), abs=1e-8)


@pytest.mark.parametrize("grid", [GRID, None])
def test_solvers_agree_and_report_true_gaps(grid):
    need_ecos()
    X = replicates(n_rows=2000)
    newton, ecos = (NPMLEVariancePrior(grid, solver=name).fit(X) for name in ("newton", "ecos"))
    assert ecos.score(X) == pytest.approx(newton.score(X), abs=1e-6)
    assert newton.optimality_gap_ <= 1e-8
    assert ecos.optimality_gap_ < 0.01
    logs = [ODPEValues(None, prior).fit(X).score_samples(X) for prior in (newton, ecos)]
    assert_allclose(*logs, atol=0.05)
    for prior in (newton, ecos) if grid is not None else ():
        assert gap(prior, X.var(axis=1, ddof=1), 4, GRID) == pytest.approx(
            prior.optimality_gap_, abs=1e-10
        )


@pytest.mark.parametrize("df", [1, 4, 77, 900])
@pytest.mark.parametrize("n_rows", [1, 40, 8000])
def test_default_grid_is_nearly_optimal_among_all_variances(df, n_rows):
    rng = np.random.default_rng(df)
    variances = 4 / rng.chisquare(4, n_rows)
    variances[:2] *= np.array([1e8, 1e-8])[:n_rows]
    data = null_table(rng, variances, df)
    prior = NPMLEVariancePrior().fit(data)
    s2 = data.std_error.to_numpy() ** 2
    assert prior.optimality_gap_ <= 1e-8
    assert (
        gap(prior, s2, df, np.sort(s2)[np.linspace(0, n_rows - 1, 150).astype(int)] * 1.003) < 0.03
    )


def test_warns_if_the_gap_is_not_reached():
    with pytest.warns(ConvergenceWarning, match="optimality gap"):
        NPMLEVariancePrior(max_iter=1).fit(replicates())


def test_transform_is_the_table_and_the_posterior():
    X = pd.DataFrame(replicates(n_rows=50), index=[f"g{i}" for i in range(50)])
    found = FixedVariancePrior([2.0, 0.5], [1, 3]).fit_transform(X)
    joint = densities(X.var(axis=1), 4, np.array([0.5, 2])) * [0.75, 0.25]
    assert_allclose(found.iloc[:, 4:], joint / joint.sum(axis=1, keepdims=True))
    assert [name.split("_")[-1] for name in found.columns[4:]] == ["0.5", "2.0"]
    assert_allclose(found.estimate, X.mean(axis=1))
    assert found.index.equals(X.index)


def test_only_large_strata_with_enough_df_get_a_prior():
    rng = np.random.default_rng(0)
    sizes = {3: 1500, 4: 1000, 5: 999, 6: 1200, 1001: 1100}
    data = pd.concat([null_table(rng, np.full(size, float(df)), df) for df, size in sizes.items()])
    prior = NPMLEVariancePrior().fit(data)
    assert list(prior.strata_) == [4, 6]
    assert prior.atoms_ @ prior.weights_ == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (NPMLEVariancePrior(solver="mosek"), "'newton' or 'ecos'"),
        (NPMLEVariancePrior([1, -1]), "grid must be positive"),
        (FixedVariancePrior([0.0]), "atoms must be positive"),
        (FixedVariancePrior([1, 2], [1]), "weights must be 2"),
    ],
)
def test_bad_settings_are_named(prior, message):
    with pytest.raises(ValueError, match=message):
        prior.fit(replicates(n_rows=20))


def test_ecos_reaches_the_optimum_with_equal_variances():
    need_ecos()
    X = np.random.default_rng(7).normal(size=(2000, 5))
    newton, ecos = (NPMLEVariancePrior(solver=name).fit(X) for name in ("newton", "ecos"))
    assert ecos.score(X) == pytest.approx(newton.score(X), abs=1e-6)


@pytest.mark.parametrize("absent", ["cvxpy", "ecos"])
@pytest.mark.parametrize("kind", [NPMLEVariancePrior, CUIEValues])
def test_without_ecos_the_error_says_what_to_install(kind, absent, monkeypatch):
    monkeypatch.setitem(sys.modules, absent, None)
    X = replicates(n_rows=200)
    with pytest.raises(ImportError, match="pip install cvxpy ecos"):
        kind(solver="ecos").fit(X)
    kind().fit(X)
