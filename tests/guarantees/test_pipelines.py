import numpy as np
import pytest
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import make_pipeline as pipe
from sklearn.pipeline import make_union
from sklearn.preprocessing import StandardScaler

import skcompound as sk
from skcompound import BHSelector, Calibrator, EBHSelector, guarantee
from tests.simulation import replicates, table

X = replicates(n_rows=2100)
KNOWN = sk.FixedVariancePrior([0.7, 1.6])
FOLDS = KFold(2, shuffle=True, random_state=0)
GUESSES = [sk.FixedVariancePrior(0.5), sk.FixedVariancePrior(1.0)]
SCALES = {"effect_prior__scale": [2, 4]}


def ebh(*steps, **settings):
    return pipe(*steps, EBHSelector(**settings))


def search(pipeline, grid, **settings):
    return GridSearchCV(pipeline, grid, cv=FOLDS, **settings)


class Inflated(sk.TTestEValues):
    pass


EXACT = [
    (ebh(sk.TTestEValues(), alpha=0.05), 0.05),
    (ebh(sk.LinearContrast(), sk.VarianceTrend(), sk.TTestEValues(), randomization="u"), 0.1),
    (ebh(sk.CUIEValues(cv=2, delta=0.01), delta=0.01), 0.1),
    (ebh(sk.CUIEValues(sk.NPMLEEffect(), cv=2, delta=0.03), delta=0.01), 0.12),
    (ebh(KNOWN, sk.CUIEValues(cv=None, delta=0.01), delta=0), 0.11),
    (ebh(KNOWN, sk.CUIEValues()), 0.1),
    (ebh(sk.NPMLEVariancePrior(), sk.CUIEValues()), 0.1),
    (ebh(sk.CrossFitEValues(search(sk.ODPEValues(variance_prior=KNOWN), SCALES))), 0.1),
    (ebh(sk.CrossFitEValues(search(sk.UIEValues(), {"variance_prior": GUESSES}))), 0.1),
    (ebh(sk.UIEValues(variance_prior=KNOWN)), 0.1),
    (ebh(sk.LUIEValues(sk.JointPrior([4], [1])), delta=0.01), 0.1),
    (ebh(sk.ODPEValues(variance_prior=KNOWN)), 0.1),
    (ebh(sk.CrossFitEValues(sk.LUIEValues(), cv=3), delta=0), 0.13),
    (ebh(sk.CrossFitEValues(search(sk.TTestEValues(), SCALES))), 0.1),
    (ebh(sk.VarianceTrend(), sk.RotationPValues(censoring=0.05), Calibrator()), 0.1),
    (ebh(make_union(sk.CUIEValues(cv=2), sk.CUIEValues(cv=3)), merge="mean"), 0.102),
    (ebh("passthrough", pipe(sk.TTestPValues(), Calibrator("by"))), 0.1),
    (pipe(sk.RotationPValues(), BHSelector()), 0.193),
    (pipe(sk.RotationPValues(censoring=0.05), BHSelector(method="by")), 0.1),
    (pipe(sk.TTestPValues(), BHSelector()), 0.1),
    (search(ebh(sk.TTestEValues()), {"ebhselector__alpha": [0.2]}), 0.2),
    (EBHSelector(), 0.1),
    (sk.WeightedBHSelector(), 0.1),
]
ASYMPTOTIC = [
    ebh(sk.ODPEValues()),
    ebh(sk.NPMLEVariancePrior(), sk.ODPEValues(sk.NPMLEEffect())),
    ebh(sk.CLTEValues()),
    ebh(sk.SumOfSquaresEValues()),
    ebh(search(sk.ODPEValues(), SCALES)),
    search(
        ebh(sk.ODPEValues()), {"odpevalues__effect_prior": [sk.PointEffect(), sk.NormalEffect()]}
    ),
    RandomizedSearchCV(
        ebh(sk.ODPEValues()), {"odpevalues__effect_prior__scale": stats.uniform(1, 5)}
    ),
    search(
        ebh(sk.NPMLEVariancePrior(), sk.ODPEValues()),
        {"npmlevarianceprior__grid": [50, 200]},
        scoring=sk.likelihood_scorer,
    ),
]
FITTED_PRIOR = FrozenEstimator(sk.NPMLEVariancePrior().fit(X))
UNPROVEN = [
    *(
        (ebh(sk.CrossFitEValues(inner)), "protects only the numerator")
        for inner in (
            search(sk.ODPEValues(), {"variance_prior": GUESSES}),
            search(sk.ODPEValues(variance_prior=KNOWN), {"variance_prior__atoms": [1, 2]}),
            search(pipe(KNOWN, sk.ODPEValues()), {"fixedvarianceprior": GUESSES}),
            pipe(search(sk.FixedVariancePrior(), {"atoms": [1, 2]}), sk.ODPEValues()),
            search(
                pipe(sk.ODPEValues()),
                {"odpevalues": [sk.ODPEValues(variance_prior=each) for each in GUESSES]},
            ),
            RandomizedSearchCV(
                sk.ODPEValues(variance_prior=sk.FixedVariancePrior()),
                {"variance_prior__atoms": stats.bernoulli(0.01, loc=1)},
            ),
        )
    ),
    (
        ebh(sk.CrossFitEValues(RandomizedSearchCV(sk.LUIEValues(), {"delta": stats.uniform()}))),
        "yet to be drawn",
    ),
    (ebh(sk.TTestEValues(type("Doubled", (sk.PointEffect,), {})())), "Doubled"),
    (ebh(sk.NPMLEVariancePrior(), sk.CUIEValues(cv=None)), "With the default cv=2"),
    (ebh(sk.CUIEValues(cv=None)), "fitted to the tested rows"),
    (ebh(sk.UIEValues()), "fitted to the tested rows"),
    (ebh(KNOWN, sk.LinearContrast(), sk.UIEValues()), "fitted to the tested rows"),
    (ebh(sk.TTestEValues(sk.NPMLEEffect())), "fitted to the tested rows"),
    (ebh(FITTED_PRIOR, sk.ODPEValues()), "very rows"),
    (ebh(sk.CUIEValues(variance_prior=FITTED_PRIOR, cv=2)), "frozen"),
    (ebh(FrozenEstimator(sk.CUIEValues(cv=2).fit(X))), "rows that it was fitted to"),
    (ebh(sk.CrossFitEValues(sk.CUIEValues(cv=2))), "rows that it was fitted to"),
    (ebh(sk.CrossFitEValues(sk.ODPEValues())), "very rows"),
    (ebh(sk.ODPEValues(sk.JointPrior([4], [1]))), "joint prior"),
    (ebh(sk.VarianceTrend(), sk.ODPEValues()), "trend"),
    (ebh(sk.VarianceTrend(), sk.CUIEValues(cv=2)), "trend"),
    (ebh(sk.ODPPValues(), Calibrator()), "No theorem"),
    (ebh(sk.TTestPValues()), "not given e-values"),
    (ebh(sk.TTestEValues(), Calibrator()), "not given p-values"),
    (ebh(sk.LinearContrast()), "given data"),
    (ebh(StandardScaler(), sk.TTestEValues()), "StandardScaler"),
    (ebh(Inflated()), "Inflated"),
    (pipe(sk.RotationPValues(censoring=0.05), BHSelector()), "No bound is known for BH"),
    (
        pipe(make_union(sk.TTestPValues(), sk.TTestEValues()), sk.WeightedBHSelector()),
        "independent",
    ),
    (sk.ODPEValues(), "does not end in a selector"),
    (ebh(search(sk.TTestEValues(), SCALES)), "picks a prior"),
    (
        search(ebh(sk.CUIEValues(cv=2)), {"cuievalues__effect_prior__scale": [2, 4]}),
        "picks a prior",
    ),
    (search(ebh(sk.CUIEValues(cv=2)), {"cuievalues__random_state": [0, 1]}), "random_state"),
    (search(ebh(sk.ODPEValues()), {"ebhselector__alpha": [0.05, 0.1]}), "alpha"),
    (
        search(ebh(sk.ODPEValues()), {"odpevalues__variance_prior__grid": [9, 99]}),
        "null likelihood",
    ),
    (
        search(ebh(sk.ODPEValues()), {"odpevalues": [sk.ODPEValues(), sk.TTestEValues()]}),
        "picks odpevalues",
    ),
    (
        ebh(sk.CrossFitEValues(search(sk.TTestEValues(), SCALES)), StandardScaler()),
        "StandardScaler",
    ),
]


