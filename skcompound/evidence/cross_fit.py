"""Fit an e-value step on other rows than it transforms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcompound.evidence.scoring import evalue_scorer
from skcompound.evidence.steps import EValueStep, fold_seed, hashed_folds
from skcompound.guarantees.claims import INDEPENDENT, Claim, Setting, any_of, unproven
from skcompound.guarantees.pipelines import follow, steps_of
from skcompound.guarantees.searches import is_search, tunes_only_effects
from skcompound.numerics.arrays import Floats


class CrossFitEValues(EValueStep):
    """Give each fold of rows e-values from a step fitted, or tuned, on the other folds.

    This protects the numerator of an e-value, and nothing else. It keeps :class:`TTestEValues`,
    :class:`UIEValues` and :class:`LUIEValues` exact with priors learned from the data, for
    independent rows. It does not protect a variance prior in the denominator of
    :class:`ODPEValues`, even one that a search picks among fixed priors. Nor does it suit
    :class:`CUIEValues`, whose own `cv` cross-fits only what it may.

    Parameters
    ----------
    estimator : estimator
        An e-value step, or a search over one. It is given the summary table. A search over
        effect priors, with no `scoring` of its own, is scored by what e-BH finds at 0.1.
    cv : int, default=2
        Number of folds. Rows are split by a hash of their index, or of their position in an array.
    random_state : int, RandomState or None, default=0
        Seed of that hash.

    Attributes
    ----------
    estimators_ : list
        For each fold, the estimator that was fitted without it.

    See Also
    --------
    CUIEValues : Cross-fits its own numerator, with `cv`.
    guarantee : Says whether a wrapped step keeps its proof.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import CrossFitEValues, UIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 10
    >>> evalues = CrossFitEValues(UIEValues()).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def __init__(self, estimator: Any, *, cv: int = 2, random_state: Any = 0) -> None:
        self.estimator = estimator
        self.cv = cv
        self.random_state = random_state

    def _fit(self, table: pd.DataFrame) -> None:
        if self._received_posteriors():
            raise ValueError(
                "X has posterior columns fitted to all rows, which defeats cross-fitting. Pass the "
                "prior to the inner step as variance_prior instead."
            )
        if not hasattr(self.estimator, "score_samples"):
            raise ValueError(
                "estimator must be an e-value step, or a search over one, with no selector; got "
                f"{self.estimator!r}."
            )
        self._seed = fold_seed(self.random_state)
        folds = hashed_folds(table.index, self.cv, self._seed)
        if np.ptp(folds) == 0:
            raise ValueError(
                f"All rows (n_samples = {len(table)}) fall in one fold, which leaves none to fit "
                "on. Cross-fitting needs more rows, with distinct ids."
            )
        estimator = clone(self.estimator)
        # Discoveries would reward a variance prior that is too narrow.
        if is_search(estimator) and estimator.scoring is None and tunes_only_effects(estimator):
            estimator.set_params(scoring=evalue_scorer)
        self.estimators_ = [
            clone(estimator).fit(table[folds != fold], None) for fold in range(self.cv)
        ]

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return self._by_fold("score_samples", table)

    def _transform(self, table: pd.DataFrame) -> Floats:
        return self._by_fold("transform", table)[:, None]

    def _by_fold(self, method: str, table: pd.DataFrame) -> Floats:
        folds = hashed_folds(table.index, self.cv, self._seed)
        values = np.empty(len(table))
        for fold in np.unique(folds):
            own = getattr(self.estimators_[fold], method)(table[folds == fold])
            values[folds == fold] = np.ravel(own)
        return values

    def _claim(self, setting: Setting) -> Claim:
        if setting.frozen or any(is_frozen for _, is_frozen in steps_of(self.estimator)):
            return unproven(
                "A frozen step may have seen the rows that it is meant to be kept from."
            )
        inner = replace(setting, earlier_prior=None, cross_fitted=True)
        estimators = getattr(self, "estimators_", [self.estimator])
        claim = any_of([follow(steps_of(each), inner) for each in estimators])
        # Each fold spends a delta of its own.
        return replace(claim.assuming(INDEPENDENT), risk=claim.risk * self.cv)
