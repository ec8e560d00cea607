"""The analysis of `discover` as a feature selector, with samples in rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.calculus.checks import check_choice
from skcompound.checks.comparison import announce
from skcompound.claims import Claim, any_of, unproven
from skcompound.exceptions import caution, gathered, listing
from skcompound.inputs.read import read_data
from skcompound.inputs.target import TARGETS, target_sheet
from skcompound.methods.decision import decide
from skcompound.methods.estimators import first_estimator
from skcompound.methods.problem import Evidence, Problem
from skcompound.methods.records import AUTO
from skcompound.methods.settings import Method
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.matrices import dense
from skcompound.options import Model, Question, Reading
from skcompound.steps.folds import fold_seed
from skcompound.summary.setting import Setting
from skcompound.summary.table import NUMERATOR_DF
from skcompound.workflow.discover import reading_for
from skcompound.workflow.studies import Studies

_SCOPE = (
    "A row here is a feature. The bound is on the features that SelectCompoundFdr selects in one "
    "fit, not on what later steps keep of them or predict."
)
_TERMS = (
    "(From SelectCompoundFdr: a row means a feature, samples count from 0, and any option is one "
    "of discover. Transform X beforehand, or use that function.)"
)


class SelectCompoundFdr(SelectorMixin, BaseEstimator):
    """Select features, with a bound on the false discovery rate that holds for few samples.

    It takes the place of scikit-learn's ``SelectFdr``: samples are in rows. Each feature is tested
    for a difference between two classes, between several (an F-test), or for a slope on a numeric
    target. The analysis and the checks of the data are those of :func:`discover`, so features
    share what they know of the variances. That gains most where they have similar units, as logged
    expression values do. Do not standardise them first.

    A feature with missing values (NaN) is tested on the samples that have it. A constant feature
    is not tested, and never selected. A class may have one sample, if another has more. In a sparse
    matrix, an absent entry is a zero.

    Parameters
    ----------
    alpha : float, default=0.05
        The bound on the false discovery rate. The default is that of ``SelectFdr``.
    method : str, default="auto"
        A method of :func:`discover`. "auto" is "stepwise" or, with only a handful of features or
        over a thousand samples, "t-calibrated". Only those two can test more than two classes.
        "permutation" needs no normality, and takes two classes.
    target : {"auto", "classes", "numeric"}, default="auto"
        How to read y. "auto" takes text, categories and any y with two values for classes, and
        fractions for numeric. Whole numbers are classes if there are two samples or more for each
        value on average, and the values are at most 20 or count up from 0 or 1 without a break.
        So doses of 1, 2 and 4 are classes, unless you say "numeric".
    random_state : int, RandomState or None, default=0
        The seed, for "permutation" and "cui".
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    q_values_ : ndarray of shape (n_features,)
        The smallest `alpha` that selects each feature; NaN if it was not tested.
    scores_ : ndarray of shape (n_features,)
        The moderated F statistic, which is the squared moderated t for two classes or a slope; NaN
        where there is none. It ranks the features nearly as `q_values_` does, but does not decide.
        There is no ``pvalues_``, since the selection does not rest on ordinary p-values.
    guarantee_ : Guarantee
        What is proven of the features selected in this fit.
    method_ : str
        The method that ran; never "auto".
    target_ : {"classes", "numeric"}
        How y was read.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    discover : The same analysis with features in rows, for any design, with a full table.
    StepwiseSelector : The default rule, as the last step of a pipeline.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import SelectCompoundFdr
    >>> X = np.random.default_rng(0).normal(size=(8, 1000))
    >>> y = np.repeat([0, 1], 4)
    >>> X[y == 1, :5] += 6
    >>> selector = SelectCompoundFdr(alpha=0.05).fit(X, y)
    >>> selector.get_support(indices=True)
    array([0, 1, 2, 3, 4])
    >>> selector.transform(X).shape, selector.guarantee_.kind
    ((8, 5), 'exact')
    """

    def __init__(
        self,
        alpha: float = 0.05,
        method: str = AUTO,
        *,
        target: str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.target = target
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Test every feature against y.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples, with NaN for missing values.
        y : array-like of shape (n_samples,)
            Their classes, or a number for each.

        Returns
        -------
        self
            The fitted selector.
        """
        method = replace(self._method(), seed=fold_seed(self.random_state))
        is_categorical = str(getattr(y, "dtype", "")).lower().startswith(("categor", "enum"))
        X, y = validate_data(
            self,
            dense(X) if np.ma.isMaskedArray(X) else X,
            y,
            accept_sparse="csc",
            dtype=(np.float64, np.float32),
            ensure_all_finite="allow-nan",
            ensure_min_samples=3,
        )
        target = "classes" if is_categorical and self.target == "auto" else self.target
        sheet, target = target_sheet(y, target)
        model = Model(implied=Question(test=["y"]))
        with _explaining_terms():
            reading = reading_for(Reading(), model)
            dataset = read_data(X.T, sheet, reading)
            if hasattr(self, "feature_names_in_"):
                dataset = replace(dataset, ids=pd.Index(self.feature_names_in_))
            (result,) = Studies(dataset, reading, model).answers(model.implied, method)
            announce(result.history.findings)
        table, summary = result.table, result.summary
        self.q_values_ = table["q_value"].to_numpy(copy=True)
        self.scores_ = table["statistic"].to_numpy() ** (1 if NUMERATOR_DF in summary else 2)
        self.guarantee_ = replace(result.guarantee, reasons=(*result.guarantee.reasons, _SCOPE))
        self.method_, self.target_ = result.method.name, target
        self._support = table["discovery"].to_numpy(copy=True)
        _warn_if_perfect(X, summary, self.q_values_)
        return self

    def _method(self) -> Method:
        if callable(self.alpha):
            raise ValueError(
                "SelectCompoundFdr takes no score function; its first parameter is alpha. In place "
                "of f_classif or f_regression, set target to 'classes' or 'numeric'."
            )
        check_choice("target", self.target, TARGETS)
        return Method(self.method, self.alpha, n_jobs=self.n_jobs)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "q_values_")
        return self._support.copy()

    def _claim(self, setting: Setting) -> Claim:
        if setting.summarized:
            return unproven("SelectCompoundFdr needs samples in rows, not a summary table.")
        if found := getattr(self, "guarantee_", None):
            bound = found.fdr_bound or 0.0
            return Claim("discoveries", found.kind, found.assumptions, found.reasons, bound)
        method = self._method()
        names = ("stepwise", "t-calibrated") if method.name == AUTO else (method.name,)
        claim = any_of([_claim_without_data(replace(method, name=name)) for name in names])
        return claim.weakened(claim.kind, _SCOPE)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@contextmanager
