import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline as pipe
from sklearn.pipeline import make_union
from sklearn.utils import check_random_state

import skcompound as sk
from skcompound import EBHSelector, guarantee
from tests.simulation import replicates

pytestmark = pytest.mark.filterwarnings("ignore")
X = replicates(n_rows=200, n=6)
GROUPS = list("aaabbb")
KNOWN, LEARNED, T = sk.FixedVariancePrior(), sk.NPMLEVariancePrior(), sk.TTestEValues()


def ebh(*steps, **settings):
    return pipe(*steps, EBHSelector(**settings))


UNFIT = [
    ebh(LEARNED, sk.CrossFitEValues(sk.UIEValues())),
    ebh(KNOWN, sk.UIEValues(variance_prior=KNOWN)),
    ebh(LEARNED, sk.CUIEValues(variance_prior=LEARNED, cv=2)),
    ebh(KNOWN, sk.VarianceTrend(), T),
    ebh(KNOWN, sk.LinearContrast(GROUPS), T),
    ebh(sk.LinearContrast(GROUPS, ("a", "c")), T),
    ebh(sk.LinearContrast(GROUPS, variance="other"), T),
    ebh(sk.CUIEValues(cv=1)),
    ebh(sk.CUIEValues(cv=2, delta=-0.05)),
    ebh(sk.CUIEValues(cv=2, band="dkw")),
    ebh(sk.CUIEValues(cv=2, grid=[-1, 1])),
    ebh(sk.CUIEValues(variance_prior="npmle", cv=2)),
    ebh(sk.TTestEValues(sk.PointEffect(-1))),
    ebh(sk.TTestEValues(n_jobs=0)),
    ebh(sk.UIEValues(variance_prior=sk.FixedVariancePrior(0))),
    ebh(sk.CrossFitEValues(T, cv=1)),
    ebh(sk.CrossFitEValues(sk.LUIEValues(delta=2))),
    ebh(sk.CLTEValues(normalization="mad")),
    ebh(sk.RotationPValues(censoring=2), sk.Calibrator()),
    ebh(sk.TTestPValues(), sk.Calibrator("other")),
    ebh(make_union(T, sk.TTestEValues(sk.PointEffect()))),
    ebh(T, alpha=2),
    ebh(T, alpha="0.1"),
    ebh(T, delta=0.5),
    ebh(FrozenEstimator(sk.TTestEValues())),
    GridSearchCV(ebh(T), {"ebhselector__alpha": [2]}),
    GridSearchCV(ebh(T), {"alpha": [0.1]}),
    GridSearchCV(ebh(T), {}, cv=1),
    sk.BHSelector(method="holm"),
    sk.StepwiseSelector(alpha=0),
    sk.PermutationSelector(design=list("aabbcc")),
]


@pytest.mark.parametrize("pipeline", UNFIT)
def test_impossible_settings_are_refused(pipeline):
    with pytest.raises(ValueError):  # noqa: PT011
        clone(pipeline).fit(np.full(5, 0.5) if isinstance(pipeline, sk.BHSelector) else X)


@pytest.mark.parametrize(
    "pipeline",
    [
        ebh(sk.LinearContrast(pd.Series(GROUPS, list("uvwxyz"))), sk.VarianceTrend(), T),
        ebh(sk.LinearContrast(np.column_stack([np.ones(500), np.arange(500)])), T),
        ebh(sk.CUIEValues(cv=100, grid=[1e6, 1e7])),
        ebh(sk.CrossFitEValues(GridSearchCV(T, {"effect_prior__scale": [-1, 2]}, cv=100))),
        ebh(FrozenEstimator(sk.LinearContrast(GROUPS).fit(X)), T),
        pipe(sk.LinearContrast(), sk.StepwiseSelector(trend=["level", "covariate_peptides"])),
        sk.PermutationSelector(design=GROUPS, covariates=np.arange(1000)),
        sk.PermutationSelector(),
        EBHSelector(merge="mean"),
    ],
)
def test_unusual_settings_keep_the_guarantee(pipeline):
    assert guarantee(pipeline).kind == "exact"


def test_guarantee_leaves_the_pipeline_and_the_global_generator_alone():
    pipeline, generator = ebh(sk.TTestEValues(), randomization="u"), check_random_state(None)
    pipeline.set_params(ttestevalues=sk.CUIEValues(cv=2, random_state=None))
    before = generator.get_state()
    guarantee(pipeline)
    assert all(map(np.array_equal, before, generator.get_state()))
    assert not hasattr(pipeline[0], "folds_")
