"""A study is fitted once, and answers as `discover` does."""

import html
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skcompound import AssumptionWarning, discover, fit_study, guarantee
from tests.simulation import three_groups

VALUES, SHEET = three_groups(300)
COMPARE = ("group", "v", "u")
COUNTS = VALUES * 0 + np.random.default_rng(0).poisson(np.exp2(VALUES / 2 + 3))
UNEVEN = (COUNTS * np.tile([1, 0.2, 1, 2], 3)).round()
GAPPED = VALUES.mask(np.random.default_rng(1).random(VALUES.shape) < 0.05)
QUESTIONS = [
    {"compare": COMPARE},
    {"compare": [COMPARE, ("group", "w", "u")], "method": "rotation", "alpha": 0.05},
    {"test": "group"},
    {"contrast": "x=v - (u + w) / 2", "min_effect": 0.2},
]
MODELS = [
    (VALUES, {"design": "group"}),
    (VALUES, {"design": "group + age", "normalize": "median", "trend": True}),
    (VALUES, {"design": "0 + group", "pair": "shelf"}),
    (VALUES, {"design": "group", "subject": "cage"}),
    (COUNTS, {"design": "group", "adjust": "shelf", "counts": True}),
    (UNEVEN, {"design": "group", "counts": True}),
]


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize(("data", "model"), MODELS)
def test_a_question_gets_the_answer_of_discover(data, model):
    study = fit_study(data, SHEET, **model)
    for question in QUESTIONS:
        asked, expected = study.test(**question), discover(data, SHEET, **model, **question)
        assert_frame_equal(asked.table, expected.table, check_exact=True)
        assert (asked.guarantee, asked.description) == (expected.guarantee, expected.description)
        assert asked.study is study
        assert_frame_equal(expected.study.test(**question).table, expected.table)


@pytest.mark.parametrize("doses", [[0, 15], [0, 15, 30]])
def test_the_levels_of_a_number_can_be_compared(doses):
    sheet, question = SHEET.assign(dose=np.resize(doses, 12)), {"compare": ("dose", 15, 0)}
    expected = discover(VALUES[1::6], sheet, design="dose", **question)
    assert_frame_equal(
        fit_study(VALUES[1::6], sheet, design="dose").test(**question).table, expected.table
    )


