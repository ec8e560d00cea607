"""Weights, groups with no reads, and the checks on samples."""

import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from benchmarks import uneven_samples as bench
from skcompound import LinearContrast, discover

WEIGHTS = "The weights are learned from the tested data."


def run(values, sheet, **options):
    return discover(values, sheet, **{"compare": bench.COMPARE, **options})


def least_squares(values, sheet):
    return LinearContrast(sheet["group"].tolist(), ("b", "a"), as_is=True).fit_transform(values)


def weights_of(values, sheet, **options):
    return run(values, sheet, **options).samples["weight"].to_numpy()


@pytest.mark.parametrize("missing", [0, 0.15])
def test_sample_weights_recover_the_variances_despite_effects(missing):
    rng = np.random.default_rng(1)
    variances = np.array([8, 1, 1, 0.5, 1, 2, 1, 0.125])
    values = rng.normal(size=(8000, 8)) * np.sqrt(variances)
    values[:400, 4:] += 20
    values *= rng.lognormal(0, 1, (8000, 1))
    values[rng.random(values.shape) < missing] = np.nan
    result = run(values, bench.sheet_of(4, 4), sample_weights=True)
    # The standard errors are about 3%, but 9% for the last sample, whose noise the others drown.
    assert np.all(np.abs(result.samples["weight"] * variances - 1) < [0.1] * 7 + [0.3])
    assert result.guarantee.reasons == (WEIGHTS,)
    assert_allclose(clone(result.pipeline[0]).fit_transform(values), result.summary)


def test_a_copied_sample_does_not_pass_for_a_precise_one():
    values, sheet, _ = bench.normal(np.random.default_rng(11), 0, n_rows=500)
    values[:, 1] = values[:, 0]
    with pytest.raises(ValueError, match=r"copies.*'0' and '1'"):
        run(values, sheet, sample_weights=True)


def test_weights_among_many_samples():
    variances = np.where(np.arange(320) < 10, 9.0, 1.0)
    values = np.random.default_rng(2).normal(size=(400, 320)) * np.sqrt(variances)
    scaled = weights_of(values, None, compare=None, sample_weights=True) * variances
    assert_allclose(scaled, scaled.mean(), rtol=0.3)


def test_a_pair_shares_one_weight():
    values = np.random.default_rng(3).normal(size=(1000, 8)) * [3, *[1] * 7]
    sheet = pd.DataFrame({"group": list("ab") * 4, "mouse": np.repeat(list("pqrs"), 2)})
    weights = weights_of(values, sheet, pair="mouse", sample_weights=True)
    assert weights[0] == pytest.approx(weights[1])
    assert weights[0] < weights[2:].min() / 2


def test_count_weights_are_automatic_only_for_unequal_depths():
    rng = np.random.default_rng(5)
    values, sheet, _ = bench.counts(rng, 0.1, n_rows=500)
    (of_counts,) = run(values, sheet, counts=True).guarantee.reasons
    assert of_counts.startswith("Logarithms of counts")
    values, sheet, _ = bench.counts(rng, 0.1, depths=(1, 1, 0.1, 1, 2, 1), n_rows=500)
    weighted = run(values, sheet, counts=True)
    assert_array_equal(weighted.samples["library_size"], values.sum(axis=0))
    assert "from '2', the smallest, to '4'. Each count has a weight" in " ".join(
        weighted.description
    )
    assert set(weighted.guarantee.reasons) == {of_counts, WEIGHTS}
    assert_array_equal(
        clone(weighted.pipeline).fit_predict(weighted.summary), weighted.table["discovery"]
    )


@pytest.mark.parametrize("depths", [bench.SIXTEEN_FOLD, bench.A_TENTH])
def test_weighted_counts_follow_the_t_law(depths):
    values, sheet, _ = bench.counts(np.random.default_rng(6), 0, depths=depths, n_rows=20_000)
    table = run(values, sheet, counts=True).summary.dropna()
    t = table.estimate / table.std_error
    assert 0.035 < np.mean(np.abs(t) > stats.t.isf(0.025, 4)) < 0.06
    assert abs(t.median()) < 0.1


