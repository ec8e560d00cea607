import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import mixed_rows, null_table, table

pytestmark = pytest.mark.filterwarnings("ignore:The bulk of the estimates")


@pytest.mark.parametrize("method", ["stepwise", "t-calibrated"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_rows_inside_the_margin_get_a_qvalue_of_one(method, alternative):
    rows = mixed_rows(0)
    found = sk.discover(rows, method=method, min_effect=1.0, alternative=alternative).table
    size = {"two-sided": rows.estimate.abs(), "greater": rows.estimate, "less": -rows.estimate}
    assert (found.q_value[size[alternative] <= 1] == 1).all()
    assert found.discovery.sum() > 5
    assert (found.family_size == len(rows)).all()
    assert_array_equal(found.estimate, rows.estimate)


def test_t_pvalues_beyond_a_margin():
    rows = table([3.0, -3.0, 0.5], 1.0, 5)
    assert_allclose(
        sk.TTestPValues(min_effect=1).fit_transform(rows).ravel(), 2 * stats.t.sf([2, 2, 0], 5)
    )
    assert_allclose(
        sk.TTestPValues("less", min_effect=1).fit_transform(rows).ravel(),
        stats.t.cdf([4, -2, 1.5], 5),
    )


@pytest.mark.parametrize("method", ["rotation", "permutation", "odp", "t", "cui"])
@pytest.mark.parametrize("option", [{"min_effect": 1}, {"alternative": "less"}], ids=str)
def test_a_method_with_no_proof_refuses_a_margin(method, option):
    with pytest.raises(ValueError, match="no proof for --min-effect"):
        sk.discover(mixed_rows(0), method=method, **option)


def test_a_trend_fitted_before_the_margin_is_unproven():
    def kind(*steps):
        return sk.guarantee(make_pipeline(*steps)).kind

    assert kind(sk.VarianceTrend(), sk.StepwiseSelector(min_effect=1)) == "unproven"
    assert kind(sk.VarianceTrend(), sk.StepwiseSelector(alternative="less")) == "exact"
    assert kind(sk.StepwiseSelector(min_effect=1, trend=True)) == "exact"


def test_f_tests_are_used_or_refused_but_never_dropped():
    rows = table([5.0, 1.0], 1.0, 6).assign(numerator_df=3.0)
    assert_allclose(
        sk.TTestPValues().fit_transform(rows).ravel(), stats.f.sf([25 / 3, 1 / 3], 3, 6)
    )
    for step in (sk.RotationPValues(), sk.TTestEValues(), sk.NPMLEVariancePrior()):
        with pytest.raises(ValueError, match="F-tests"):
            step.fit(rows)
    with pytest.raises(ValueError, match="F-test"):
        sk.StepwiseSelector(min_effect=1).fit(rows)


@pytest.mark.parametrize("method", ["stepwise", "rotation"])
@pytest.mark.parametrize("labels", [False, True])
def test_a_trend_on_annotation_finds_more(method, labels):
    rng = np.random.default_rng(0)
    peptides, real = rng.integers(1, 30, 4000), np.arange(4000) < 400
    rows = null_table(rng, 1 / peptides**2, 3, 5 * real * rng.choice([-1, 1], 4000))
    rows["peptides"] = [f"kind {count}" for count in peptides] if labels else peptides
    rows = rows.add_prefix("p", axis=0)
    plain = sk.discover(rows, method=method).table.discovery
    result = sk.discover(rows, method=method, trend_by="peptides")
    found = result.table.discovery
    assert found[real].sum() > max(1.5 * plain[real].sum(), 150)
    assert found[~real].sum() < 0.15 * found.sum()
    assert result.guarantee.kind == "exact"
    assert_array_equal(result.pipeline.predict(result.summary), found)


def test_the_defaults_pvalues_are_compound_and_find_as_many_as_rotations():
    rng, shares, counts = np.random.default_rng(0), [], []
    for _ in range(20):
        real = np.arange(2000) < 200
        rows = null_table(rng, 6 / rng.chisquare(6, 2000), 6, 5 * real * rng.choice([-1, 1], 2000))
        default, rotation = (sk.discover(rows, method=name).table for name in ("auto", "rotation"))
        shares.append(
            [(default.compound_p_value[~real] <= t).sum() / 2000 / t for t in (0.01, 0.2)]
        )
        counts.append([sk.ebh(default.e_value).sum(), rotation.discovery.sum()])
    assert np.all(np.mean(shares, axis=0) <= 1 + 3 * stats.sem(shares))
    assert np.divide(*np.sum(counts, axis=0)) >= 0.95
