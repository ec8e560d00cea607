"""Each check fires on its fault, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.misuse_cases import COMPARE, PATHS, estimates, noise, sheet
from skcompound import AssumptionWarning, discover, guarantee


@pytest.mark.parametrize(
    ("path", "remedy", "kind"),
    [
        ("nearly known errors, given 10 df", "unmoderated", "approximate"),
        ("moderated errors, given the residual df", "unmoderated", "approximate"),
        ("a scale that is the residual variance", "Rename or remove", "approximate"),
    ],
)
def test_a_finding_reaches_the_warning_the_result_and_its_table(path, remedy, kind):
    with pytest.warns(AssumptionWarning, match=remedy) as caught:
        result = PATHS[path](np.random.default_rng(0))[0]
    assert result.guarantee.kind == kind
    assert set(result.table["guarantee"]) == {kind}
    assert result.table["fdr_bound"].isna().all() == (kind == "unproven")
    assert any(str(w.message).startswith(result.guarantee.reasons) for w in caught)
    if hasattr(result, "pipeline"):
        assert guarantee(result.pipeline) == result.guarantee


@pytest.mark.parametrize(
    ("path", "remedy"),
    [
        ("Welch, 6 v 30, the 6 twice as noisy", "--group-weights"),
        ("Welch, 12 v 40, 40% missing", "about 7 and 24 values"),
        ("missing values filled in with the group's mean", "cells empty"),
        ("a trend on the controls' standard deviation", "'control_sd'"),
        ("p-values weighted by the same data's default result", "another study"),
        ("a product of one study, with and without a covariate", "average"),
        ("an F-test, with a loading shift of 0.5 in one group", "--normalize none.*median"),
        ("a near copy of one sample in each group", "'0' and '1'; '4' and '5'\\."),
        ("a batch that coincides with the groups", "confounded.*--ignore batch"),
    ],
)
def test_a_fault_with_no_repair_stops_the_run(path, remedy):
    with pytest.raises(ValueError, match=f"{remedy}.*--as-is"):
        PATHS[path](np.random.default_rng(0))


def test_an_unlike_level_is_seen_through_missing_values():
    rng = np.random.default_rng(0)
    X = noise(rng, 16) * np.repeat([1, 0.5], 8)
    X[rng.random(X.shape) < 0.25] = np.nan
    weights = discover(X, sheet(a=4, b=4, qc=8), compare=COMPARE).samples["weight"].to_numpy()
    assert_allclose(weights[:8] / weights[-1], 0.25, atol=0.05)


@pytest.mark.parametrize(
    ("method", "ran", "kind"),
    [
        ("auto", "t-calibrated", "approximate"),
        ("t", "t", "approximate"),
        ("rotation", "rotation", "unproven"),
        ("stepwise", "stepwise", "unproven"),
    ],
)
def test_errors_that_are_too_alike(method, ran, kind):
    table = estimates(np.random.default_rng(0), np.ones(2000), 2000).assign(df=10)
    with pytest.warns(AssumptionWarning, match="vary less than their df allow"):
        result = discover(table, method=method, as_is=kind == "unproven")
    assert (result.method, result.guarantee.kind) == (ran, kind)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("df", [2, 50])
def test_a_scale_from_the_residuals_is_ignored_and_a_known_one_is_not(power, df):
    rng = np.random.default_rng(0)
    known = rng.lognormal(0, 2, 2000)
    table = estimates(rng, known**2, df)
    with pytest.warns(AssumptionWarning, match="so it was ignored"):
        found = discover(table.assign(scale=(table.std_error**power).round(6) + 1e-6))
    assert_array_equal(found.table.q_value, discover(table).table.q_value)
    assert not any("is a known multiplier" in sentence for sentence in found.description)
    assert "scale" in discover(table.assign(scale=known)).summary


def test_deseq2s_errors_are_not_called_exact():
    table = estimates(np.random.default_rng(0), np.ones(2000), 5).drop(columns="df")
    with pytest.warns(AssumptionWarning, match="neither known nor"):
        result = discover(table.rename(columns={"std_error": "lfcSE"}), std_error="lfcSE", df="inf")
    assert result.guarantee.kind == "approximate"


@pytest.mark.parametrize("source", ["std_error", "estimate"])
def test_a_trend_on_the_rows_own_outcome(source):
    table = estimates(np.random.default_rng(0), np.ones(2000), 5)
    with pytest.raises(ValueError, match="follows 'noise'"):
        discover(table.assign(noise=table[source] ** 2), trend_by="noise")


def test_one_donor_in_each_group():
    X = noise(np.random.default_rng(0), 20)
    samples = sheet(a=10, b=10).assign(label=lambda each: each.group.str.upper())
    result = discover(X, samples, compare=COMPARE)
    assert result.guarantee.kind == "exact"
    assert "single value of 'label'. If that is an animal" in result.description[-1]
    with pytest.raises(ValueError, match="confounded with the sheet's column 'donor'"):
        discover(X, samples.rename(columns={"label": "donor"}), compare=COMPARE)


def test_patients_measured_in_both_groups_or_averaged_raise_no_alarm():
    rng = np.random.default_rng(0)
    patient = np.repeat(np.arange(8), 2)
    X = noise(rng, 16) + rng.normal(size=(2000, 8))[:, patient]
    within = pd.DataFrame({"group": ["a", "b"] * 8, "patient": patient})
    between = sheet(a=8, b=8).assign(patient=patient)
    assert discover(X, within, compare=COMPARE).guarantee.kind == "exact"
    assert discover(X, between, compare=COMPARE, subject="patient").guarantee.kind == "exact"


def test_counts_are_approximate_and_name_their_normalisation():
    reads = np.random.default_rng(0).poisson(100, (500, 6))
    found = discover(reads, sheet(a=3, b=3), compare=COMPARE, counts=True, method="t").guarantee
    assert found.kind == "approximate"
    assert "normalisation removes" in str(found)


def test_the_remedy_for_repeats_within_pairs_works_on_counts():
    rng = np.random.default_rng(0)
    samples = sheet(a=12, b=12).assign(patient=np.tile(np.repeat(list("pqrs"), 3), 2))
    reads = rng.poisson(200 * rng.lognormal(0, 0.3, (1000, 8)).repeat(3, axis=1))
    paired = discover(reads, samples, compare=COMPARE, counts=True, pair="patient")
    assert (paired.table["df"] == 3).all()
    repeated = discover(reads, samples, compare=COMPARE, counts=True, subject="patient")
    assert repeated.guarantee.kind == "approximate"
    assert (repeated.table["df"] == 3).all()


@pytest.mark.parametrize("filled", ["row minimum", "sample minimum", "ceiling", "group median"])
def test_other_ways_of_filling_in_are_seen(filled):
    rng, samples = np.random.default_rng(1), sheet(a=4, b=4)
    X = pd.DataFrame(noise(rng, 8) * 0.4 + rng.normal(20, 2, (2000, 1)))
    X = X.mask(rng.random(X.shape) < 0.15)
    X = {
        "row minimum": X.T.fillna(X.min(axis=1) - 2).T,
        "sample minimum": X.fillna(X.min()),
        "ceiling": X.clip(upper=22),
        "group median": X.fillna(X.T.groupby(samples.group).transform("median").T),
    }[filled]
    if filled == "group median":
        with pytest.raises(ValueError, match="filled in"):
            discover(X.to_numpy(), samples, compare=COMPARE)
        return
    result = discover(X.to_numpy(), samples, compare=COMPARE)
    assert result.description[0].startswith(("Many values are tied", "Many cells hold"))
    assert not result.table["discovery"].any()


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_rounding_is_not_taken_for_filling_in(decimals):
    rng = np.random.default_rng(2)
    X = (noise(rng, 10) * 3 + rng.normal(0, 4, (2000, 1))).round(decimals)
    X[:200, 5:] += rng.normal(size=(200, 1))
    assert discover(X, sheet(a=5, b=5), compare=COMPARE).guarantee.kind == "exact"


def test_a_floor_does_not_harm_the_permutation_rule():
    X = np.maximum(noise(np.random.default_rng(3), 8), -0.5)
    assert (
        discover(X, sheet(a=4, b=4), compare=COMPARE, method="permutation").guarantee.kind
        == "exact"
    )


def test_a_curve_that_fits_poorly_is_not_taken_for_repeated_samples(shared):
    files = shared / "data/fission_counts.csv.gz", shared / "data/fission_samples.csv"
    with pytest.warns(AssumptionWarning) as caught:
        discover(*files, counts=True, design="strain * bs(minute, df=3)", test="minute", as_is=True)
    texts = " ".join(str(each.message) for each in caught)
    assert "do not lie on the design's line or curve" in texts
    assert "--subject" not in texts


@pytest.mark.parametrize(
    ("sizes", "options", "method"),
    [
        ((502, 502), {}, "stepwise"),
        ((30, 30), {"unequal_variances": True}, "stepwise"),
        ((10, 50), {"unequal_variances": True}, "t-calibrated"),
    ],
)
def test_auto_keeps_its_discoveries_or_says_why_not(sizes, options, method):
    rng, samples = np.random.default_rng(5), sheet(a=sizes[0], b=sizes[1])
    X = rng.normal(size=(1000, len(samples)))
    X[:150, sizes[0] :] += rng.choice([-3, 3], (150, 1)) * np.sqrt(sum(1 / n for n in sizes))
    result = discover(X, samples, compare=COMPARE, **options)
    pvalues = stats.ttest_ind(X[:, : sizes[0]], X[:, sizes[0] :], axis=1).pvalue
    share = result.table["discovery"].sum() / np.sum(stats.false_discovery_control(pvalues) <= 0.1)
    assert result.method == method
    assert ("finds far fewer" in result.description[-1]) == (share < 0.9) == (method != "stepwise")