@pytest.mark.parametrize(("pipeline", "bound"), EXACT)
def test_exact(pipeline, bound):
    found = guarantee(pipeline)
    assert (found.kind, found.fdr_bound) == ("exact", bound)
    assert f"at most {bound}, provided that" in str(found)


@pytest.mark.parametrize("pipeline", ASYMPTOTIC)
def test_asymptotic(pipeline):
    found = guarantee(pipeline)
    assert (found.kind, found.fdr_bound) == ("asymptotic", 0.1)


@pytest.mark.parametrize(("pipeline", "reason"), UNPROVEN)
def test_unproven(pipeline, reason):
    found = guarantee(pipeline)
    assert (found.kind, found.fdr_bound) == ("unproven", None)
    assert reason in str(found)


def test_independence_is_named_only_where_it_is_needed():
    assert "one another" not in str(guarantee(ebh(sk.TTestEValues())))
    for steps in ([sk.RotationPValues(), Calibrator()], [sk.CrossFitEValues(sk.UIEValues())]):
        assert "independent of one another" in str(guarantee(ebh(*steps)))


def test_welch_is_approximate_however_it_arrives():
    assert (
        guarantee(ebh(sk.LinearContrast(variance="welch"), sk.TTestEValues())).kind == "approximate"
    )
    assert guarantee(ebh(sk.TTestEValues()).fit(table([1, 2], 1, [3.4, 5]))).kind == "approximate"


