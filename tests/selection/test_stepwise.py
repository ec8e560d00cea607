import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq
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


def two_groups(n, effect, seed=0, size=2000):
    """The arguments of `discover`. The first twentieth of the rows have the effect."""
    X = np.random.default_rng(seed).normal(size=(size, 2 * n))
    X[: size // 20, n:] += effect
    return {
        "data": X,
        "samples": pd.DataFrame({"group": np.repeat(["a", "b"], n)}),
        "compare": ("group", "b", "a"),
    }


@pytest.mark.parametrize(
    ("alternative", "min_effect"), [("two-sided", 1), ("greater", 0), ("less", 0.5)]
)
def test_the_pvalue_and_statistic_test_the_hypothesis_asked_for(alternative, min_effect):
    study = two_groups(4, -4 if alternative == "less" else 4)
    plain = sk.discover(**study).table
    error = plain.estimate / plain.statistic
    # The moderated df are those at which the usual interval reaches as far as it does.
    reach = ((plain.ci_high - plain.estimate) / error).iloc[0]
    law = stats.t(brentq(lambda df: stats.t.ppf(0.975, df) - reach, 1, 1e12))
    result = sk.discover(**study, alternative=alternative, min_effect=min_effect).table
    if alternative == "two-sided":
        beyond = (plain.estimate.abs() - min_effect) / error
        t, p = np.sign(plain.estimate) * beyond.clip(0), law.sf(beyond) + law.sf(beyond + 2 / error)
    else:
        sign = 1 if alternative == "greater" else -1
        t = (plain.estimate - sign * min_effect) / error
        p = law.sf(sign * t)
    assert_allclose(result.statistic, t, atol=1e-9)
    assert_allclose(result.p_value, p, rtol=1e-5)
    assert_array_equal(result.ci_low, plain.ci_low)
    assert result.discovery.sum() > 20


@pytest.mark.parametrize("sizes", [[100_000, 0, 0], [100_000, 100_000, 50]], ids=str)
def test_pvalues_of_very_many_rows_are_those_of_the_moderated_t(sizes):
    rng = np.random.default_rng(0)
    df = rng.permutation(np.repeat([3, 4, 9], sizes))
    rows = null_table(rng, 4 / rng.chisquare(4, len(df)), df, rng.normal(0, 3, len(df)))
    rows.loc[70_000, "estimate"] = np.nan
    result = sk.discover(rows).table
    reach = ((result.ci_high / result.estimate - 1) * result.statistic).iloc[0]
    prior_df = brentq(lambda added: stats.t.ppf(0.975, df[0] + added) - reach, 1, 100)
    expected = 2 * stats.t.sf(result.statistic.abs(), df + prior_df)
    assert_allclose(result.p_value, expected, rtol=1e-4)
    assert result.p_value.isna().sum() == result.shrunken_estimate.isna().sum() == 1


def test_a_result_of_many_blocks_depends_on_neither_threads_nor_order():
    study = two_groups(3, 5, size=300_000)
    study["data"] *= np.random.default_rng(1).lognormal(0, 0.5, (300_000, 1))
    expected = sk.discover(**study).table
    assert expected.discovery.sum() > 10_000
    assert expected.equals(sk.discover(**study, n_jobs=3).table)
    turned = sk.discover(**study | {"data": study["data"][::-1]}, n_jobs=3).table[::-1]
    for name in expected.select_dtypes(float):
        assert_allclose(turned[name], expected[name], rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("method", ["stepwise", "learned"])
def test_where_nearly_all_rows_change_the_flat_ones_are_not_found(method):
    rng, real = np.random.default_rng(0), np.arange(5000) < 4750
    rows = null_table(rng, np.ones(5000), 6, 8 * real * rng.choice([-1, 1], 5000))
    result = sk.discover(rows, method=method, alpha=0.02).table
    assert result.discovery[real].mean() > 0.95
    assert result.discovery.sum() <= (result.p_value <= 0.05).sum()


@pytest.mark.parametrize("df", [8, 300])
def test_a_part_of_alpha_is_kept_in_reserve(df):
    """A lone winner, with no loser, has twice its own p-value over the share that is spent."""
    t = stats.t.isf(0.01, df)
    (q,) = sk.StepwiseSelector().fit(table(t, 1.0, df)).q_values_
    assert 1 <= q / (2 * 0.02 / 0.85) < 1.1


def test_a_hidden_batch_that_empties_the_losers_does_not_loosen_the_rule():
    """The batch moves every null row a little, and two-stage BH is the yardstick."""
    rng, batch = np.random.default_rng(0), np.r_[np.arange(10) < 3, np.arange(10) < 7]
    study = two_groups(10, 3, size=20_000)
    study["data"] += np.outer(2 * rng.normal(size=20_000), batch)
    result = sk.discover(**study).table
    assert (result.p_value > 0.5).mean() < 0.3
    two_stage = sk.bh(result.p_value, 0.1 / (1 - result.discovery.mean()))
    assert 800 < result.discovery.sum() < 1.05 * two_stage.sum()


def test_too_few_df_are_named_with_the_smallest_alpha_that_finds_something(tmp_path):
    study = two_groups(2, 5, size=400)
    result = sk.discover(**study, alpha=0.001, report=tmp_path / "r.html")
    said = re.search(r"only 2 degrees of freedom.* finds something is ([\d.]+\d)", str(result))
    assert said[0] in (tmp_path / "r.html").read_text()
    found = sk.discover(**study, alpha=float(said[1]))
    assert found.table.discovery.any()
    assert "degrees of freedom" not in str(found)
    assert not sk.discover(**study, alpha=0.9 * float(said[1])).table.discovery.any()
    assert "degrees of freedom" not in str(sk.discover(**two_groups(5, 0)))
