from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import discover
from tests.simulation import idle


def run(matrix, sheet, compare=("group", "KO", "WT"), **options):
    return discover(matrix, sheet, compare=compare, ignore=idle(sheet), **options)


def estimates(result):
    return result.table["estimate"]


def n_coefficients(result, n_samples=12):
    (df,) = set(result.table["df"])
    return n_samples - df


def says(result, words):
    return any(words in sentence for sentence in result.description)


def last_coefficient(matrix, *columns):
    design = np.column_stack([np.ones(matrix.shape[1]), *columns]).astype(float)
    return np.linalg.lstsq(design, matrix.to_numpy().T)[0][-1]


def test_tested_minus_reference_in_any_order(matrix, sheet):
    result = run(matrix, sheet.sample(frac=1, random_state=0))
    difference = matrix.iloc[:, 6:].mean(axis=1) - matrix.iloc[:, :6].mean(axis=1)
    assert_allclose(estimates(result), difference)
    assert result.direction == "group: KO (6 samples) minus WT (6 samples)"
    assert_allclose(estimates(run(matrix, sheet, (" Group", "wt", "ko"))), -difference)


def test_covariates(matrix, sheet):
    result = run(matrix, sheet[::-1], adjust=["age", "sex"], categorical="batch")
    columns = sheet.age, sheet.sex == "M", sheet.batch == 2, sheet.batch == 3, sheet.group == "KO"
    assert_allclose(estimates(result), last_coefficient(matrix, *columns))
    assert says(result, "'age', read as a number")
    assert says(result, "'batch', read as a factor with 3 levels")


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_of_a_covariate_do_not_matter(matrix, sheet, unit):
    result = run(matrix, sheet.assign(age=(sheet.age + 0.5) * unit), adjust="age")
    assert_allclose(estimates(result), last_coefficient(matrix, sheet.age, sheet.group == "KO"))


def test_codes_do_not_silently_become_a_slope(matrix, sheet):
    assert n_coefficients(run(matrix, sheet, adjust="batch")) == 4
    assert n_coefficients(run(matrix, sheet.astype({"batch": "category"}), adjust="batch")) == 4


def test_pairs_give_the_paired_t_test(matrix, sheet):
    result = run(matrix, sheet.iloc[:-1], pair="mouse")
    assert says(result, "no partner in 'mouse' (1): 'WT-6'")
    expected = stats.ttest_rel(matrix.iloc[:, 6:11], matrix.iloc[:, :5], axis=1)
    assert_allclose(estimates(result) / result.table["std_error"], expected.statistic)
    assert_allclose(result.table["df"], expected.df)


def test_covariate_nested_in_pairs_is_dropped(matrix, sheet):
    result = run(matrix, sheet.assign(sex=list("MMMFFF") * 2), pair="mouse", adjust="sex")
    assert n_coefficients(result) == 7
    assert says(result, "already account for all")


def test_other_levels_stay(matrix, sheet):
    result = run(matrix, sheet.assign(group=["WT"] * 4 + ["none"] * 4 + ["KO"] * 4))
    assert n_coefficients(result) == 3
    assert says(result, "('none') stay in the design")
    assert_allclose(
        estimates(result), matrix.iloc[:, 8:].mean(axis=1) - matrix.iloc[:, :4].mean(axis=1)
    )


def test_missing_covariate_leaves_the_sample_out(matrix, sheet):
    result = run(matrix, sheet.assign(age=["n/a", *map(str, sheet.age[1:])]), adjust="age")
    assert says(result, "'age' (1): 'WT-1'")
    expected = last_coefficient(matrix.iloc[:, 1:], sheet.age[1:], sheet.group[1:] == "KO")
    assert_allclose(estimates(result), expected)


@pytest.mark.parametrize("levels", [(1.0, 0.0), (True, False), ("NA", "EU"), ("AA", "Aa")])
def test_unusual_levels(matrix, sheet, levels):
    result = run(matrix, sheet.assign(group=np.repeat(levels[::-1], 6)), ("group", *levels))
    assert_allclose(estimates(result), estimates(run(matrix, sheet)))


def test_level_spelled_two_ways(matrix, sheet):
    with pytest.raises(ValueError, match="both 'WT' and 'wt'"):
        run(matrix, sheet.assign(group=["wt", *sheet.group[1:]]))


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
        run(matrix, sheet.assign(**columns), **options)


def test_no_replicates(matrix, sheet):
    with pytest.raises(ValueError, match=r"no replicates.*'group'"):
        run(matrix, sheet.iloc[[0, 6]])


@pytest.mark.parametrize(
    ("small", "ratio", "matter"),
    [(4, 2, True), (4, 0.5, True), (4, 1, False), (2, 1, False), (20, 2, False)],
)
def test_only_variances_that_matter_are_allowed_for(small, ratio, matter):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(1000, 40))
    values[:, :small] *= np.sqrt(ratio)
    values[rng.random(values.shape) < 0.1] = np.nan
    sheet = pd.DataFrame({"group": ["KO"] * small + ["WT"] * (40 - small)})
    result = run(values, sheet)
    assert says(result, "Each group has a weight") == matter
    assert result.guarantee.kind == ("approximate" if matter else "exact")
    stops = pytest.raises(ValueError, match="Welch's test is too liberal")
    with stops if small < 10 else nullcontext():
        run(values, sheet, unequal_variances=True)
