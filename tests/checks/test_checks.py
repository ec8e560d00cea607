"""Each check fires on its fault, names the remedy, and weakens the guarantee everywhere."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.misuse_cases import COMPARE, PATHS, estimates, noise, sheet
from skcompound import AssumptionWarning, discover, guarantee


@pytest.mark.parametrize(
    ("path", "remedy", "kind"),
    [
        ("4 v 4, with 8 quiet QC samples as a third level", "Leave them out", "approximate"),
        ("nearly known errors, given 10 df", "unmoderated", "approximate"),
        ("moderated errors, given the residual df", "unmoderated", "approximate"),
        ("a scale that is the residual variance", "Rename or remove", "approximate"),
        ("a loading shift of 0.5", "--normalize median", "unproven"),
        ("counts, 30% of genes up two-fold, 10 v 10", "spike-ins", "unproven"),
        ("40 cells from each of 3 v 3 donors", "--pseudobulk donor", "unproven"),
        ("3 samples from each of 5 v 5 patients", "--subject patient", "unproven"),
        ("Welch, 6 v 30, the 6 twice as noisy", "10 samples in the smaller", "unproven"),
        ("p-values weighted by the same data's default result", "another study", "unproven"),
        ("a product of one study, with and without a covariate", "average", "unproven"),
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


@pytest.mark.parametrize("method", ["auto", "rotation", "t"])
@pytest.mark.parametrize("spread", [0.3, 3])
def test_an_unlike_level_is_left_out_and_a_like_one_stays(method, spread):
    X = noise(np.random.default_rng(0), 16) * np.repeat([1, spread], [12, 4])
    with pytest.warns(AssumptionWarning, match="The samples of 'qc' have"):
        found = discover(X, sheet(a=4, b=4, c=4, qc=4), compare=COMPARE, method=method).table
    expected = discover(X[:, :12], sheet(a=4, b=4, c=4), compare=COMPARE, method=method).table
    columns = ["estimate", "std_error", "df", "q_value"]
    assert_allclose(found[columns], expected[columns], rtol=1e-8)


def test_an_unlike_level_is_seen_through_missing_values():
    rng = np.random.default_rng(0)
    X = noise(rng, 16) * np.repeat([1, 0.5], 8)
    X[rng.random(X.shape) < 0.25] = np.nan
    with pytest.warns(AssumptionWarning, match=r"'qc' have 0\.2\d times"):
        assert discover(X, sheet(a=4, b=4, qc=8), compare=COMPARE).table["df"].max() == 6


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
        result = discover(table, method=method)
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
    with pytest.warns(AssumptionWarning, match="follows 'noise'"):
        assert (
            discover(table.assign(noise=table[source] ** 2), trend_by="noise").guarantee.kind
            == "unproven"
        )


def test_one_donor_in_each_group():
    X = noise(np.random.default_rng(0), 20)
    samples = sheet(a=10, b=10).assign(label=lambda each: each.group.str.upper())
    assert discover(X, samples, compare=COMPARE).guarantee.kind == "exact"
    with pytest.warns(AssumptionWarning, match="only 2 values of 'donor'"):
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


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"min_effect": 0.2}, "unproven"),
        ({"min_effect": 2}, "approximate"),
        ({"alternative": "less"}, "approximate"),
    ],
)
def test_a_shift_is_weighed_against_the_margin(options, kind):
    X = noise(np.random.default_rng(0), 8) + np.repeat([0, 1], 4)
    with pytest.warns(AssumptionWarning, match=r"lies near (0\.[89]|1)"):
        assert discover(X, sheet(a=4, b=4), compare=COMPARE, **options).guarantee.kind == kind


def test_the_remedy_for_repeats_within_subjects_works_on_counts():
    rng = np.random.default_rng(0)
    samples = sheet(a=12, b=12).assign(patient=np.tile(np.repeat(list("pqrs"), 3), 2))
    reads = rng.poisson(200 * rng.lognormal(0, 0.3, (1000, 8)).repeat(3, axis=1))
    with pytest.warns(AssumptionWarning, match="--pseudobulk patient --min-cells 1"):
        paired = discover(reads, samples, compare=COMPARE, counts=True, subject="patient")
    assert paired.guarantee.kind == "unproven"
    summed = discover(reads, samples, compare=COMPARE, pseudobulk="patient", min_cells=1)
    assert summed.guarantee.kind == "approximate"
    assert (summed.table["df"] == 3).all()
