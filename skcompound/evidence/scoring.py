"""Score evidence by the discoveries that it gives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skcompound.numerics.arrays import Floats

# A row that needs twice the level counts for 1/257 of a discovery. With a gentler slope, thousands
# of weak effects would outweigh the few dozen rows that can be found.
_STEEPNESS = 8


def log_qvalues(log_strength: Floats, size: int) -> Floats:
    """Logs of the q-values of a step-up rule on `size` rows. They are not capped, so do not tie."""
    order = np.argsort(-log_strength)[: np.count_nonzero(~np.isnan(log_strength))]
    needed = np.log(size / np.arange(1, len(order) + 1)) - log_strength[order]
    logs = np.full(len(log_strength), np.nan)
    logs[order] = np.minimum.accumulate(needed[::-1])[::-1]
    return logs


def soft_share(log_q: Floats, level: float, sample_weight: ArrayLike | None = None) -> float:
    """The share of rows found at a level, each counting ``1 / (1 + (q / level)**8)``."""
    weights = np.ones(len(log_q)) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != log_q.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError(f"sample_weight must hold {len(log_q):,} finite numbers, none negative.")
    counts = np.nan_to_num(expit(_STEEPNESS * (np.log(level) - log_q)))
    return float(weights @ counts / (weights.sum() or 1))


def share_found(log_evalues: Floats, level: float = 0.1) -> float:
    """The soft share of the tested rows that e-BH finds."""
    logs = log_evalues[~np.isnan(log_evalues)]
    return soft_share(log_qvalues(logs, len(logs)), level)


def evalue_scorer(step: Any, X: Any, y: Any = None) -> float:
    """`share_found` for a search over an e-value step, which has no selector to ask."""
    return share_found(step.score_samples(X))


def discovery_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """The share of the held-out rows that a pipeline finds.

    Pass it as ``scoring`` to a search, or to ``cross_val_score``. A selector's own score is a
    smooth form of it, which can still choose where no candidate finds anything. Both reward a null
    that is too narrow, so never tune a variance prior with them.

    Parameters
    ----------
    estimator : estimator
        A fitted pipeline that ends in a selector, or a selector.
    X : DataFrame or array-like
        The held-out rows, taken as one family.
    y : None
        Not used.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    See Also
    --------
    likelihood_scorer : For variance priors.
    guarantee : Says whether a search keeps the bound.

    Examples
    --------
    >>> from skcompound import EBHSelector, discovery_scorer
    >>> evalues = [25.0, 0.5, 20.0, 3.0]
    >>> discovery_scorer(EBHSelector(alpha=0.1).fit(evalues), evalues)
    0.5
    """
    if not hasattr(estimator, "predict"):
        raise ValueError("discovery_scorer needs a pipeline that ends in a selector.")
    return float(np.mean(estimator.predict(X)))
