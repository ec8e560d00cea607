import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import discover
from skcompound.exceptions import AssumptionWarning
from tests.stages import findings_of, hypotheses_of, study_of


def prepare(matrix, sheet, compare=("group", "KO", "WT"), **options):
    return study_of(matrix, sheet, compare=compare, **options)


def estimates(study):
    assert np.linalg.matrix_rank(study.design.matrix) == study.design.matrix.shape[1]
    return hypotheses_of(study)[0].contrast @ np.linalg.lstsq(study.design.matrix, study.data.T)[0]


def last_coefficient(matrix, *columns):
    design = np.column_stack([np.ones(matrix.shape[1]), *columns]).astype(float)
    return np.linalg.lstsq(design, matrix.to_numpy().T)[0][-1]


def test_tested_minus_reference_in_any_order(matrix, sheet):
    study = prepare(matrix, sheet.sample(frac=1, random_state=0))
    difference = matrix.iloc[:, 6:].mean(axis=1) - matrix.iloc[:, :6].mean(axis=1)
    assert_allclose(estimates(study), difference)
    assert hypotheses_of(study)[0].direction == "group: KO (6 samples) minus WT (6 samples)"
    assert_allclose(estimates(prepare(matrix, sheet, (" Group", "wt", "ko"))), -difference)


def test_covariates(matrix, sheet):
    study = prepare(matrix, sheet[::-1], adjust=["age", "sex"], categorical="batch")
    columns = sheet.age, sheet.sex == "M", sheet.batch == 2, sheet.batch == 3, sheet.group == "KO"
    assert_allclose(estimates(study), last_coefficient(matrix, *columns))
    assert "'age', read as a number" in study.description[0]
    assert "'batch', read as a factor with 3 levels" in study.description[2]


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_of_a_covariate_do_not_matter(matrix, sheet, unit):
    study = prepare(matrix, sheet.assign(age=(sheet.age + 0.5) * unit), adjust="age")
    assert_allclose(estimates(study), last_coefficient(matrix, sheet.age, sheet.group == "KO"))


def test_codes_do_not_silently_become_a_slope(matrix, sheet):
    with pytest.warns(AssumptionWarning, match="--categorical batch"):
        assert prepare(matrix, sheet, adjust="batch").design.matrix.shape[1] == 3
    assert (
        prepare(matrix, sheet.astype({"batch": "category"}), adjust="batch").design.matrix.shape[1]
        == 4
    )


def test_pairs_give_the_paired_t_test(matrix, sheet):
    study = prepare(matrix, sheet.iloc[:-1], pair="mouse")
    assert "no partner in 'mouse' (1): 'WT-6'" in study.description[0]
    squares = np.linalg.lstsq(study.design.matrix, study.data.T)[1]
    scale = (
        hypotheses_of(study)[0].contrast
        @ np.linalg.inv(study.design.matrix.T @ study.design.matrix)
        @ hypotheses_of(study)[0].contrast
    )
    expected = stats.ttest_rel(matrix.iloc[:, 6:11], matrix.iloc[:, :5], axis=1).statistic
    assert_allclose(estimates(study) / np.sqrt(scale * squares / 4), expected)


def test_covariate_nested_in_pairs_is_dropped(matrix, sheet):
    study = prepare(matrix, sheet.assign(sex=list("MMMFFF") * 2), pair="mouse", adjust="sex")
    assert study.design.matrix.shape == (12, 7)
    assert "already account for all" in study.description[-2]


def test_other_levels_stay(matrix, sheet):
    study = prepare(matrix, sheet.assign(group=["WT"] * 4 + ["none"] * 4 + ["KO"] * 4))
    assert study.design.matrix.shape == (12, 3)
    described = discover(matrix, study.sheet, compare=("group", "KO", "WT")).description
    assert any("('none') stay in the design" in text for text in described)
    assert_allclose(
        estimates(study), matrix.iloc[:, 8:].mean(axis=1) - matrix.iloc[:, :4].mean(axis=1)
    )


def test_missing_covariate_leaves_the_sample_out(matrix, sheet):
    study = prepare(matrix, sheet.assign(age=["n/a", *map(str, sheet.age[1:])]), adjust="age")
    assert "'age' (1): 'WT-1'" in study.description[0]
    expected = last_coefficient(matrix.iloc[:, 1:], sheet.age[1:], sheet.group[1:] == "KO")
    assert_allclose(estimates(study), expected)


@pytest.mark.parametrize("levels", [(1.0, 0.0), (True, False), ("NA", "EU"), ("AA", "Aa")])
def test_unusual_levels(matrix, sheet, levels):
    study = prepare(matrix, sheet.assign(group=np.repeat(levels[::-1], 6)), ("group", *levels))
    assert_allclose(estimates(study), estimates(prepare(matrix, sheet)))


def test_level_spelled_two_ways(matrix, sheet):
    with pytest.warns(AssumptionWarning, match="both 'WT' and 'wt'"):
        prepare(matrix, sheet.assign(group=["wt", *sheet.group[1:]]))


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({}, {"compare": ("grup", "KO", "WT")}, "no column 'grup'.*Closest: 'group'"),
        ({}, {"compare": ("group", "KO1", "WT")}, "no level 'KO1'.*Closest: 'KO'"),
        ({"day": list("aaabbbcccddd")}, {"adjust": ["sex", "day", "age"]}, "with 'day':"),
        (
            {"cage": list("aabbccddeeff")},
            {"pair": "cage"},
            "confounded with 'cage'.*Use --subject cage",
        ),
        ({"age": [*range(30, 41), "53y"]}, {"adjust": "age"}, "'KO-6' has '53y'"),
        ({"age": [*range(30, 36), *[None] * 6]}, {"adjust": "age"}, "No sample with group 'KO'"),
        ({}, {"adjust": "age", "unequal_variances": True}, "'age' is numeric"),
        ({"sex": ["F", *"M" * 11]}, {"adjust": "sex", "unequal_variances": True}, "as 'WT-1'"),
    ],
)
def test_impossible_designs(matrix, sheet, columns, options, cause):
    with pytest.raises(ValueError, match=cause):
        prepare(matrix, sheet.assign(**columns), **options)


def test_no_replicates(matrix, sheet):
    with pytest.raises(ValueError, match=r"no replicates.*'group'"):
        prepare(matrix, sheet.iloc[[0, 6]])


@pytest.mark.parametrize(
    ("small", "ratio", "outcome"),
    [
        (4, 2, "false discoveries"),
        (4, 0.5, "costs discoveries"),
        (4, 1, None),
        (2, 1, None),
        (20, 2, None),
    ],
)
def test_warning_needs_variances_that_matter(small, ratio, outcome):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(1000, 40))
    values[:, :small] *= np.sqrt(ratio)
    values[rng.random(values.shape) < 0.1] = np.nan
    sheet = pd.DataFrame({"group": ["KO"] * small + ["WT"] * (40 - small)})
    findings = findings_of(prepare(values, sheet))
    assert [outcome in each.advice for each in findings] == [True] * (outcome is not None)
    assert [each.kind == "unproven" for each in findings] == [ratio > 1] * len(findings)
    welch = prepare(values, sheet, unequal_variances=True)
    assert welch.data is values
    assert [each.check for each in findings_of(welch)] == ["small Welch group"] * (small < 10)