def test_odp_fitted_at_one_df_has_t_evalues():
    assert "they have t e-values" in str(guarantee(ebh(sk.ODPEValues()).fit(X[:, :2])))


def test_a_search_is_not_drawn_to_variances_that_are_too_small():
    grid = {"odpevalues__variance_prior__atoms": [np.array([0.7, 1.6]) * f for f in (0.1, 1, 3)]}
    pipeline = ebh(sk.ODPEValues(variance_prior=KNOWN))
    with pytest.warns(sk.AssumptionWarning, match="does not fit"):
        by_discoveries = search(pipeline, grid).fit(X)
    assert by_discoveries.best_index_ == 1
    # A misfit that is too slight to see could still win.
    assert guarantee(by_discoveries).kind == "unproven"
    with pytest.warns(sk.AssumptionWarning, match="does not fit"):
        assert search(pipeline, grid, scoring=sk.likelihood_scorer).fit(X).best_index_ == 1


@pytest.mark.parametrize("step", [sk.ODPEValues, sk.CLTEValues])
def test_an_effect_prior_without_a_bound_is_named(step):
    for prior in (None, sk.NormalEffect(), sk.HeavyTailedEffect(2)):
        assert "largest" in " ".join(guarantee(ebh(step(prior))).reasons)
    assert guarantee(ebh(step(sk.PointEffect()))).reasons == ()


def test_odp_with_an_unfinished_prior_is_unproven():
    prior = sk.NPMLEVariancePrior(tol=10)
    for pipeline in (ebh(prior, sk.ODPEValues()), ebh(sk.ODPEValues(variance_prior=prior))):
        with pytest.warns(sk.AssumptionWarning, match="does not fit"):
            assert "stopped short" in str(guarantee(pipeline.fit(X)))
