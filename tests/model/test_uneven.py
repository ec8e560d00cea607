"""Weights, groups with no reads, and the checks on samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks import uneven_samples as bench
from skcompound import AssumptionWarning, LinearContrast, discover
from skcompound.checks.comparison import check_matrix
from skcompound.claims import COUNTS, NORMALIZATION, WEIGHTS, weakest
from skcompound.model.count_weights import counting_variance
from skcompound.model.least_squares import PooledContrast
from skcompound.model.weights import learn_weights
from tests.stages import fits_of, hypotheses_of, study_of


def prepare(values, sheet, **options):
    return study_of(values, sheet, **{"compare": bench.COMPARE, **options})


def fit_of(values, sheet, automatic=False, **options):
    return fits_of(prepare(values, sheet, **options), weighs_counts=automatic)[0]


def findings(fit):
    return check_matrix(fit).findings


def test_a_weight_for_each_value_matches_statsmodels():
    rng = np.random.default_rng(0)
    design = np.c_[np.repeat(np.eye(5), 3, axis=0), np.tile(np.eye(3)[:, 1:], (5, 1))]
    values, weights = rng.normal(size=(6, 15)), rng.uniform(0.1, 2, (6, 15))
    samples, contrasts = rng.uniform(0.5, 2, 15), np.eye(7)[5:]
    values[::2, 4] = np.nan
    t, f = PooledContrast(design, contrasts[0], contrasts, sample_weights=samples)(values, weights)
    for row, y in enumerate(values):
        model = sm.WLS(y, design, weights[row] * samples, missing="drop").fit()
        assert_allclose([t["estimate"][row], t["std_error"][row]], [model.params[5], model.bse[5]])
        assert_allclose(
            (f["estimate"] / f["std_error"])[row] ** 2 / 2, model.f_test(contrasts).fvalue
        )


@pytest.mark.parametrize("missing", [0, 0.15])
def test_sample_weights_recover_the_variances_despite_effects(missing):
    rng = np.random.default_rng(1)
    variances = np.array([8, 1, 1, 0.5, 1, 2, 1, 0.125])
    values = rng.normal(size=(8000, 8)) * np.sqrt(variances)
    values[:400, 4:] += 20
    values *= rng.lognormal(0, 1, (8000, 1))
    values[rng.random(values.shape) < missing] = np.nan
    fit = fit_of(values, bench.sheet_of(4, 4), sample_weights=True)
    # The standard errors are about 3%, but 9% for the last sample, whose noise the others drown.
    assert np.all(np.abs(fit.noise.weights * variances - 1) < [0.1] * 7 + [0.3])
    assert (fit.adjustments, findings(fit)) == ((WEIGHTS,), ())
    assert_allclose(LinearContrast(**fit.contrast).fit_transform(values), fit.summary)


def test_a_copied_sample_does_not_pass_for_a_precise_one():
    values, sheet, _ = bench.normal(np.random.default_rng(11), 0, n_rows=500)
    values[:, 1] = values[:, 0]
    (finding,) = findings(fit_of(values, sheet, sample_weights=True))
    assert (finding.kind, "'0', '1'" in finding.problem) == ("unproven", True)


def test_weights_among_many_samples():
    variances = np.where(np.arange(320) < 10, 9.0, 1.0)
    values = np.random.default_rng(2).normal(size=(400, 320)) * np.sqrt(variances)
    scaled = learn_weights(values, np.ones((320, 1)), np.ones(320)) * variances
    assert_allclose(scaled, scaled.mean(), rtol=0.3)


def test_a_pair_shares_one_weight():
    values = np.random.default_rng(3).normal(size=(1000, 8)) * [3, *[1] * 7]
    sheet = pd.DataFrame({"group": list("ab") * 4, "mouse": np.repeat(list("pqrs"), 2)})
    weights = fit_of(values, sheet, pair="mouse", sample_weights=True).noise.weights
    assert weights[0] == pytest.approx(weights[1])
    assert weights[0] < weights[2:].min() / 2


@pytest.mark.parametrize("mean", [2, 10, 100, 5000])
def test_counting_variance(mean):
    expected = np.log2(np.random.default_rng(4).poisson(mean, 200_000) + 0.5).var()
    assert counting_variance(np.log2([mean])) == pytest.approx(expected, rel=0.02)


def test_count_weights_are_automatic_only_for_unequal_depths():
    rng = np.random.default_rng(5)
    values, sheet, _ = bench.counts(rng, 0.1, n_rows=500)
    even = fit_of(values, sheet, automatic=True, counts=True)
    assert (even.adjustments, findings(even)) == ((COUNTS,), ())
    values, sheet, _ = bench.counts(rng, 0.1, depths=(1, 1, 0.1, 1, 2, 1), n_rows=500)
    assert_array_equal(prepare(values, sheet, counts=True).library_sizes, values.sum(axis=0))
    plain, weighted = (fit_of(values, sheet, each, counts=True) for each in (False, True))
    assert plain.adjustments == (COUNTS,)
    assert "from '2', the smallest, to '4'" in str(findings(plain)[0])
    assert (weighted.adjustments, weighted.contrast) == ((COUNTS, WEIGHTS), None)


@pytest.mark.parametrize("depths", [bench.SIXTEEN_FOLD, bench.A_TENTH])
def test_weighted_counts_follow_the_t_law(depths):
    values, sheet, _ = bench.counts(np.random.default_rng(6), 0, depths=depths, n_rows=20_000)
    table = fit_of(values, sheet, automatic=True, counts=True).summary.dropna()
    t = table.estimate / table.std_error
    assert 0.035 < np.mean(np.abs(t) > stats.t.isf(0.025, 4)) < 0.06
    assert abs(t.median()) < 0.1


def test_groups_with_no_reads_are_as_if_absent():
    values, sheet, _ = bench.counts(np.random.default_rng(7), 0, [3] * 4, n_rows=300)
    values[:4] += 50
    values[0, 6:] = values[1, 3:6] = values[2, :6] = values[3, ::3] = 0
    sheet["batch"] = list("xyz") * 4
    study = prepare(values, sheet, counts=True, adjust="batch")
    (fit,) = fits_of(study)
    for row, kept in [(0, slice(6)), (1, slice(None)), (3, sheet.batch != "x")]:
        step = LinearContrast(study.design.matrix[kept], hypotheses_of(study)[0].contrast)
        assert_allclose(fit.summary.iloc[[row]], step.fit_transform(study.data[[row]][:, kept]))
    assert list(fit.summary.df[[0, 1, 3]]) == [2, 6, 3]
    assert 2 in fit.notes["no reads in the compared groups"]
    assert "add no degrees of freedom" in fit.description[-1]


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
def test_silent_groups_do_not_inflate_the_fdr():
    runs = [bench.analysis("Counts, 6 groups, 4 of them silent", 0.1, seed)[0] for seed in range(4)]
    assert np.mean([run["fdr"] for run in runs]) < 0.13
    assert min(run["power"] for run in runs) > 0.5


@pytest.mark.parametrize(("dispersion", "checks"), [(0.5, []), (1.0, ["variable counts"])])
def test_very_variable_counts_lose_the_guarantee(dispersion, checks):
    values, sheet, _ = bench.counts(np.random.default_rng(12), 0.1, dispersion=dispersion)
    found = findings(fit_of(values, sheet, counts=True))
    assert [each.check for each in found if each.kind == "unproven"] == checks


def test_counts_between_subjects():
    values, sheet, _ = bench.counts(np.random.default_rng(8), 0, (6, 6), (0.2, 0.2, 1, 1) * 3)
    study = prepare(values, sheet.assign(mouse=np.arange(12) // 2), counts=True, subject="mouse")
    assert_array_equal(study.library_sizes, values.sum(axis=0).reshape(6, 2).sum(axis=1))
    (fit,) = fits_of(study, weighs_counts=True)
    assert WEIGHTS in fit.adjustments
    t = (fit.summary.estimate / fit.summary.std_error).dropna()
    assert 0.035 < np.mean(np.abs(t) > stats.t.isf(0.025, 4)) < 0.07


@pytest.mark.parametrize(("sizes", "kind"), [((3, 3), "approximate"), ((3, 9), "unproven")])
def test_an_outlying_sample_is_named(sizes, kind):
    values, sheet, _ = bench.normal(np.random.default_rng(9), 0.1, sizes, noise=9)
    finding, *_ = found = findings(fit_of(values, sheet))
    assert weakest(each.kind for each in found) == kind
    assert "Sample '0'" in finding.problem
    assert "--sample-weights" in finding.advice


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
def test_sound_samples_raise_no_alarm():
    assert not any(bench.alarm(rows, seed)[0]["alarm"] for rows in (20, 200) for seed in range(60))


def test_the_yeast_replicates_that_their_authors_marked_bad(shared):
    sheet = pd.read_csv(shared / "data/comparisons/yeast_bad.csv")
    counts = pd.read_csv(shared / "data/yeast_counts.csv.gz", index_col=0)[sheet["sample"]]
    options = {"compare": ("genotype", "Snf2", "WT"), "counts": True}
    bad = set(sheet.query("quality == 'bad'")["sample"])
    weights = fit_of(counts, sheet, sample_weights=True, **options).noise.weights
    assert set(counts.columns[np.argsort(weights)[:2]]) == bad
    found = findings(fit_of(counts, sheet, automatic=True, **options))
    assert any(name in each.problem for each in found for name in bad)


def test_normalisation_restores_the_spike_in_study(shared):
    found = bench.normalisation().set_index("matrix")["human found"]
    assert found["--normalize median"] <= 1.2 * found.iloc[0] < found["Not normalised"]


def test_normalisation_makes_the_guarantee_approximate():
    values, sheet, _ = bench.normal(np.random.default_rng(10), 0.1)
    result = discover(values + np.arange(6), sheet, compare=bench.COMPARE, normalize="median")
    assert result.guarantee.kind == "approximate"
    assert NORMALIZATION.reason in result.guarantee.reasons


def test_count_weights_do_not_follow_the_tested_effect():
    """Weights from the full model would differ between two labellings of the same counts."""
    values, sheet, _ = bench.counts(
        np.random.default_rng(13), 0.5, depths=bench.A_TENTH, n_rows=300
    )
    fit = fit_of(values + 5, sheet, automatic=True, counts=True)
    logs, design = fit.study.reads.logs(), fit.noise.design
    weights = fit.noise.counts.weights(logs, np.ones((6, 1)))
    expected = [sm.WLS(y, design, w).fit() for y, w in zip(logs, weights, strict=True)]
    summary = fit.summary.iloc[fit.study.reads.rows]
    assert_allclose(summary.std_error, [each.bse[1] for each in expected])
    assert_allclose(summary.estimate, [each.params[1] for each in expected], atol=1e-10)


def test_compared_groups_of_two_are_never_quieter_than_the_average():
    values = np.random.default_rng(14).normal(size=(4000, 8)) * np.repeat([0.5, 2, 1, 0.5], 2)
    variances = 1 / fit_of(values, bench.sheet_of(2, 2, 2, 2), group_weights=True).noise.weights
    assert_allclose(
        variances[::2] / variances[4], [(0.25 + 4 + 1 + 0.25) / 4, 4, 1, 0.25], rtol=0.12
    )


def test_group_weights_need_groups():
    sheet = pd.DataFrame({"age": np.arange(8) * 1.5})
    with pytest.raises(ValueError, match="needs two groups"):
        discover(
            np.random.default_rng(0).normal(size=(50, 8)), sheet, test="age", group_weights=True
        )


def test_sample_weights_do_not_depend_on_the_labels_of_a_null_study():
    values = bench.normal(np.random.default_rng(15), 0)[0]
    values[:, 1] = 0.7 * values[:, 0] + 0.7 * values[:, 1]
    one, other = (
        fit_of(values, pd.DataFrame({"group": list(labels)}), sample_weights=True).noise.weights
        for labels in ("aaabbb", "ababab")
    )
    assert_allclose(one, other, rtol=0.01)


def test_a_variance_that_follows_each_groups_mean():
    means = np.repeat([[0, 0, 4, 4, 4, 4], [0] * 6], [200, 1800], axis=0).repeat(3, axis=1)
    rng, sheet = np.random.default_rng(16), bench.sheet_of(*[3] * 6)
    means = means + rng.normal(size=(2000, 1))
    values = means + rng.normal(size=means.shape) * np.exp(-means / 4)
    with pytest.warns(AssumptionWarning):
        named = discover(values, sheet, compare=bench.COMPARE, method="stepwise")
    assert (named.guarantee.kind, "follows its mean" in str(named.guarantee)) == ("unproven", True)
    tables = named.table[:200], discover(values, sheet, compare=bench.COMPARE).table[:200]
    pooled, weighted = (np.std(each.estimate / each.std_error) for each in tables)
    assert (pooled > 1.4, weighted) == (True, pytest.approx(stats.t.std(12), rel=0.12))


def test_the_line_of_a_comparison_does_not_depend_on_which_came_first():
    rng = np.random.default_rng(16)
    sheet = bench.sheet_of(*[3] * 6).assign(site=list("pqr") * 6)
    means = np.repeat([[0, 0, 4, 4, 4, 4], [0] * 6], [200, 1800], axis=0).repeat(3, axis=1)
    means = means + rng.normal(size=(2000, 1))
    values = means + rng.normal(size=means.shape) * np.exp(-means / 4) * ([1, 1, 1.6] * 6)
    asked = [bench.COMPARE, ("site", "q", "p")]
    one, other = (
        discover(values, sheet, compare=each).table.std_error.to_numpy().reshape(2, -1)
        for each in (asked, asked[::-1])
    )
    assert_allclose(one, other[::-1], rtol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_a_quiet_group_is_not_taken_for_a_variance_that_follows_the_mean(seed):
    values, sheet = np.random.default_rng(seed).normal(size=(2000, 16)), bench.sheet_of(4, 4, 8)
    known = discover(values, sheet, compare=bench.COMPARE, method="stepwise").table
    learned = discover(values * np.repeat([1, 0.3], 8), sheet, compare=bench.COMPARE).table
    assert_allclose(learned.std_error, known.std_error, rtol=0.06)


@pytest.mark.parametrize(("sizes", "widened"), [((40, 3), True), ((20, 20), False)])
def test_heavy_tails_widen_the_errors_of_a_lopsided_test(sizes, widened):
    values = np.random.default_rng(17).gamma(1.0, size=(3000, sum(sizes)))
    result = discover(values, bench.sheet_of(*sizes), compare=bench.COMPARE)
    plain = stats.ttest_ind(values[:, sizes[0] :], values[:, : sizes[0]], axis=1).statistic
    factors = plain / (result.table.estimate / result.table.std_error)
    assert_allclose(factors, factors[0])
    assert (factors[0] > 1.1) == (result.guarantee.kind == "approximate") == widened
    assert not result.table["discovery"].any()
