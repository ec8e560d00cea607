"""A formula means what it says, in R's notation, however the sheet is spelled or ordered."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, discover
from tests.simulation import idle

BY_R = pd.read_csv(Path(__file__).with_name("fitted_by_r.csv"))


def random_study(seed, n=48):
    """Every combination of three factors is there, some more often than others."""
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([["mut", "wild"], ["fat", "lean", "mix"], ["f", "m"]])
    sheet = cells.to_frame(index=False, name=["strain", "diet", "sex"])
    sheet = sheet.iloc[[*range(12), *range(12), *rng.integers(12, size=n - 24)]]
    sheet = sheet.reset_index(drop=True).assign(
        sample=[f"s{at}" for at in range(n)],
        dose=rng.permutation(np.resize([1, 3, 10, 30, 100, 300], n)),
        age=rng.uniform(20, 70, n).round(1),
        batch=rng.permutation(np.resize([1, 2, 3], n)),
    )
    return pd.DataFrame(rng.normal(8, 1, (6, n)), columns=sheet["sample"].tolist()), sheet


VALUES, SHEET = random_study(0)


def fit(design, sheet=SHEET, values=VALUES, **question):
    return discover(
        values, sheet, design=design, ignore=idle(sheet), **question or {"test": "strain"}
    )


def statistic(fitted):
    return (fitted.summary.estimate / fitted.summary.std_error) ** 2


@pytest.mark.parametrize("formula", BY_R.columns[7:])
def test_fitted_values_are_those_of_r(formula):
    sheet = BY_R.iloc[:, :6].assign(extra=np.cos(BY_R.index))
    result = fit(f"{formula} + extra", sheet, BY_R[["y"]].to_numpy().T, test="extra")
    fitted = result._run.parts[0].fit
    matrix = fitted.noise.design[:, np.isclose(fitted.hypothesis.contrast, 0)]
    assert_allclose(matrix @ np.linalg.lstsq(matrix, BY_R["y"])[0], BY_R[formula], atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("design", "term"),
    [
        ("strain * log(dose)", "dose"),
        ("0 + diet * np.log(dose) + sex * log2(age)", "np.log(dose)"),
        ("diet * bs(age, df=4)", "age"),
        ("strain * sex * ns(age, 2)", "sex:age"),
        ("diet * (age + I(age^2))", "age"),
        ("diet * (age + I(age^2))", "I(age^2)"),
        ("strain * diet * sex", "strain:diet"),
        ("strain * diet * sex", "strain"),
        ("strain * factor(batch)", "as.factor(batch)"),
        ("strain * scale(age) * poly(dose, 2)", "dose"),
        ("strain + log(dose) + strain:dose", "log(dose)"),
    ],
)
def test_neither_spelling_nor_order_matters(design, term, seed):
    values, sheet = random_study(seed)
    renamed = sheet.replace({"mut": "z", "fat": "y", "f": "x"}).assign(batch=7 - sheet["batch"])
    expected = fit(design, sheet, values, test=term)
    for other in (
        fit(design, renamed, values, test=term),
        fit(design, sheet[::-1], values.sample(frac=1, axis=1, random_state=seed), test=term),
    ):
        assert_allclose(statistic(other), statistic(expected), rtol=1e-7)


@pytest.mark.parametrize(("design", "seed"), [("diet * {}", 1), ("strain * sex * {} + age", 2)])
@pytest.mark.parametrize(
    ("code", "function"),
    [
        ("np.log(dose)", np.log),
        ("sqrt(dose)", np.sqrt),
        ("scale(dose)", lambda x: (x - x.mean()) / x.std()),
        ("I(dose - mean(dose))", lambda x: x - x.mean()),
        ("I(dose / max(dose))", lambda x: x / x.max()),
    ],
)
def test_a_function_equals_its_precomputed_column(design, code, function, seed):
    values, sheet = random_study(seed, 30)
    sheet["ready"] = function(sheet["dose"])
    direct = fit(design.format(code), sheet, values, test="dose")
    assert_allclose(
        direct.summary, fit(design.format("ready"), sheet, values, test="ready").summary
    )
    assert "average over the samples" in " ".join(direct.description)


def test_an_interaction_is_averaged_over_a_third_factor():
    smf = pytest.importorskip("statsmodels.formula.api")
    models = (smf.ols("y ~ strain * sex * age", SHEET.assign(y=y)).fit() for y in VALUES.to_numpy())
    name = "strain[T.wild]:sex[T.m]"
    expected = [m.params[name] + SHEET["age"].mean() * m.params[f"{name}:age"] for m in models]
    assert_allclose(fit("strain * sex * age", test="sex:strain").summary.estimate, expected)


def test_levels_that_a_function_makes_are_averaged_over():
    combined = fit("relevel(interaction(strain, sex), 'wild.m')", compare=("strain", "wild", "mut"))
    assert_allclose(combined.summary, fit("strain * sex").summary)


def test_a_coefficient_in_a_contrast_is_said_to_be_no_average():
    sentences = " ".join(fit("strain * age", contrast="x=age").description)
    assert "where 'strain' is at its reference level" in sentences


@pytest.mark.parametrize(
    "batch",
    [
        "C(batch, levels=[1, 2, 3])",
        "C(batch, levels=['3', 1.0, 2])",
        "C(batch, contr.treatment(2))",
        "C(batch, Treatment(reference='2'))",
        "C(batch, Sum)",
        "C(Q('batch'))",
        "factor(x=Batch)",
        "relevel(batch, ref=3)",
        "I(batch == 1) + I('2' == batch)",
        "I(batch == c(1, 2)) + I(batch != 1)",
    ],
)
def test_numbered_levels_are_adjusted_for(batch):
    assert_allclose(fit(f"strain + {batch}").summary, fit("strain + C(batch)").summary)


@pytest.mark.parametrize(
    "strain",
    [
        "relevel(strain, ref='wild')",
        "relevel(factor(strain, levels=c('mut', 'wild'), labels=c('M', 'W')), ref='W')",
        "relevel(factor(strain), \u201cWILD\u201d)",
        "relevel(factor(strain, labels=c('M', 'W')), ref='W')",
        "relevel(factor(strain), ref=2)",
        "factor(strain, levels=c('wild', 'mut'))",
        "C(strain, contr.treatment('wild'))",
        "C(strain, levels=['wild', 'mut'])",
    ],
)
def test_the_formula_chooses_the_reference(strain):
    assert_allclose(fit(strain).summary.estimate, -fit("strain").summary.estimate)


def test_a_compared_column_is_still_a_number_inside_a_function():
    slope = fit("log10(dose)", test="dose").summary.estimate
    assert_allclose(fit("log10(dose)", compare=("dose", 100, 1)).summary.estimate, 2 * slope)


@pytest.mark.parametrize("inside", ["{}", "log({})", "I({}^2)", "ns(`{}`, 2)"])
@pytest.mark.parametrize(
    "name",
    ["batch-date", "IL-1", "body.mass", "body mass", "Age (years)", "mg/kg", "age:ch1", "class",
     "center", "log", "\u00e2ge", "CD4+", "T", "Sum", "Intercept"],
)  # fmt: skip
def test_any_column_can_be_named(name, inside):
    sheet = SHEET.assign(**{name: SHEET["age"], "CD4": 1}).assign(age=SHEET["dose"])
    written = unicodedata.normalize("NFD", f"strain + {inside.format(name)} + sex")
    expected = fit(f"strain + {inside.format('age')} + sex")
    assert_allclose(fit(written, sheet).summary, expected.summary)


@pytest.mark.parametrize("name", ["batch-date", "age:ch1"])
def test_an_odd_name_in_a_file_that_lacks_its_parts(name, tmp_path):
    sheet = SHEET[["sample", "strain"]].assign(**{name: SHEET["diet"]})
    VALUES.to_csv(tmp_path / "data.tsv", sep="\t", index=False)
    sheet.to_csv(tmp_path / "samples.csv", index=False)
    for given in [(sheet, VALUES), (tmp_path / "samples.csv", tmp_path / "data.tsv")]:
        assert_allclose(fit(f"strain + {name}", *given).summary, fit("strain + diet").summary)


def test_an_expression_is_not_taken_for_the_column_that_spells_it():
    sheet = SHEET.assign(**{"strain:sex": SHEET["diet"], "age-dose": SHEET["batch"]})
    design = "strain + sex + strain:sex + I(age-dose)"
    assert_allclose(fit(design, sheet).summary, fit(design).summary)


@pytest.mark.parametrize(
    ("design", "term", "doubt"),
    [
        ("strain:sex", "strain:sex", r"main effects 'strain', 'sex'.*write 'strain \* sex'"),
        ("strain + strain:age", "strain:age", "without the main effects 'age'"),
    ],
)
def test_an_interaction_needs_its_main_effects(design, term, doubt):
    with pytest.raises(ValueError, match=doubt):
        fit(design, test=term)


@pytest.mark.parametrize(
    ("design", "term", "doubt"),
    [
        ("strain + age + age^2", "strain", r"write I\(age\^2\)"),
        ("strain + C(batch, levels=[1, 2, 3, 4])", "strain", "no sample has: '4'"),
    ],
)
def test_parts_that_do_not_do_what_they_seem_to(design, term, doubt):
    with pytest.warns(AssumptionWarning, match=doubt):
        fit(design, test=term)


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("batch-date", "takes away 'date', which it never added"),
        ("sex - diet", "takes away 'diet'"),
        ("log(agee)", "no column 'agee'.*Closest: 'age'"),
        ("log(body.mass)", "no column 'body.mass'"),
        ("C(type)", "no column 'type'"),
        ("body mass", "'body mass' is no column"),
        ("C(batch, levels=[1, 2])", "leave out '3'"),
        ("relevel(diet, ref='fatt')", "no sample has the level 'fatt'. Closest: 'fat'"),
        (
            "relevel(factor(batch - 1), ref=2)",
            "could be the level '2' or.* position of the level '1'",
        ),
        ("I(age > 40 & dose < 30)", "put each condition in brackets"),
        ("I((age > 40) & (dose < 30) == FALSE)", "put each condition in brackets"),
        ("C(batch, levels=seq(1, 10000000000))", "10,000 numbers at most"),
        ("I(age > 40):sex", r"Write factor\(...\) around it"),
        ("C(batch, contr.treatment(7))", "no sample has the level '7'"),
        ("I(diet == 'x')", "no sample has 'x' for 'diet'"),
        ("offset(age)", "no function 'offset'"),
        ("log(diet)", "needs numbers, but 'diet' holds labels"),
        ("as.numeric(diet)", "needs numbers"),
        ("bs(age, df=2)", "df=3 at least"),
        ("ns(batch, 5)", "knots .* must rise"),
        ("poly(batch, 3)", "degree of 2 at most"),
        ("I(age > 30 & age < 50)", r"I\(\(age > 40\) &"),
        ("np.nothing(age)", "no function 'np.nothing'"),
        ("sqrt(age, 1, 2, 3)", "check what is in its brackets"),
        ("mean(age)", "check what is in its brackets"),
        ("I(age - age.mean())", "no function 'age.mean'"),
        ("I(len(age))", "no function 'len'"),
        ("I([x for x in age])", "may hold only columns, arithmetic"),
        ("I(log(age).real)", "may hold only columns, arithmetic"),
        ("log(age", "brackets do not pair up"),
        ("`age", "never closed"),
        ("(sex + age)^x", "cannot be read"),
        (".", "name the columns"),
        ("bs(age, df=1000000000)", "limit is 5,000 columns"),
        ("C(sample):C(age):diet", "limit is 5,000 columns"),
        ("(sex + diet + age + dose + batch)^40", "limit is 5,000 columns"),
        (" * ".join(f"I(age^{n})" for n in range(30)), "limit is 5,000 columns"),
        (" + ".join(["age"] * 1200), "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_are_in_our_own_words(rest, cause):
    with pytest.raises(ValueError, match=cause) as error:
        fit(f"strain + {rest}")
    assert not any(word in str(error.value) for word in ("Error", "_name_"))


@pytest.mark.parametrize("design", ["strain + I({})", "Q({}) ~ strain"])
def test_a_formula_runs_no_code(design, tmp_path):
    with pytest.raises(ValueError, match="there is no function"):
        fit(design.format(f"open({str(tmp_path / 'marker')!r}, 'w')"))
    assert not list(tmp_path.iterdir())


def test_conditions_are_counted_in_a_sum():
    sheet = SHEET.assign(score=(SHEET["age"] > 40) * 1 + (SHEET["dose"] > 10) + 0.5)
    counted = fit("strain + I((age > 40) + (dose > 10))")
    assert_allclose(counted.summary, fit("strain + score", sheet).summary)


def test_combined_levels_keep_their_order():
    term = "interaction(relevel(strain, 'wild'), sex)"
    assert not fit(term, test=term).table.filter(like="[T.mut.f]").empty


def test_no_average_is_taken_over_a_combination_that_no_sample_has():
    sheet = SHEET.query("strain == 'wild' or diet != 'mix'")
    with pytest.raises(ValueError, match="exchange their 'strain'"):
        fit("interaction(strain, diet)", sheet)


@pytest.mark.parametrize(
    ("design", "coefficient", "tested", "reference"),
    [
        ("relevel(factor(diet), ref=3)", "[T.fat]", "fat", "mix"),
        ("relevel(factor(diet, labels=c('F', 'L', 'M')), 'L')", "[T.M]", "mix", "lean"),
    ],
)
def test_positions_count_in_the_sheets_order(design, coefficient, tested, reference):
    difference = VALUES.T.groupby(SHEET["diet"].to_numpy()).mean().T.eval(f"{tested} - {reference}")
    assert_allclose(fit(design, contrast=f"x={design}{coefficient}").summary.estimate, difference)


def test_a_condition_cannot_stand_in_for_the_intercept():
    with pytest.raises(ValueError, match="two groups, or a number"):
        fit("0 + I(age > 40) + dose", test="dose")


def test_conditions_add_up():
    sheet = SHEET.assign(score=(SHEET["age"] > 40) * 1 + (SHEET["dose"] > 5))
    term = "I((age > 40) + (dose > 5))"
    slopes = np.polyfit(sheet["score"], VALUES.T, 1)[0]
    assert_allclose(fit(term, test=term).summary.estimate, slopes)


def test_the_coefficients_of_a_natural_spline_are_those_of_r():
    # From lm(y ~ splines::ns(age, 3)) on the same sheet.
    table = fit("ns(age, 3)", BY_R.iloc[:, :6], BY_R[["y"]].to_numpy().T, test="age").table
    assert_allclose(
        table.filter(like="estimate_").iloc[0], [-0.9630189, 0.8861563, -0.5203979], atol=1e-6
    )


def test_an_interaction_has_its_levels_in_rs_order():
    term = "interaction(relevel(strain, ref='wild'), sex)"
    names = fit(term, test=term).table.filter(like="estimate_").columns
    assert [name.rpartition("[T.")[2] for name in names] == ["mut.f]", "wild.m]", "mut.m]"]


@pytest.mark.parametrize(
    ("tested", "reference"),
    [("Treated", "control"), ("KO", "WT"), ("drug", "DMSO"), ("Beta", "alpha"), ("WT", "mock")],
)
@pytest.mark.parametrize(
    ("design", "term"),
    [(None, "strain"), ("strain * sex", "strain:sex"), ("C(strain) * age", "C(strain):age")],
)
def test_a_control_is_the_reference_and_capitals_do_not_count(tested, reference, design, term):
    sheet = SHEET.replace({"wild": tested, "mut": reference})
    expected = fit(design, test=term).summary.estimate
    for each in (sheet, sheet.astype({"strain": "category"})):
        assert_allclose(fit(design, each, test=term).summary.estimate, expected)


def test_a_stated_order_wins_over_a_control():
    sheet = SHEET.replace({"wild": "Treated", "mut": "control"})
    expected = -fit(None).summary.estimate
    ordered = sheet.astype({"strain": pd.CategoricalDtype(["Treated", "control"], ordered=True)})
    assert_allclose(fit(None, ordered).summary.estimate, expected)
    assert_allclose(fit("relevel(strain, 'Treated')", sheet).summary.estimate, expected)
    with pytest.raises(ValueError, match="in which order labels= names 'control', 'Treated'"):
        fit("factor(strain, labels=c('ctl', 'trt'))", sheet)


def weights_in(text, levels):
    """Each row's mean is 1 in one level and 0 in the others, so its estimate is that weight."""
    values = np.eye(len(levels)).repeat(2, axis=1) + np.tile([-0.5, 0.5], len(levels))
    sheet = pd.DataFrame({"group": np.repeat(levels, 2)})
    estimates = fit("0 + group", sheet, values, contrast={"x": text}).table["estimate"].round(9)
    return {level: each for level, each in zip(levels, estimates, strict=True) if each}


@pytest.mark.filterwarnings("ignore:.*do not add up to zero")
@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("KO - WT", {"KO": 1, "WT": -1}),
        ("- KO + 2 * WT", {"KO": -1, "WT": 2}),
        ("-(KO - WT) / 4", {"KO": -0.25, "WT": 0.25}),
        ("+ - -", {"+": 1, "-": -1}),
        ("-/- - +/+", {"-/-": 1, "+/+": -1}),
        ("cafe\u0301 - WT", {"caf\u00e9": 1, "WT": -1}),
        ("KO - WT" + " + KO - KO" * 2000, {"KO": 1, "WT": -1}),
    ],
    ids=range(7),
)
def test_contrasts_beside_levels_that_are_signs(text, weights):
    assert weights_in(text, ["KO", "WT", "+", "-", "+/+", "-/-", "caf\u00e9"]) == weights


@pytest.mark.parametrize(
    "text", ["(" * 500 + "a" + ")" * 500, "-" * 5000 + "a", "a+" * 10_000 + "a"], ids=range(3)
)
def test_contrasts_past_the_limits(text):
    with pytest.raises(ValueError, match="limit of 10,000 terms"):
        weights_in(text, ["a", "b"])
