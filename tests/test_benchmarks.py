"""Quick, seeded versions of the simulations behind the manual's figures."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import paper_simulation, scenarios, stress


def test_cells_of_the_papers_simulation(shared):
    results = paper_simulation.run([(5, "uniform", 5), (10, "equal", 4)], 6)
    reference = pd.read_csv(shared / "reference/paper_simulation.csv")
    both = paper_simulation.against_reference(results, reference)
    assert len(both) == 14
    assert (both.difference.abs() <= both.allowed).all()
    assert (both.fdr < 0.1).all()


@pytest.mark.parametrize("case", stress.CASES)
def test_fdr_under_stress(case, request):
    if "leukemia" in case:
        request.getfixturevalue("shared")
    results = pd.concat(
        [
            stress.run([case], 40, ("auto", "rotation", "t", "odp")),
            stress.run([case], 6, ("cui", "odp-calibrated")),
        ]
    )
    assert stress.violations(results).empty


def test_stress_cases_do_break_a_plug_in_method():
    results = stress.run(["K=1000 n=2 outlier null"], 400, ("odp",))
    assert results.warned.item() == 1
    assert len(stress.violations(results.assign(warned=0))) == 1


def test_rotation_keeps_its_power_with_gaps():
    power = scenarios.run(["gaps in 40% of 900 rows"], 20).set_index("method").power
    assert power["rotation"] >= max(power["t-calibrated"], 0.1)


def test_welch_keeps_the_fdr_that_pooling_loses():
    results = scenarios.run(["90/10 split, variance ratio 2"], 20).set_index("method")
    assert results.fdr["auto, unequal variances"] <= 0.1 < results.fdr["auto"]


def test_censoring_recovers_the_power_of_odp_pvalues():
    plain, censored, odp = scenarios.run(["5,000 rows, n=5, one noisy row"], 3).power
    assert censored > max(1.5 * plain, 0.85 * odp)


def test_discoveries_against_limma(shared):
    from benchmarks import real_data

    table = real_data.discoveries(("auto", "odp-calibrated", "rotation-bh", "odp"))
    for method, target in (("auto", 1.25), ("odp-calibrated", 1.4)):
        ratios = real_data.ratios_to_by(table, method)
        assert np.exp(np.log(ratios).mean()) >= target
        assert ratios.min() >= 0.85
    assert (table["rotation-bh"] >= 0.9 * table["limma + BH"])[table["df"] >= 8].all()
    assert 45 <= table["odp"]["bcr_abl"] <= 55
    assert table["auto"]["mouse"] >= 0.95 * 2642
    assert table["odp-calibrated"]["mouse"] >= 2642