def test_groups_with_no_reads_are_as_if_absent():
    values, sheet, _ = bench.counts(np.random.default_rng(7), 0, [3] * 4, n_rows=300)
    values[:4] += 50
    values[0, 6:] = values[1, 3:6] = values[2, :6] = values[3, ::3] = 0
    sheet["batch"] = list("xyz") * 4
    result = run(values, sheet, counts=True, adjust="batch")
    design = pd.get_dummies(sheet, drop_first=True, dtype=float).assign(intercept=1.0).to_numpy()
    logs = result.study.values.to_numpy()
    for row, kept in [(0, slice(6)), (1, slice(None)), (3, sheet.batch != "x")]:
        step = LinearContrast(design[kept], 0)
        assert_allclose(result.summary.iloc[[row]], step.fit_transform(logs[[row]][:, kept]))
    assert list(result.summary.df.iloc[[0, 1, 3]]) == [2, 6, 3]
    assert result.table["note"].iloc[2] == "no reads in the compared groups"
    assert "add no degrees of freedom" in " ".join(result.description)


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
def test_silent_groups_do_not_inflate_the_fdr():
    runs = [bench.analysis("Counts, 6 groups, 4 of them silent", 0.1, seed)[0] for seed in range(4)]
    assert np.mean([run["fdr"] for run in runs]) < 0.13
    assert min(run["power"] for run in runs) > 0.5


@pytest.mark.parametrize(("dispersion", "kind"), [(0.5, "approximate"), (1.0, "unproven")])
def test_very_variable_counts_stop_the_run(dispersion, kind):
    values, sheet, _ = bench.counts(np.random.default_rng(12), 0.1, dispersion=dispersion)
    stops = pytest.raises(ValueError, match="-fold between replicates")
    with stops if kind == "unproven" else nullcontext():
        assert run(values, sheet, counts=True).guarantee.kind == kind


