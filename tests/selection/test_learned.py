"""The learned order, the selector and the named method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skcompound as sk
from benchmarks import learned, validity
from tests.simulation import null_table

RNG = np.random.default_rng(0)
HINT = RNG.random(3000)
REAL = RNG.random(3000) < 0.6 * HINT**3
VALUES = (
    RNG.normal(size=(3000, 8)) + np.outer(REAL * RNG.normal(0, 3, 3000), np.arange(8) > 3)
) * (np.sqrt(6 / RNG.chisquare(6, (3000, 1)))) + RNG.uniform(5, 15, (3000, 1))
MATRIX = pd.DataFrame(VALUES, [f"g{at}" for at in range(3000)], list("stuvwxyz"))
SHEET = pd.DataFrame({"sample": MATRIX.columns, "group": list("aaaabbbb")})
TABLE = sk.LinearContrast(list("aaaabbbb")).fit_transform(MATRIX)


def run(data=MATRIX, **options):
    return sk.discover(data, SHEET, compare=("group", "b", "a"), **{"method": "learned", **options})


def test_the_profiles_follow_the_truth_and_a_sample_is_enough():
    rng = np.random.default_rng(0)
    hint = rng.random(40_000)
    effect = (rng.random(40_000) < 0.05 + 0.5 * hint**2) * rng.normal(0, 4, 40_000)
    table = null_table(rng, 6 / rng.chisquare(6, 40_000), 8.0, effect)
    table = table.assign(covariate_hint=np.where(hint < 0.1, np.nan, 100 * hint))
    # Each half is small enough to be fitted in full.
    *halves, whole = (
        sk.LearnedSelector(spreads=[16]).fit(each) for each in (table[::2], table[1::2], table)
    )
    profiles = [pickle.loads(pickle.dumps(each.profiles_))["covariate_hint"] for each in halves]
    ranks, values, chances, if_missing = (
        np.mean([getattr(each, name) for each in profiles], axis=0)
        for name in ("ranks", "values", "chances", "chance_if_missing")
    )
    assert_allclose(values, 10 + 90 * ranks, atol=1)
    assert_allclose(chances, 0.05 + 0.5 * (values / 100) ** 2, atol=0.07)
    assert if_missing == pytest.approx(0.05, abs=0.03)
    assert whole.n_discoveries_ == pytest.approx(
        sum(each.n_discoveries_ for each in halves), rel=0.02
    )


def test_the_score_prefers_the_true_spread():
    rng = np.random.default_rng(0)
    effect = (rng.random(6000) < 0.3) * rng.normal(0, 3, 6000)
    table = null_table(rng, np.ones(6000), 400.0, effect)
    scores = [
        sk.LearnedSelector(spreads=[g]).fit(table[::2]).score(table[1::2]) for g in (1, 9, 81)
    ]
    assert np.argmax(scores) == 1


def test_informed_by_finds_more_and_its_pipeline_is_the_analysis():
    plain, result = run(), run(MATRIX.assign(hint=HINT), informed_by="hint")
    found = result.table["discovery"].to_numpy()
    assert (found & REAL).sum() > 1.05 * plain.table["discovery"][REAL].sum()
    assert result.guarantee.kind == "exact"
    assert "none is computed from the row's estimate" in str(result.guarantee)
    assert sk.guarantee(result.pipeline) == result.guarantee
    assert_array_equal(clone(result.pipeline).fit_predict(TABLE.assign(covariate_hint=HINT)), found)
    assert list(result.pipeline[-1].profiles_) == ["total", "level", "covariate_hint"]


@pytest.mark.parametrize("options", [{}, {"min_effect": 0.5, "alternative": "less", "trend": True}])
def test_the_reusable_columns_are_those_of_stepwise(options):
    ours, theirs = run(**options).table, run(method="stepwise", **options).table
    assert set(ours) == set(theirs)
    pd.testing.assert_frame_equal(
        *(each[["compound_p_value", "e_value"]] for each in (ours, theirs))
    )
    assert not ours["q_value"].equals(theirs["q_value"])
    found = ours[ours["discovery"]]
    assert len(found) > 40
    assert (found["estimate"] < -0.5).all() == bool(options)


@pytest.mark.parametrize("method", ["auto", "stepwise", "cui"])
def test_other_methods_refuse_informed_by(method):
    with pytest.raises(ValueError, match=r"cannot use --informed-by\. Add --method learned"):
        run(MATRIX.assign(hint=HINT), informed_by="hint", method=method)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("covariate_x", TABLE.std_error),
        ("covariate_x", (TABLE.estimate / TABLE.std_error).abs() + RNG.normal(size=3000)),
        ("level", TABLE.estimate + 7),
    ],
)
def test_a_column_that_follows_the_outcome_withdraws_the_guarantee(name, column):
    table = TABLE.assign(**{name: column})
    if name == "level":
        # Nobody asked for it, so it is left out.
        assert "level" not in sk.LearnedSelector().fit(table).profiles_
        return
    with pytest.warns(sk.AssumptionWarning, match="order is informed by"):
        assert sk.guarantee(sk.LearnedSelector().fit(table)).kind == "unproven"
    with pytest.raises(ValueError, match="computed from"):
        sk.discover(table, method="learned", informed_by=name)


def test_the_rounding_error_of_centred_rows_is_no_level():
    table = sk.LinearContrast(list("aaabbbbb"), as_is=True).fit_transform(
        VALUES - VALUES.mean(axis=1)[:, None]
    )
    assert 0 < table["level"].abs().max() < 1e-13
    selector = sk.LearnedSelector().fit(table)
    assert len(selector.profiles_["level"].values) == 1


def test_welch_does_not_use_the_level_which_follows_its_estimate():
    X = np.random.default_rng(0).normal(size=(3000, 60)) * np.repeat([3, 1], 30)
    X[:300, :30] += 2
    table = sk.LinearContrast(np.arange(60) < 30, variance="welch").fit_transform(X)
    assert table["level"][300:].corr(table["estimate"][300:]) > 0.7
    selector = sk.LearnedSelector()
    found = selector.fit_predict(table)
    assert list(selector.profiles_) == ["total"]
    assert found[300:].sum() < 0.15 * found.sum() > 30
    assert sk.guarantee(selector).kind == "approximate"


@pytest.mark.parametrize(
    ("table", "settings", "qvalues"),
    [
        (TABLE[:1].assign(estimate=50.0), {}, [0.1]),
        (TABLE[:4].assign(estimate=[50, 60, 0, np.nan]), {}, [0.05, 0.05, 1, np.nan]),
        (TABLE[:3], {"min_effect": 99}, [1, 1, 1]),
        (TABLE[:2].assign(std_error=0.0), {}, [np.nan, np.nan]),
        (TABLE[:2].assign(estimate=1e60, level=np.nan), {"spreads": [1e8]}, [0.05, 0.05]),
    ],
)
def test_tiny_families(table, settings, qvalues):
    # At 6 df, three quarters of alpha are spent.
    expected = np.minimum(np.divide(qvalues, 0.75), 1)
    assert_allclose(sk.LearnedSelector(**settings).fit(table).q_values_, expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spreads": []}, "spreads must be"),
        ({"spreads": 4}, "spreads must be"),
        ({"spreads": [1, -4]}, "spreads must be"),
        ({"n_knots": 2.5}, "n_knots must be"),
        ({"penalty": 0}, "penalty must be"),
        ({"informed_by": ["estimate"]}, "not one of the summary table's columns"),
        ({"trend": ["covariate_x"]}, "no column 'covariate_x'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        sk.LearnedSelector(**settings).fit(TABLE)


def test_predict_refuses_another_mask():
    selector = sk.LearnedSelector().fit(TABLE).set_params(min_effect=1)
    with pytest.raises(ValueError, match="fit again"):
        selector.predict(TABLE)


def test_the_fdr_in_a_sample_of_the_benchmarks_settings():
    settings = range(len(validity.SETTINGS), len(validity.WITH_LEARNED))
    by_level = validity.run(settings, 1).groupby("alpha").fdr
    assert (by_level.mean() - 2 * by_level.sem() <= by_level.mean().index).all()
    # The reserve takes a quarter of alpha in a typical setting.
    assert by_level.mean()[0.1] > 0.04 * 0.75


def test_what_a_covariate_gives_and_costs():
    ratio = learned.covariates(30, [3]).set_index("method").ratio
    assert ratio["learned, an informative covariate"] >= 1.15
    assert ratio["learned, a useless covariate"] > 0.97


def test_discoveries_against_limma_with_bh(shared):
    from benchmarks.comparisons import analyse
    from benchmarks.real_data import discoveries, geometric_mean, ratios

    found = ratios(discoveries(["learned"], ["plain"]), "learned", "plain")
    assert len(found) == 13
    assert geometric_mean(found) >= 1.15
    # The reserve takes a third of alpha with three samples a group.
    assert found.min() >= 0.8
    # There the samples need weights. Without them, 8 of limma's 53 discoveries are not spiked in.
    spiked = pd.read_csv(shared / "data/ups1.csv.gz")["spiked"].astype(bool).to_numpy()
    weighted = analyse("ups1", method="learned", normalize="none")[0]
    assert spiked[weighted.table["discovery"]].mean() > 45 / 53