def _explaining_terms() -> Iterator[None]:
    """The messages of the analysis are written for `discover`, whose features are in rows."""
    try:
        with gathered(lambda text: f"{text} {_TERMS}"):
            yield
    except ValueError as error:
        raise ValueError(f"{error} {_TERMS}") from error


def _claim_without_data(method: Method) -> Claim:
    claim = first_estimator(method, Problem(pd.DataFrame()))._claim(Setting())
    # What the selection adds to a claim does not depend on the evidence, so any will do.
    field = {"discoveries": "qvalues", "p-values": "pvalues", "e-values": "log_evalues"}
    evidence: dict[str, Any] = {field[claim.about]: np.ones(1)}
    return decide(method, Evidence(claim, **evidence))[1]


def _warn_if_perfect(X: Any, summary: pd.DataFrame, qvalues: Floats) -> None:
    """A classifier would want these most of all, and ``SelectFdr`` keeps them."""
    perfect = np.flatnonzero(np.isnan(qvalues) & (summary["std_error"] == 0))
    perfect = perfect[summary["estimate"].to_numpy()[perfect] != 0]
    # Rounding can give a constant feature an estimate.
    values = dense(X[:, perfect])
    perfect = perfect[np.nanmax(values, axis=0) > np.nanmin(values, axis=0)]
    if perfect.size:
        caution(
            f"The features {listing(summary.index[perfect])} follow y exactly, so they have no "
            "variance to be tested against, and are not selected. Keep them by hand if they are "
            "real measurements, and not copies of y."
        )
