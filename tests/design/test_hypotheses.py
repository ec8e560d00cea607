"""Formulas, contrasts, F-tests and subjects, against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skcompound import discover
from tests.simulation import idle

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "sample": [f"s{i}" for i in range(24)],
        "strain": np.repeat(["wild", "mut"], 12),
        "minute": np.tile([0, 15, 120], 8),
        "age": RNG.uniform(20, 70, 24).round(1),
        "mouse": np.repeat(list("abcdefgh"), 3),
    }
)
SHEET["group"] = SHEET.strain + "_" + SHEET.minute.astype(str)
COMPLETE = pd.DataFrame(RNG.normal(8, 1, (8, 24)), columns=SHEET["sample"])
GAPPED = COMPLETE.copy()
for row in range(1, 8):
    GAPPED.iloc[row, RNG.choice(24, 3, replace=False)] = np.nan


def run(data=GAPPED, sheet=SHEET, **options):
    return discover(data, sheet, ignore=idle(sheet), **options)


def models(formula, data=GAPPED):
    smf = pytest.importorskip("statsmodels.formula.api")
    return [smf.ols(f"y ~ {formula}", SHEET.assign(y=y)).fit() for y in data.to_numpy()]


def f_statistic(fit):
    table = fit.summary
    return (table.estimate / table.std_error) ** 2 / table.get("numerator_df", 1)


def assert_t_test(fit, formula, weights):
    expected = []
    for model in models(formula):
        test = model.t_test(pd.Series(weights).reindex(model.params.index, fill_value=0).to_numpy())
        expected.append([test.effect.item(), test.sd.item(), model.df_resid])
    assert_allclose(fit.summary[["estimate", "std_error", "df"]], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "full", "null"),
    [
        ({"test": "minute", "categorical": "minute", "adjust": "age"}, "C(minute) + age", "age"),
        ({"test": "group", "design": "~ 0 + group + age"}, "group + age", "age"),
        ({"test": "minute", "design": "C(minute)", "adjust": "age"}, "C(minute) + age", "age"),
        ({"test": "age", "design": "strain + poly(age, 2)"}, "strain + age + I(age**2)", "strain"),
        (
            {"test": "minute", "categorical": "minute", "pair": "mouse"},
            "C(minute) + mouse",
            "mouse",
        ),
        (
            {"test": "minute:strain", "design": "strain * minute", "categorical": "minute"},
            "strain * C(minute)",
            "strain + C(minute)",
        ),
        (
            {"test": "strain:minute", "design": "strain * C(minute)", "pair": "mouse"},
            "group + mouse",
            "C(minute) + mouse",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_f_tests(options, full, null):
    fit = run(**options)
    pairs = list(zip(models(full), models(null), strict=True))
    statistic, _, q = np.array([big.compare_f_test(small) for big, small in pairs]).T
    assert_allclose(f_statistic(fit), statistic, rtol=1e-8)
    assert_array_equal(fit.summary.numerator_df, q)
    assert_array_equal(fit.summary.df, [big.df_resid for big, _ in pairs])
    assert_allclose(fit.summary.level, GAPPED.mean(axis=1))
    assert_allclose(fit.table["average"], GAPPED.mean(axis=1))
    assert_allclose(clone(fit.pipeline[0]).fit_transform(GAPPED), fit.summary)
    assert "mean_tested" not in fit.table


def test_an_f_test_gives_each_level_minus_the_first():
    fit = run(test="minute", categorical="minute")
    names = ["estimate_minute[T.15]", "estimate_minute[T.120]"]
    assert set(fit.table.filter(like="estimate_")) == set(names)
    expected = [model.params.iloc[1:] for model in models("C(minute)")]
    assert_allclose(fit.table[names], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "formula", "weights"),
    [
        ({"test": "age", "adjust": "strain"}, "age + strain", {"age": 1}),
        ({"test": "strain"}, "strain", {"strain[T.wild]": 1}),
        ({"test": "strain:age", "design": "strain*age"}, "strain*age", {"strain[T.wild]:age": 1}),
        (
            {"contrast": "x=strainwild:age", "design": "strain*age"},
            "strain*age",
            {"strain[T.wild]:age": 1},
        ),
        ({"contrast": "x=10*age", "design": "strain", "adjust": "age"}, "strain+age", {"age": 10}),
        (
            {"contrast": "x=minute[120] - minute[15]", "design": "C(minute)"},
            "C(minute)",
            {"C(minute)[T.120]": 1, "C(minute)[T.15]": -1},
        ),
        (
            {"compare": ("strain", "wild", "mut"), "design": "strain * age"},
            "strain * age",
            {"strain[T.wild]": 1, "strain[T.wild]:age": SHEET.age.mean()},
        ),
    ],
)
def test_single_coefficients(options, formula, weights):
    fit = run(**options)
    assert "numerator_df" not in fit.summary
    assert_t_test(fit, formula, weights)


@pytest.mark.parametrize("design", ["0 + group", "group", None])
def test_bare_levels_mean_the_same_under_any_coding(design):
    both = run(
        design=design,
        contrast=["late=(mut_15 - mut_0) - (wild_15 - wild_0)", "(wild_15+wild_120)/2-wild_0"],
    )
    late, mean = both.comparisons.values()
    weights = {"group[mut_15]": 1, "group[mut_0]": -1, "group[wild_15]": -1, "group[wild_0]": 1}
    assert_t_test(late, "0 + group", weights)
    assert_t_test(
        mean, "0 + group", {"group[wild_15]": 0.5, "group[wild_120]": 0.5, "group[wild_0]": -1}
    )
    assert list(both.comparisons) == ["late", "(wild_15+wild_120)/2-wild_0"]


def test_awkward_names():
    sheet = SHEET.assign(
        **{"cell.type": np.repeat(["BCR/ABL", "T-cell 1"], 12), "my age": SHEET.age}
    )
    fit = run(sheet=sheet, design="cell.type + `my age`", contrast="x=BCR/ABL - T-cell 1")
    assert_t_test(fit, "strain + age", {"strain[T.wild]": 1})
    loose = run(
        COMPLETE, sheet, design="C(Cell_Type) + np.log(`my age`)", subject="Mouse", test="my age"
    )
    exact = run(COMPLETE, design="strain + np.log(age)", subject="mouse", test="age")
    assert_allclose(loose.summary, exact.summary)


def test_a_slope_of_two_values_is_for_each_unit():
    fit = run(sheet=SHEET.assign(dose=np.repeat([10, 0], 12)), test="dose")
    assert_t_test(fit, "strain", {"strain[T.wild]": 0.1})


def test_several_comparisons_equal_separate_runs():
    triples = [("group", "mut_15", "wild_15"), ("group", "wild_0", "mut_120")]
    together = run(compare=triples, test="group").comparisons
    assert list(together) == ["mut_15 vs wild_15", "wild_0 vs mut_120", "group"]
    for fit, triple in zip(together.values(), triples, strict=False):
        alone = run(compare=triple)
        assert_allclose(fit.summary, alone.summary)
        assert fit.direction == alone.direction
        tested = GAPPED.loc[:, (SHEET.group == triple[1]).to_numpy()]
        assert_allclose(fit.table["mean_tested"], tested.mean(axis=1))
        (others,) = (each for each in alone.description if "The other levels" in each)
        named = {level for level in SHEET.group if repr(level) in others}
        assert named == set(SHEET.group) - set(triple)


def test_between_subjects_is_a_t_test_of_their_averages():
    fit = run(COMPLETE, compare=("strain", "mut", "wild"), subject="mouse")
    means = COMPLETE.T.groupby(SHEET.mouse.to_numpy()).mean().T.to_numpy()
    expected = stats.ttest_ind(means[:, 4:], means[:, :4], axis=1)
    assert_allclose(fit.summary.estimate / fit.summary.std_error, expected.statistic)
    assert_allclose(fit.summary.df, expected.df)
    assert fit.direction == "strain: mut (4 subjects) minus wild (4 subjects)"


def test_within_subjects_is_pairing():
    options = {"sheet": SHEET.query("minute < 100"), "compare": ("minute", 15, 0)}
    assert_allclose(run(**options, subject="mouse").summary, run(**options, pair="mouse").summary)


def test_a_level_alone_is_not_a_difference():
    with pytest.raises(ValueError, match="must be a difference"):
        run(design="strain", contrast="x=wild")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"design": "strain +* age", "test": "age"}, r"'strain \+\* age' cannot be read"),
        ({"design": "y ~ strain", "test": "strain"}, "nothing before '~'"),
        ({"design": "strian", "test": "strain"}, "no column 'strian'.*Closest: 'strain'"),
        ({"design": "np.log(minute)", "test": "minute"}, "infinite values for 'np.log"),
        ({"design": "nothing(age)", "test": "age"}, "cannot be worked out"),
        ({"design": "strain", "test": "age"}, r"no such term.*'Intercept', 'strain\[T.wild\]'"),
        ({"design": "I(strain == 'x')", "test": "strain"}, "the same mean"),
        ({"design": "age", "contrast": "x=1e999 * age"}, "too large"),
        ({"test": "strain:age"}, "needs --design"),
        ({"design": "0 + strain:C(minute)", "test": "strain:minute"}, "values are zero"),
        ({"design": "age", "compare": ("strain", "wild", "mut")}, "not in the formula"),
        (
            {"design": "group", "contrast": "x=mut_5 - wild_0"},
            "'mut_5' is no level.*coefficients are",
        ),
        ({"contrast": "x=mut_5 - wild_0"}, "Closest: 'mut_"),
        ({"design": "group", "contrast": "x=mut_0 * wild_0"}, "can only be added"),
        ({"design": "group", "contrast": "x=mut_0 - wild_0 - 1"}, "can only be added"),
        ({"design": "group", "contrast": "x=(mut_0 - wild_0"}, "brackets"),
        ({"design": "group", "contrast": "x=wild_0 - wild_0"}, "cancel"),
        ({"design": "C(minute)", "contrast": "x=15 - 0"}, r"COLUMN\[LEVEL\]"),
        ({"design": "strain + twin", "contrast": "x=wild - mut"}, r"ambiguous.*'twin\[wild\]'"),
        ({"contrast": ["x=wild_0 - mut_0", "x=wild_15 - mut_15"]}, "called 'x'"),
        ({"design": "strain + mouse", "test": "strain"}, "confounded with 'mouse'.*coefficients"),
        ({"design": "strain * mouse", "test": "strain:mouse"}, "cannot be estimated"),
        ({"test": "group", "unequal_variances": True}, "F-test"),
    ],
)
def test_errors_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        run(sheet=SHEET.assign(twin=["wild", "mut"] * 12, strain_age=list("xy") * 12), **options)


def test_empty_cells_are_blamed_for_a_lack_of_replicates():
    sheet = SHEET.assign(strain=SHEET.strain.where(~SHEET.strain.duplicated()))
    with pytest.raises(ValueError, match=r"no replicates.*Left out, with no value for 'strain'"):
        run(sheet=sheet, compare=("strain", "mut", "wild"))


def test_rows_missing_from_one_whole_group_have_their_own_note():
    data = COMPLETE.copy()
    data.iloc[0, :12] = data.iloc[1, 12:] = data.iloc[2] = data.iloc[3, 1:] = np.nan
    notes = run(data, compare=("strain", "mut", "wild")).table["note"].tolist()
    assert notes == ["only in mut", "only in wild", *["too few values"] * 2, *[""] * 4]
    notes = run(data, compare=("group", "mut_0", "wild_0")).table["note"]
    assert np.flatnonzero(notes == "missing from all of wild_0").tolist() == [0]
