"""Repeated measures, against the definitions written out with whole matrices."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats

from benchmarks import repeated
from benchmarks.repeated_cases import CASES, errors, real_study, visits
from skcompound import AssumptionWarning, discover

ARMS = ("arm", "treated", "control")


def root_inverse(matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T


def by_definition(y, design, contrast, owners, correlation, weights):
    """The estimates, their CR2 covariance and its Wishart df."""
    seen = ~np.isnan(y)
    y, design, owners, weights = y[seen], design[seen], owners[seen], weights[seen]
    same = owners[:, None] == owners
    covariance = (correlation * same + (1 - correlation) * np.eye(len(y))) / np.sqrt(
        np.outer(weights, weights)
    )
    root = root_inverse(covariance)
    y, design = root @ y, root @ design
    a = np.atleast_2d(contrast) @ np.linalg.pinv(design)
    maker = np.eye(len(y)) - design @ np.linalg.pinv(design)
    blocks = [owners == each for each in np.unique(owners)]
    parts = np.array([a[:, s] @ root_inverse(maker[np.ix_(s, s)]) @ maker[s] for s in blocks])
    unit = np.einsum("ij,sjn->sin", root_inverse(a @ a.T), parts)
    g = np.einsum("sin,tjn->stij", unit, unit)
    spread = np.einsum("stii,stjj->", g, g) + np.einsum("stij,stji->", g, g)
    return a @ y, (parts @ y).T @ (parts @ y), len(a) * (len(a) + 1) / spread


@pytest.mark.parametrize("n_visits", [3, 9])
def stated_correlation(result):
    return float(re.search(r"a correlation of about (\d\.\d+)", " ".join(result.description))[1])


@pytest.mark.parametrize("n_visits", [3, 9])
def test_standard_errors_and_df_are_those_of_the_definition(n_visits):
    rng = np.random.default_rng(0)
    sheet = visits(9, n_visits, 4, rng).sample(frac=1, random_state=0).reset_index(drop=True)
    sheet = sheet.assign(slope=sheet.time + 0.5, bend=(sheet.time + 0.5) ** 2)
    owners = pd.factorize(sheet.patient)[0]
    design = np.c_[np.ones(len(sheet)), sheet.arm == "treated", sheet.slope, sheet.bend]
    values = rng.normal(size=(12, len(sheet))) + rng.normal(size=(12, 9))[:, owners]
    values[4:][rng.random((8, len(sheet))) < 0.1] = np.nan
    for contrast, formula, question in [
        (np.eye(4)[1], "arm + slope + bend", {"compare": ARMS}),
        (
            np.array([0, 1, 2, 4.0]),
            "arm + slope + bend",
            {"contrast": "treated - control + 2 * slope + 4 * bend"},
        ),
        (np.eye(4)[2:], "arm + poly(slope, 2, raw=TRUE)", {"test": "slope"}),
    ]:
        result = discover(
            values, sheet, design=formula, subject="patient", sample_weights=True, **question
        )
        correlation, weights = stated_correlation(result), result.samples["weight"].to_numpy()
        assert (correlation > 0.2, weights.max() > 1.2 * weights.min()) == (True, True)
        for row, y in enumerate(values):
            estimate, covariance, df = by_definition(
                y, design, contrast, owners, correlation, weights
            )
            own = result.summary[["estimate", "std_error", "df"]].to_numpy()[row]
            if contrast.ndim == 1:
                assert_allclose(own[:2], [estimate[0], np.sqrt(covariance[0, 0])])
            else:
                hotelling = estimate @ np.linalg.solve(covariance, estimate) * (df - 1) / df
                assert_allclose((own[0] / own[1]) ** 2, hotelling)
                assert_allclose(result.table.filter(like="estimate_").iloc[row], estimate)
                df -= 1
            # Rounded, so that rows with other gaps can share their df.
            step = 0.25 if df < 8 else 1
            assert own[2] == round(df / step) * step


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.85])
def test_the_correlation_is_recovered(correlation):
    rng = np.random.default_rng(1)
    sheet = visits(10, 3, 3, rng)
    rows = errors(rng, sheet, correlation) * rng.lognormal(0, 1, (1000, 1))
    rows[::3][rng.random(rows[::3].shape) < 0.1] = np.nan
    result = discover(rows, sheet, design="arm + C(time)", test="arm", subject="patient")
    assert stated_correlation(result) == pytest.approx(correlation, abs=0.03)


def test_complete_designs_are_t_tests_on_one_number_a_subject():
    sheet = visits(9, 4).assign(arm=lambda each: np.where(each.index < 8, "control", "treated"))
    values = errors(np.random.default_rng(2), sheet, None, serial=True)
    cube = values.reshape(-1, 9, 4)
    result = discover(
        values,
        sheet.assign(group=sheet.arm + sheet.time.astype(str)),
        design="0 + group + (1 | patient)",
        contrast={
            "first": "treated0 - control0",
            "gain": "treated3 - treated0 - control3 + control0",
        },
    )
    for name, numbers in [("first", cube[..., 0]), ("gain", cube[..., 3] - cube[..., 0])]:
        table, expected = (
            result.comparisons[name].table,
            stats.ttest_ind(numbers[:, 2:], numbers[:, :2], axis=1),
        )
        assert_allclose(table.estimate / table.std_error, expected.statistic)
        assert set(table.df) == {7}
    assert result.guarantee.kind == "exact"
    assert "9 of the 9 subjects inform" in result.description[-1]


def test_an_f_test_of_a_complete_design_is_hotellings():
    sheet = visits(10, 4)
    values = errors(np.random.default_rng(3), sheet, None, serial=True)
    summary = discover(values, sheet, design="C(time)", test="time", subject="patient").summary
    steps = np.diff(values[0].reshape(10, 4))
    squared = 10 * steps.mean(axis=0) @ linalg.solve(np.cov(steps.T), steps.mean(axis=0))
    row = summary.iloc[0]
    assert_allclose([(row.estimate / row.std_error) ** 2, row.df], [squared * 7 / 9, 7])
    exchangeable = errors(np.random.default_rng(3), sheet, 0.5)
    assert_allclose(
        discover(exchangeable, sheet, design="C(time)", test="time", subject="patient").table.df, 27
    )


def test_one_run_serves_comparisons_within_and_between():
    sheet = visits(8, 2)
    values, model = (
        errors(np.random.default_rng(4), sheet, 0.5),
        {"design": "arm + C(time)", "subject": "patient"},
    )
    questions = [("time", 1, 0), ARMS]
    together = discover(values, sheet, compare=questions, **model)
    for part, question in zip(together.comparisons.values(), questions, strict=True):
        assert_frame_equal(part.table, discover(values, sheet, compare=question, **model).table)
    assert together.guarantee.kind == "exact"


@pytest.mark.parametrize("case", [each for each in CASES if "15%" not in each])
def test_the_fdr_holds(case):
    runs = [repeated.simulate(case, "0 to 0.9, by row", True, seed)[0] for seed in range(5)]
    assert np.mean([run["fdr"] for run in runs]) < 0.15
    assert np.mean([run["true"] for run in runs]) > 60


def test_visits_that_one_arm_lacks_do_not_pass_for_an_effect_of_the_arm():
    sheet = visits(12, 3)
    values = errors(np.random.default_rng(5), sheet, 0.5)
    values[:30] += 20 * (sheet.time == 0).to_numpy()
    values[:30, (sheet.time == 0) & (sheet.arm == "treated")] = np.nan
    result = discover(values, sheet, design="arm + C(time)", test="arm", subject="patient")
    assert (result.table.discovery.sum(), result.guarantee.kind) == (0, "approximate")
    assert result.table.q_value.notna().all()


def test_one_mistyped_subject_is_named_and_does_not_carry_the_estimate():
    sheet = visits(10, 2)
    values = errors(np.random.default_rng(6), sheet, 0.9)
    values[:30, 10:] += 6
    sheet.loc[11, "patient"] = "p4"
    with pytest.raises(ValueError, match=r"near copies.*'10' and '11'"):
        discover(values, sheet, compare=ARMS, subject="patient")
    with pytest.warns(AssumptionWarning) as caught:
        result = discover(values, sheet, compare=ARMS, subject="patient", as_is=True)
    assert any("'p4' is the only patient with samples in" in str(each.message) for each in caught)
    assert result.table.discovery[:30].all()


def test_too_few_subjects_are_named():
    sheet = visits(8, 3).drop(23)
    values = errors(np.random.default_rng(7), sheet, 0.5)
    with pytest.raises(ValueError, match="the patient 'p0' alone"):
        discover(
            values,
            sheet.assign(arm=np.where(sheet.index < 3, *ARMS[1:])),
            compare=ARMS,
            subject="patient",
        )
    two = sheet.assign(arm=np.where(sheet.index < 6, *ARMS[1:]))
    with pytest.raises(ValueError, match=r"rests mostly on the patient 'p[01]', 'p[01]'"):
        discover(values, two, compare=ARMS, subject="patient")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("arm + (1 | site / patient)", "nested or crossed"),
        ("arm + (1 | patient) + (1 | site)", "nested or crossed"),
        ("arm + (time | patient)", "random slopes"),
        ("arm * (1 | patient)", "of the form"),
    ],
)
def test_other_random_effects_are_refused(formula, cause):
    with pytest.raises(ValueError, match=cause):
        discover("never read.csv", design=formula, test="arm")


@pytest.mark.parametrize(
    "formula", ["~ arm + (1|patient)", "(1 | `patient`) + arm", "~(1|patient)+arm"]
)
def test_a_random_intercept_is_the_subject(formula):
    sheet = visits(8, 3).drop(4)
    values = errors(np.random.default_rng(8), sheet, 0.5)
    expected = discover(values, sheet, design="arm", test="arm", subject="patient")
    assert_frame_equal(discover(values, sheet, design=formula, test="arm").table, expected.table)


@pytest.mark.parametrize("question", [{"test": "time"}, {"compare": ("time", 4, 0)}])
def test_pairing_visits_that_are_not_exchangeable_gives_way_to_subjects(question):
    sheet = visits(10, 5)[["patient", "time"]]
    options = {"design": "C(time)", "pair": "patient", **question}
    assert (
        discover(errors(np.random.default_rng(9), sheet, 0.7), sheet, **options).guarantee.kind
        == "exact"
    )
    serial = errors(np.random.default_rng(9), sheet, 0.7, serial=True)
    result = discover(serial, sheet, **options)
    assert result.description[0].endswith("So the run uses --subject patient.")
    expected = discover(serial, sheet, **options | {"pair": None, "subject": "patient"})
    assert_allclose(result.summary, expected.summary)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weights": True},
        {"group_weights": True},
        {"hidden_factors": 1},
        {"pseudobulk": "patient", "min_cells": 1},
    ],
)
def test_counts_of_uneven_depth_with_other_kinds_of_noise(options):
    rng = np.random.default_rng(10)
    sheet = visits(12, 3, 3, rng)
    logs = (
        0.3 * errors(rng, sheet, 0.6) + rng.normal(5, 1, (1000, 1)) + rng.normal(0, 0.6, len(sheet))
    )
    logs[:40] += 1.5 * np.outer(rng.choice([-1, 1], 40), sheet.arm == "treated")
    subject = {"subject": "patient"}
    if "pseudobulk" in options:
        cells = np.arange(len(sheet)).repeat(3)
        logs, sheet, subject = logs[:, cells], sheet.iloc[cells].reset_index(drop=True), {}
    result = discover(
        rng.poisson(np.exp(logs)),
        sheet,
        design="arm + C(time)",
        compare=ARMS,
        counts=True,
        **subject,
        **options,
    )
    found = result.table.discovery.to_numpy()
    assert (found[:40].sum() >= 38, found[40:].sum() <= 10, result.guarantee.kind) == (
        True,
        True,
        "approximate",
    )


def test_flu_agrees_with_a_mixed_model(shared):
    values, sheet = real_study("flu")
    compare = [("group", "sx", "asx"), ("hour", 69, 0)]
    result = discover(values, sheet, design="group + C(hour)", subject="subject", compare=compare)
    lmer = pd.read_csv(shared / "reference/flu_lmer.csv.gz", index_col=0)
    for part, name, limma in zip(
        result.comparisons.values(), ("between", "within"), (2324, 978), strict=True
    ):
        assert part.table.estimate[lmer.index].corr(lmer[f"{name}_effect"]) > 0.99
        assert part.table.discovery.sum() >= 0.9 * limma
