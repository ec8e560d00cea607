"""The analysis of `discover` as a feature selector, with samples in rows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.analysis.method_records import AUTO
from skcompound.analysis.methods import Evidence, Method, Problem, decide, first_estimator
from skcompound.analysis.options import STAGES
from skcompound.analysis.parts import answered, prepared, reading_for
from skcompound.design.options import Model, Question
from skcompound.evidence.steps import fold_seed
from skcompound.evidence.summary import NUMERATOR_DF, Margin
from skcompound.exceptions import caution, gathered, listing
from skcompound.guarantees.claims import COUNTS, TREND, Claim, Guarantee, Setting, any_of, unproven
from skcompound.io.options import Reading, declared
from skcompound.io.read import read_data
from skcompound.model.checks import announce
from skcompound.model.value_checks import check_yes_or_no
from skcompound.numerics.arrays import Floats, Mask, dense
from skcompound.numerics.sampling import some_rows
from skcompound.selection.step_up import check_choice

_SCOPE = (
    "A row here is a feature. The bound is on the features that SelectCompoundFdr selects in one "
    "fit, not on what later steps keep of them or predict."
)
_ONLY_DISCOVERIES = (
    "The bound covers only the features whose q_values_ are at most alpha, and not any that "
    "min_features adds."
)
_TERMS = (
    "(From SelectCompoundFdr: a row means a feature, and samples count from 0. The function "
    "discover can do more about such data.)"
)
# The options of discover that have a parameter here.
_PARAMETERS = {
    **{
        name: name
        for name in ("alpha", "method", "min_effect", "trend", "counts", "as_is", "n_jobs")
    },
    "seed": "random_state",
    "subject": "groups",
}
TARGETS = ("auto", "classes", "numeric")
_MOST_CLASSES = 20
_FLAG = r"(?<![\w-])--([a-z][a-z0-9-]*)"
_KEYWORD = rf"\b({'|'.join(name for stage in STAGES for name, _, _ in declared(stage))})=\S*\w"
_OPTION = re.compile(f"{_FLAG}|{_KEYWORD}")
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?])\s+(?=[A-Z'-])")


class SelectCompoundFdr(SelectorMixin, BaseEstimator):
    """Select features, with a bound on the false discovery rate that holds for few samples.

    It takes the place of scikit-learn's ``SelectFdr``: samples are in rows. Each feature is tested
    for a difference between two classes, between several (an F-test), or for a slope on a numeric
    target. The analysis, its repairs and its stops are those of :func:`discover`, so features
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
        A method of :func:`discover`. "auto" is "stepwise" or, with only a handful of features,
        "t-calibrated". Only those and "learned" can test more than two classes. "permutation" needs
        no normality, and takes two classes; "auto" uses it where many features are 0 or 1.
    target : {"auto", "classes", "numeric"}, default="auto"
        How to read y. "auto" takes text, categories and any y with two values for classes, and
        fractions for numeric. Whole numbers are classes if there are two samples or more for each
        value on average, and the values are at most 20 or count up from 0 or 1 without a break.
        So doses of 1, 2 and 4 are classes, unless you say "numeric".
    min_features : int, default=0
        If there are fewer discoveries than this, add the next strongest of the tested features, so
        that a later step has something to fit. The added features carry no guarantee.
    min_effect : float, default=0.0
        Select only features whose true effect is larger than this: a difference between two
        classes in the units of X, or a slope in units of X for each unit of y.
    trend : bool, default=False
        Let a feature's variance depend on its average.
    counts : bool, default=False
        X holds read counts. They are tested as normalised logarithms, and passed on as they are.
    as_is : bool, default=False
        Make no repair, and do not stop for a failed check. The selection is then unproven.
    random_state : int, RandomState or None, default=0
        The seed, for "permutation", "cui" and "learned".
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
    n_discoveries_ : int
        How many features have a q-value of at most `alpha`.
    guarantee_ : Guarantee
        What is proven of the features selected in this fit; nothing, if `min_features` added any.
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

    # With metadata routing on, they arrive unasked: ignoring subjects selects noise.
    __metadata_request__fit = {"groups": True, "covariates": True}  # noqa: RUF012

    def __init__(
        self,
        alpha: float = 0.05,
        method: str = AUTO,
        *,
        target: str = "auto",
        min_features: int = 0,
        min_effect: float = 0.0,
        trend: bool = False,
        counts: bool = False,
        as_is: bool = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.target = target
        self.min_features = min_features
        self.min_effect = min_effect
        self.trend = trend
        self.counts = counts
        self.as_is = as_is
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, groups: Any = None, covariates: Any = None) -> Self:
        """Test every feature against y.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples, with NaN for missing values.
        y : array-like of shape (n_samples,)
            Their classes, or a number for each.
        groups : array-like of shape (n_samples,), optional
            Each sample's subject, where some have several samples.
        covariates : DataFrame or array-like of shape (n_samples, n_covariates), optional
            What to adjust for, such as batch and age, in the order of the samples.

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
        if target == "numeric":
            # The sheet holds y in units of its range.
            method = replace(method, margin=Margin(self.min_effect * np.ptp(y.astype(float))))
        is_plain = sheet["y"].nunique() == 2 and groups is None and covariates is None
        may_relabel = is_plain and method.name == AUTO and not (method.margin or self.counts)
        if may_relabel and any(check_yes_or_no(some_rows(X.T))):
            method = replace(method, name="permutation")
        sheet, adjusted = _with_metadata(sheet, groups, covariates)
        model = Model(
            adjust=adjusted,
            subject=None if groups is None else "groups",
            trend=bool(self.trend),
            as_is=bool(self.as_is),
            implied=Question(test=["y"]),
        )
        with _explaining_terms():
            reading = reading_for(Reading(counts=bool(self.counts)), model)
            dataset = read_data(X.T, sheet, reading)
            if hasattr(self, "feature_names_in_"):
                dataset = replace(dataset, ids=pd.Index(self.feature_names_in_))
            _, (result,) = answered(prepared(dataset, reading, model), model.implied, method)
            # Their advice is about options of discover.
            announce([replace(each, advice="") for each in result.history.findings])
        table, summary = result.table, result.summary
        self.q_values_ = table["q_value"].to_numpy(copy=True)
        self.scores_ = table["statistic"].to_numpy() ** (1 if NUMERATOR_DF in summary else 2)
        self.method_, self.target_ = result.method.name, target
        found = table["discovery"].to_numpy()
        self.n_discoveries_ = int(found.sum())
        self._support = _topped_up(found, self.q_values_, self.scores_, self.min_features)
        self.guarantee_ = self._of_selection(result.guarantee)
        _warn_if_perfect(X, summary, self.q_values_)
        return self

    def _of_selection(self, proven: Guarantee) -> Guarantee:
        reasons = tuple(in_own_terms(each) for each in proven.reasons)
        if not (n_added := self._support.sum() - self.n_discoveries_):
            return replace(proven, reasons=(*reasons, *self._scope()))
        added = f"min_features added {n_added:,} of the {self._support.sum():,} selected features."
        if proven.kind != "unproven":
            added += (
                f" Those whose q_values_ are at most alpha keep their {proven.kind} bound of "
                f"{proven.fdr_bound:.4g}."
            )
        return Guarantee("unproven", None, (), (*reasons, added))

    def _scope(self) -> tuple[str, ...]:
        return (_SCOPE, _ONLY_DISCOVERIES) if self.min_features else (_SCOPE,)

    def _method(self) -> Method:
        if callable(self.alpha):
            raise ValueError(
                "SelectCompoundFdr takes no score function; its first parameter is alpha. In place "
                "of f_classif or f_regression, set target to 'classes' or 'numeric'."
            )
        check_choice("target", self.target, TARGETS)
        check_choice("trend", self.trend, (False, True))
        if not isinstance(self.min_features, Integral) or self.min_features < 0:
            raise ValueError(
                f"min_features must be a whole number, 0 or more; got {self.min_features!r}."
            )
        if not isinstance(self.min_effect, Real) or not 0 <= self.min_effect < np.inf:
            raise ValueError(f"min_effect must be a size, 0 or more; got {self.min_effect!r}.")
        try:
            return Method(
                self.method, self.alpha, n_jobs=self.n_jobs, margin=Margin(self.min_effect)
            )
        except ValueError as error:
            raise ValueError(in_own_terms(str(error))) from None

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
        claim = claim.adjusted(
            [TREND] * bool(self.trend or self.counts) + [COUNTS] * bool(self.counts)
        )
        return claim.weakened(claim.kind, *self._scope())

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
        with gathered(lambda text: f"{in_own_terms(text.strip())} {_TERMS}"):
            yield
    except ValueError as error:
        raise ValueError(f"{in_own_terms(str(error))} {_TERMS}") from error


def _topped_up(found: Mask, qvalues: Floats, scores: Floats, size: int) -> Mask:
    """The discoveries, and the strongest of the other tested features until there are `size`."""
    support, tested = found.copy(), np.flatnonzero(~np.isnan(qvalues))
    support[tested[np.lexsort([-scores[tested], qvalues[tested], ~found[tested]])[:size]]] = True
    return support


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


def target_sheet(y: NDArray[Any], target: str) -> tuple[pd.DataFrame, str]:
    """A sheet with the column ``y``, and whether that holds "classes" or is "numeric"."""
    codes, values = pd.factorize(y)
    if (codes < 0).any():
        raise ValueError("y has a missing value. Leave that sample out of X and y.")
    if len(values) < 2:
        raise ValueError("y is the same in every sample (1 class), so there is nothing to test.")
    if target == "auto":
        target = "classes" if _are_classes(values, len(y)) else "numeric"
    if target == "numeric":
        column: Any = _numbers(y)
    elif len(values) == len(y):
        raise ValueError(
            "Every class of y has one sample, which leaves nothing to estimate a variance from. "
            "If y is a quantity, give it as numbers and set target='numeric'."
        )
    else:
        # Not the labels themselves: in a sheet, "NA" is missing, and "1.0" is "1".
        column = [f"class {code}" for code in codes]
    return pd.DataFrame({"sample": [f"sample {at}" for at in range(len(y))], "y": column}), target


def _with_metadata(
    sheet: pd.DataFrame, groups: Any, covariates: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The sheet with the subjects and the covariates, and the names of the covariates."""
    columns = {} if groups is None else {"groups": pd.Series(np.asarray(groups).ravel())}
    if covariates is not None:
        frame = pd.DataFrame(
            covariates.to_dict() if hasattr(covariates, "to_pandas") else covariates
        )
        for at, (name, column) in enumerate(frame.infer_objects().items()):
            is_free = isinstance(name, str) and name not in (*sheet, "groups", *columns)
            columns[str(name) if is_free else f"covariate_{at}"] = column.reset_index(drop=True)
    for name, column in columns.items():
        if len(column) != len(sheet) or column.isna().any():
            raise ValueError(
                f"{name!r} needs a value for each of the {len(sheet):,} samples, but has "
                f"{column.count():,}."
            )
    return sheet.assign(**columns), [name for name in columns if name != "groups"]