def test_a_second_question_does_not_read_again(tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv")
    study = fit_study(tmp_path / "counts.csv", SHEET, design="group", counts=True)
    (tmp_path / "counts.csv").write_text("no longer a table")
    assert all(study.test(**each).table["discovery"].any() for each in QUESTIONS)
    with pytest.raises(ValueError, match="would overwrite"):
        study.test(test="group").save(tmp_path / "counts.csv")


def test_what_a_study_refuses():
    study = fit_study(COUNTS, SHEET, design="group + age", counts=True)
    with pytest.raises(FrozenInstanceError):
        study.values = None
    for question, cause in [
        ({}, "Say what to test"),
        ({"compare": ("shelf", "p", "q")}, "no column 'shelf' in the design"),
        ({"compare": ("age", 31, 44)}, r"Write C\(age\)"),
    ]:
        with pytest.raises(ValueError, match=cause):
            study.test(**question)
    with pytest.raises(TypeError, match="'alpha'"):
        fit_study(VALUES, SHEET, design="group", alpha=0.1)
    with pytest.raises(ValueError, match="give fit_study a design"):
        fit_study(VALUES, SHEET)


def test_estimates_and_replicates_need_no_question():
    differences = VALUES.iloc[:, 4:8] - VALUES.to_numpy()[:, :4]
    expected = discover(differences)
    assert_frame_equal(fit_study(differences).test().table, expected.table)
    study = fit_study(expected.summary)
    assert_allclose(study.test().table["q_value"], expected.table["q_value"])
    with pytest.raises(ValueError, match="table of estimates"):
        _ = study.values


def test_each_level_of_by_has_its_study():
    sheet = SHEET[["sample", "group"]].assign(half=list("xxyy") * 2 + list("xxyz"))
    with pytest.warns(AssumptionWarning, match="'z' was skipped"):
        parts = fit_study(VALUES, sheet, design="group", by="half")
    with pytest.warns(AssumptionWarning, match="'z' was skipped"):
        whole = discover(VALUES, sheet, design="group", by="half", compare=COMPARE)
    assert "skipped: 'z'" in whole.description[-1]
    assert list(parts) == list(whole.comparisons) == ["x", "y"]
    for name, part in whole.comparisons.items():
        assert_frame_equal(parts[name].test(compare=COMPARE).table, part.table)
        assert set(part.study.samples["half"]) == {name}
    with pytest.raises(ValueError, match="its own study"):
        _ = whole.study


def test_values_samples_and_corrected():
    study = fit_study(GAPPED, SHEET[::-1], design="group + shelf + age")
    assert_frame_equal(study.values, GAPPED.rename_axis("id"))
    assert list(study.samples["sample"]) == list(study.values)
    assert_frame_equal(study.corrected(), study.values)
    sizes = fit_study(COUNTS, SHEET, design="group", counts=True).samples["library_size"]
    assert_allclose(sizes, COUNTS.sum())


def test_corrected_values_agree_with_statsmodels():
    smf = pytest.importorskip("statsmodels.formula.api")
    corrected = fit_study(GAPPED, SHEET[::-1], design="group + shelf + age").corrected(keep="group")
    for name, row in GAPPED[:25].iterrows():
        frame = SHEET.assign(y=row.to_numpy()).dropna()
        fit = smf.ols("y ~ group + shelf + age", frame).fit()
        others = fit.predict(frame.assign(group="u"))
        assert_allclose(corrected.loc[name].dropna(), frame.y - others + others.mean())


def test_a_result_saves_reports_and_pickles(tmp_path):
    options = {"design": "group + age", "compare": COMPARE, "normalize": "median"}
    result = discover(
        VALUES, SHEET, **options, output=tmp_path / "a.csv", report=tmp_path / "a.html"
    )
    again = pickle.loads(pickle.dumps(result))
    again.save(tmp_path / "b.csv")
    again.report(tmp_path / "b.html")
    for kind in ("csv", "html"):
        assert (tmp_path / f"a.{kind}").read_bytes() == (tmp_path / f"b.{kind}").read_bytes()
    assert again.study.test(test="age").guarantee.kind == "approximate"
    for pipeline in (again.pipeline, again.pipeline[1:], clone(again.pipeline)):
        assert guarantee(pipeline) == result.guarantee


def test_intervals_follow_the_trend():
    rng = np.random.default_rng(2)
    level = np.linspace(0, 10, 6000)[:, None]
    X = 100 * level + rng.normal(size=(6000, 4)) * np.exp(-level / 3)
    sheet = pd.DataFrame({"group": list("uuvv")})
    table = discover(X, sheet, compare=COMPARE, trend=True).table
    covered = ((table.ci_low < 0) & (table.ci_high > 0)).to_numpy()
    assert_allclose(covered.reshape(3, -1).mean(axis=1), 0.95, atol=0.02)
    # The rows of one level share a variance, so the width is nearly that of a known one.
    known = 2 * 1.96 * np.exp(-level[:, 0] / 3)
    assert_allclose(((table.ci_high - table.ci_low) / known)[300:-300], 1, rtol=0.35)


def test_threads_leave_later_warnings_alone(tmp_path):
    doubled = VALUES.iloc[[0, *range(300)]]

    def analyse(at):
        return discover(doubled.rename({"g0": f"id{at}"}), SHEET, compare=COMPARE)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(analyse, range(40)))
        warnings.warn("the user's own", stacklevel=1)
    assert str(caught[-1].message) == "the user's own"
    ours = [each for each in caught if each.category is AssumptionWarning]
    assert (len(ours), {each.filename for each in ours}) == (40, {__file__})
    named = [re.findall(r"'id(\d+)'", str(each.message)) for each in ours]
    assert sorted(named) == sorted([str(at)] for at in range(40))
    # A report repeats the warnings of its own run, and of no other.
    results[20].report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert set(re.findall(r"more than once: 'id(\d+)'", page)) == {"20"}


def test_an_analysis_never_silences_the_users_warnings(monkeypatch):
    # Even for a moment: with threads, a filter that is meant to be brief can stay for good.
    filters, simplefilter = [], warnings.simplefilter

    def recorded(action, category=Warning, *rest, **named):
        filters.append((action, issubclass(UserWarning, category)))
        simplefilter(action, category, *rest, **named)

    discover(VALUES, SHEET, compare=COMPARE)  # Imports have filters of their own.
    monkeypatch.setattr(warnings, "simplefilter", recorded)
    discover(VALUES, SHEET, compare=COMPARE)
    assert ("ignore", True) not in filters


def test_weights_reach_the_estimates_the_guarantee_and_the_report(tmp_path):
    data, path = three_groups(300, np.r_[2, np.ones(11)])[0], tmp_path / "report.html"
    result = discover(data, SHEET, compare=COMPARE, sample_weights=True, report=path)
    weights = result.samples["weight"]
    assert weights.iloc[0] < 0.5 * weights.iloc[1:].min()
    u, v = (np.average(data.iloc[:, at : at + 4], 1, weights.iloc[at : at + 4]) for at in (0, 4))
    assert_allclose(result.table["estimate"], v - u)
    (reason,) = result.guarantee.reasons
    (sentence,) = (each for each in result.description if "weight" in each)
    assert (result.guarantee.kind, "weight" in reason) == ("approximate", True)
    page = html.unescape(path.read_text("utf-8"))
    assert (reason in page, sentence in page) == (True, True)
