"""Quick, seeded versions of the simulations behind the manual's figures."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from benchmarks import checks, cliffs, paper_simulation, scenarios, stress, validity, yardstick
from skcompound import LinearContrast, StepwiseSelector


def test_cells_of_the_papers_simulation(shared):
    results = paper_simulation.run([(5, "uniform", 5), (10, "equal", 4)], 6)
    reference = pd.read_csv(shared / "reference/paper_simulation.csv")
    both = paper_simulation.against_reference(results, reference)
    assert len(both) == 14
    assert (both.difference.abs() <= both.allowed).all()
    assert (both.fdr < 0.1).all()


@pytest.mark.parametrize("case", stress.CASES)
def test_fdr_under_stress(case, request):
    if "split" in case:
        request.getfixturevalue("shared")
    results = pd.concat(
        [
            stress.run(
                [case],
                10 if "yeast" in case else 40,
                ("auto", "permutation", "rotation", "t", "odp"),
            ),
            stress.run([case], 6, ("cui", "odp-calibrated")),
        ]
    )
    assert stress.violations(results).empty


def test_stress_cases_do_break_a_plug_in_method():
    results = stress.run(["K=1000 n=3 spike null"], 100, ("odp", stress.YARDSTICK))
    assert stress.violations(results).empty
    plug_in = results[results.method == stress.YARDSTICK].assign(method="held to the bound")
    assert len(stress.violations(plug_in)) == 1


def test_rotation_keeps_its_power_with_gaps():
    power = scenarios.run(["missing values in 40% of 900 rows"], 20).set_index("method").power
    assert power["rotation"] >= max(power["t-calibrated"], 0.1)


def test_welch_keeps_the_fdr_that_pooling_loses():
    results = scenarios.run(["90/10 split, variance ratio 2"], 20).set_index("method")
    assert results.fdr["auto, unequal variances"] <= 0.12
    assert results.fdr["auto"] <= 0.12
    rng, small, real = np.random.default_rng(0), np.arange(100) >= 90, np.arange(1000) < 50
    studies = rng.normal(size=(20, 1000, 100)) * np.sqrt(1 + small) + 2.5 * np.outer(real, small)
    pooled = make_pipeline(LinearContrast(small, as_is=True), StepwiseSelector())
    assert np.mean([(~real)[pooled.fit_predict(X)].mean() for X in studies]) > 0.24


def test_censoring_recovers_the_power_of_odp_pvalues():
    plain, censored, odp = scenarios.run(["5,000 rows, n=5, one noisy row"], 3).power
    assert censored > max(1.5 * plain, 0.85 * odp)


def test_discoveries_against_limma_with_bh(shared):
    from benchmarks.real_data import discoveries, geometric_mean, ratios

    table = discoveries(("auto", "permutation", "rotation"), ("plain", "threshold"))
    default = ratios(table, "auto", "plain")
    assert len(default) == 13
    assert geometric_mean(default) >= 1.05
    assert default.min() >= 0.8
    assert geometric_mean(ratios(table, "permutation", "plain")) >= 1.05
    assert ratios(table, "auto", "threshold").min() >= 1.15
    assert (table["e-values"] / table["rotation"]).mean() >= 0.95


def test_the_default_holds_up_at_three_levels_and_agrees_with_its_pvalues(shared):
    from benchmarks.real_data import at_three_levels, geometric_mean, over_limma

    levels = at_three_levels()
    assert (over_limma(levels).agg(geometric_mean) >= [1.05, 1.05, 1.0]).all()
    assert over_limma(levels).min()[0.05] >= 0.7
    at_five = levels.xs(0.05, level="alpha")
    assert at_five["largest p"].max() <= 0.125
    assert at_five.agreement.min() >= 0.9


def test_the_released_methods_against_limma(shared):
    from benchmarks.comparisons import analyse

    limma = pd.read_csv(shared / "reference/limma_discoveries.csv")
    limma = limma.query("variant == 'plain' and case != 'mouse' and BY > 0").set_index("case")

    def found(method, cases=limma.index):
        return np.array([analyse(case, method=method)[0].table.discovery.sum() for case in cases])

    for method, target in (("rotation", 1.25), ("odp-calibrated", 1.4)):
        ratios = found(method) / limma.BY
        assert np.exp(np.log(ratios).mean()) >= target
        assert ratios.min() >= 0.85
        assert found(method, ["mouse"]) >= 2642
    assert (found("rotation-bh") >= 0.9 * limma.BH).all()
    assert 45 <= found("odp", ["bcr_abl"]) <= 55


@pytest.mark.parametrize("group", dict.fromkeys(group for group, *_ in validity.SETTINGS))
def test_the_new_rules_keep_the_fdr_at_three_levels(group):
    settings = [at for at, (name, *_) in enumerate(validity.SETTINGS) if name == group]
    by_level = validity.run(settings, 4).groupby("alpha").fdr
    assert (by_level.mean() - 2.5 * by_level.sem() <= by_level.mean().index).all()


@pytest.mark.parametrize("case", cliffs.CASES)
def test_the_default_has_no_cliff(case):
    runs = 20 if "0 rows," in case or "twentieth" in case or "60% weak" in case else 4
    true = cliffs.run([case], runs).set_index(["method", "alpha"]).true
    assert true["stepwise", 0.1] >= 0.5 * true[cliffs.PEER, 0.1] > 0
    # With ten rows of 2 df, the one that is added to the losers costs more than `rotation` does.
    assert true["stepwise", 0.1] >= 0.85 * true["rotation", 0.1] or case == "10 rows, df 2"


@pytest.mark.parametrize("path", checks.PATHS)
def test_misuse_is_repaired_or_stopped(path):
    results = checks.run_misuse([path], 10)
    assert checks.failures(results).empty


def test_the_fdr_holds_on_real_samples_split_at_random(shared):
    records = yardstick.run([yardstick.PLAIN], 4, ["default", "sample weights"])
    records = records[records.analysis != yardstick.PEER]
    fdr = records.groupby(["analysis", "planted", "alpha"]).fdr
    assert (fdr.mean() - 2 * fdr.sem() <= fdr.mean().index.get_level_values("alpha")).all()
    assert records.stopped.mean() <= 0.01
    records = records[records.alpha == 0.1]
    assert (records[records.planted].groupby("analysis").true.median() > 20).all()


def test_the_default_gains_on_real_splits_with_a_noisy_sample(shared):
    records = yardstick.run(["With a noisy sample"], 2, ["default", "as is"])
    true = yardstick.by_setting(records)["true discoveries"].droplevel(0).xs(0.1, level="alpha")
    assert true["default"] >= 1.5 * true[yardstick.PEER]


def test_sound_studies_raise_no_alarm():
    assert checks.run_sound(20).fired.mean() < 0.01