def _are_classes(values: NDArray[Any], n_samples: int) -> bool:
    kind = pd.api.types.infer_dtype(values)
    if len(values) == 2 or kind not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return True
    numbers = values.astype(float)
    if np.any(numbers != np.round(numbers)) or 2 * len(numbers) > n_samples:
        return False
    counted = numbers.min() in (0, 1) and np.ptp(numbers) + 1 == len(numbers)
    return bool(counted or len(numbers) <= _MOST_CLASSES)


def _numbers(y: NDArray[Any]) -> NDArray[np.float64]:
    try:
        numbers = y.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"With target='numeric', y must hold numbers: {error}.") from None
    if not np.isfinite(numbers).all() or not np.ptp(numbers):
        raise ValueError(
            "With target='numeric', y must hold finite numbers that are not all equal."
        )
    # The test does not depend on y's units, and a sheet's whole numbers are suspected to be codes.
    return (numbers - numbers.min()) / np.ptp(numbers) - 0.5


def in_own_terms(text: str) -> str:
    """Spell each option as the parameter that it maps to, and drop the sentences that name others.

    The first sentence says what is wrong, so it stays, without those names.
    """

    def spelled(match: re.Match[str]) -> str | None:
        name = (match[1] or match[2]).replace("-", "_")
        if name not in _PARAMETERS:
            return None
        return _PARAMETERS[name] + ("" if match[1] else match[0].removeprefix(name))

    first, *rest = _BETWEEN_SENTENCES.split(text)
    first = re.sub(f" (?:or|and) (?:{_OPTION.pattern})", lambda m: m[0] * bool(spelled(m)), first)
    kept = [each for each in rest if all(map(spelled, _OPTION.finditer(each)))]
    return _OPTION.sub(lambda m: spelled(m) or "another option", " ".join([first, *kept]))