def test_counts_between_subjects():
    values, sheet, _ = bench.counts(np.random.default_rng(8), 0, (6, 6), (0.2, 0.2, 1, 1) * 3)
    result = run(values, sheet.assign(mouse=np.arange(12) // 2), counts=True, subject="mouse")
    assert_array_equal(result.samples["library_size"], values.sum(axis=0))
    assert WEIGHTS in result.guarantee.reasons
    t = (result.summary.estimate / result.summary.std_error).dropna()
    assert 0.035 < np.mean(np.abs(t) > stats.t.isf(0.025, 4)) < 0.07


@pytest.mark.parametrize("sizes", [(3, 3), (3, 9)])
def test_an_outlying_sample_is_named_and_counts_for_less(sizes):
    values, sheet, _ = bench.normal(np.random.default_rng(9), 0.1, sizes, noise=9)
    result = run(values, sheet)
    assert re.match("Sample '0'.*uses --sample-weights", result.description[0])
    assert result.guarantee.kind == "approximate"
    assert result.samples["weight"].iloc[0] < result.samples["weight"].iloc[1:].min() / 2


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
def test_sound_samples_raise_no_alarm():
    assert not any(bench.alarm(rows, seed)[0]["alarm"] for rows in (20, 200) for seed in range(60))


def test_the_yeast_replicates_that_their_authors_marked_bad(shared):
    sheet = pd.read_csv(shared / "data/comparisons/yeast_bad.csv")
    counts = pd.read_csv(shared / "data/yeast_counts.csv.gz", index_col=0)[sheet["sample"]]
    options = {"compare": ("genotype", "Snf2", "WT"), "counts": True}
    bad = set(sheet.query("quality == 'bad'")["sample"])
    weights = weights_of(counts, sheet, sample_weights=True, **options)
    assert set(counts.columns[np.argsort(weights)[:2]]) == bad
    assert re.search(
        "|".join(bad), run(counts, sheet[["sample", "genotype"]], **options).description[0]
    )


def test_normalisation_restores_the_spike_in_study(shared):
    found = bench.normalisation().set_index("matrix")["human found"]
    assert found["--normalize median"] <= 1.2 * found.iloc[0] < found["--normalize none"]
    assert found["Not normalised"] <= 1.2 * found.iloc[0]


def test_normalisation_makes_the_guarantee_approximate():
    values, sheet, _ = bench.normal(np.random.default_rng(10), 0.1)
    result = discover(values + np.arange(6), sheet, compare=bench.COMPARE, normalize="median")
    assert result.guarantee.kind == "approximate"
    assert "The normalisation is learned from the tested data." in result.guarantee.reasons


def test_count_weights_do_not_follow_the_tested_effect():
    """With two depths a row has two weights, and its weighted average tells what they are."""
    depths = np.array([0.2, 0.2, 2, 0.2, 2, 2])
    values, sheet, real = bench.counts(np.random.default_rng(13), 0.5, depths=depths, n_rows=600)
    result = run(
        values + np.ceil(5 * depths), sheet.assign(depth=depths), counts=True, size_factors="depth"
    )
    tested = result.summary["estimate"].notna().to_numpy()
    summary, logs, real = (
        result.summary[tested],
        result.study.values.to_numpy()[tested],
        real[tested],
    )
    level, deep = summary["level"].to_numpy(), depths > 1
    low, high = logs[:, ~deep].mean(axis=1), logs[:, deep].mean(axis=1)
    shares = (level - low) / (high - low)
    design = np.c_[np.ones(6), sheet["group"] == "b"]
    for y, share, row in zip(logs, shares, summary.itertuples(), strict=True):
        roots = np.sqrt(np.where(deep, share, 1 - share))
        whitened = design * roots[:, None]
        fit, [squares], *_ = np.linalg.lstsq(whitened, y * roots)
        error = np.sqrt(squares / 4) * np.linalg.norm(np.linalg.pinv(whitened)[1])
        assert_allclose([row.estimate, row.std_error], [fit[1], error], rtol=1e-6)
    # The weights follow that average alone, in rows with and without an effect.
    order = np.argsort(level[~real])
    expected = np.interp(level[real], level[~real][order], shares[~real][order], np.nan, np.nan)
    assert np.nanmax(np.abs(shares[real] - expected)) < 0.005
    assert shares.max() > 0.75


def test_compared_groups_of_two_are_never_quieter_than_the_average():
    values = np.random.default_rng(14).normal(size=(4000, 8)) * np.repeat([0.5, 2, 1, 0.5], 2)
    variances = 1 / weights_of(values, bench.sheet_of(2, 2, 2, 2), group_weights=True)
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
        weights_of(values, pd.DataFrame({"group": list(labels)}), sample_weights=True)
        for labels in ("aaabbb", "ababab")
    )
    assert_allclose(one, other, rtol=0.01)


def test_a_variance_that_follows_each_groups_mean():
    means = np.repeat([[0, 0, 4, 4, 4, 4], [0] * 6], [200, 1800], axis=0).repeat(3, axis=1)
    rng, sheet = np.random.default_rng(16), bench.sheet_of(*[3] * 6)
    means = means + rng.normal(size=(2000, 1))
    values = means + rng.normal(size=means.shape) * np.exp(-means / 4)
    result = run(values, sheet)
    assert result.guarantee.kind == "approximate"
    assert "variance follows its mean" in " ".join(result.description)
    tables = least_squares(values, sheet)[:200], result.table[:200]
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
    known = least_squares(values, sheet)
    learned = discover(values * np.repeat([1, 0.3], 8), sheet, compare=bench.COMPARE).table
    assert_allclose(learned.std_error, known.std_error, rtol=0.06)


@pytest.mark.parametrize(("sizes", "widened"), [((40, 3), True), ((20, 20), False)])
def test_heavy_tails_widen_the_errors_of_a_lopsided_test(sizes, widened):
    values = np.random.default_rng(17).gamma(1.0, size=(3000, sum(sizes)))
    result = discover(values, bench.sheet_of(*sizes), compare=bench.COMPARE)
    plain = stats.ttest_ind(values[:, sizes[0] :], values[:, : sizes[0]], axis=1).statistic
    factors = plain / (result.table.estimate / result.table.std_error)
    assert_allclose(factors, factors.iloc[0])
    assert (factors.iloc[0] > 1.1) == (result.guarantee.kind == "approximate") == widened
    assert not result.table["discovery"].any()
