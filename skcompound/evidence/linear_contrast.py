"""The steps that make the summary table, and that fold a variance trend into it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skcompound.evidence.checks import check_unlogged, warn_if_uncentred
from skcompound.evidence.least_squares import PooledContrast, RowModel, WelchContrast, summarize
from skcompound.evidence.steps import TableStep, row_index
from skcompound.evidence.trend import fit_trend, trend_columns
from skcompound.exceptions import caution, listing, suggestion
from skcompound.guarantees.claims import TREND, Setting
from skcompound.numerics.arrays import Floats
from skcompound.numerics.sampling import some_rows


class LinearContrast(TableStep):
    """Estimate a contrast of a linear model in each row, or test several together.

    A row with missing values is fitted on the samples that it has. The output is the summary
    table: ``estimate``, ``std_error``, ``df``, ``scale`` (the standard error at unit variance) and,
    if the design has more than one coefficient, ``level`` (the row's average under the null).

    For an F-test it also has ``numerator_df``. Then ``estimate`` is the root of the sum of squares
    that the contrasts explain, and ``std_error`` is the residual standard deviation.

    Parameters
    ----------
    design : array-like of shape (n_samples,) or (n_samples, n_coefficients), optional
        Group labels, or a design matrix, to which no intercept is added. A Series, DataFrame or
        dict is aligned by name with the columns of X. By default rows are tested for mean zero.
    contrast : tuple, dict, str, int or array-like, optional
        With labels: ``(tested, reference)``, by default the later of two groups in sorted order
        minus the earlier. With a matrix: a column's name or position (by default the last), or a
        weight for each column. With either: a dict from name to weight. A list of these, or a
        matrix with one contrast in each row, gives an F-test.
    variance : {"pooled", "welch"}, default="pooled"
        ``"welch"`` gives each group its own variance, which makes any guarantee approximate.
    sample_weights : array-like of shape (n_samples,), optional
        Known inverse variances of the samples, up to a factor; 0 leaves a sample out. A Series or
        dict is aligned by name.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    design_ : ndarray of shape (n_samples, n_coefficients)
        The design matrix, in the order of the columns of X.
    contrast_ : ndarray of shape (n_coefficients,) or (n_contrasts, n_coefficients)
        The weights of the coefficients.
    sample_weights_ : ndarray of shape (n_samples,) or None
        The weights of the samples, in the order of the columns of X.

    Examples
    --------
    >>> from skcompound import LinearContrast
    >>> step = LinearContrast(design=["a", "a", "b", "b"], contrast=("b", "a"))
    >>> step.fit_transform([[1.0, 2.0, 5.0, 6.0]]).round(2)
       estimate  std_error   df  scale  level
    0       4.0       0.71  2.0    1.0    3.5
    """

    def __init__(
        self,
        design: Any = None,
        contrast: Any = None,
        *,
        variance: str = "pooled",
        sample_weights: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.contrast = contrast
        self.variance = variance
        self.sample_weights = sample_weights
        self.n_jobs = n_jobs

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        if reset:
            names = pd.Index(getattr(X, "columns", pd.RangeIndex(values.shape[1])))
            self.design_, self.contrast_ = resolve_design(self.design, self.contrast, names)
            self.sample_weights_ = resolve_weights(self.sample_weights, names)
        table = summarize(values, self._model(), index=row_index(X), n_jobs=self.n_jobs)
        if reset and (unlogged := next(check_unlogged(some_rows(values)), None)):
            caution(str(unlogged))
        elif reset and self.design is None:
            warn_if_uncentred(values)
        return table

    def _model(self) -> RowModel:
        if self.variance == "pooled":
            return PooledContrast(self.design_, self.contrast_, sample_weights=self.sample_weights_)
        if self.variance != "welch":
            raise ValueError(f"variance must be 'pooled' or 'welch'; got {self.variance!r}.")
        if self.sample_weights_ is not None:
            raise ValueError(
                "Sample weights cannot go with variance='welch'. Use one or the other."
            )
        return WelchContrast(self.design_, self.contrast_)

    def _fit(self, table: pd.DataFrame) -> None:
        settings = self.design, self.contrast, self.sample_weights
        if self.input_form_ == "summary table" and any(each is not None for each in settings):
            raise ValueError("X is already a summary table, so there is no design to apply.")
        self._columns = list(table.columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def _setting(self, setting: Setting) -> Setting:
        # It drops any posterior columns, and with them the earlier prior.
        return replace(setting, earlier_prior=None)


class VarianceTrend(TableStep):
    """Fold the trend of variance on ``level`` into the summary table's ``scale``.

    Later steps then compare a row with rows of its own level. The trend is a broken line through
    binned medians of the totals, which keeps the stepwise rule and the t and rotation methods
    exact. ODP and CUI lose their proofs with it, as :func:`guarantee` reports.

    Parameters
    ----------
    by : str or sequence of str, default="level"
        The columns to follow: ``level``, and any whose name begins with ``covariate_``. Those must
        not be computed from a row's estimate or its residuals.

    Attributes
    ----------
    trend_ : Trend
        Its ``levels`` and ``log_variances`` are the corners of the line.

    See Also
    --------
    StepwiseSelector : Can fit a trend of its own.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import LinearContrast, VarianceTrend
    >>> level = np.linspace(2, 10, 2000)[:, None]
    >>> X = level + np.random.default_rng(0).normal(size=(2000, 6)) / level
    >>> step = VarianceTrend().fit(LinearContrast(list("aaabbb")).fit_transform(X))
    >>> np.exp(step.trend_.log_variances[[0, -1]] / 2).round(1)
    array([0.4, 0.1])
    """

    def __init__(self, by: str | Sequence[str] = "level") -> None:
        self.by = by

    def _fit(self, table: pd.DataFrame) -> None:
        if self._received_posteriors():
            raise ValueError(
                "Put VarianceTrend before the variance prior: it changes the variances."
            )
        self.trend_ = fit_trend(table, trend_columns(self.by, table))
        self._columns = list(self.trend_.apply(table.head(1)).columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.trend_.apply(table)

    def _setting(self, setting: Setting) -> Setting:
        return replace(setting, earlier_prior=None).after(TREND)


def resolve_design(design: Any, contrast: Any, samples: pd.Index) -> tuple[Floats, Floats]:
    """The design matrix, in the order of the samples, and the contrast vector or matrix."""
    if design is None:
        design = np.ones((len(samples), 1))
    if isinstance(design, Mapping):
        design = pd.Series(design)
    if isinstance(design, pd.Series | pd.DataFrame):
        design = _aligned(design, samples)
    if len(design) != len(samples):
        raise ValueError(
            f"The design describes {len(design)} samples, but X has {len(samples)} columns. "
            "X holds hypotheses in rows and samples in columns."
        )
    if np.ndim(design) == 1:
        return _groups(pd.Series(list(design)), contrast)
    try:
        matrix = np.asarray(design, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"A design matrix must hold numbers ({error}). Code factors with pandas.get_dummies, "
            "or pass group labels in one dimension."
        ) from error
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ValueError(
            "A design matrix must be two-dimensional, with no missing or infinite value."
        )
    names = list(getattr(design, "columns", range(matrix.shape[1])))
    if isinstance(contrast, list | tuple) and {type(each) for each in contrast} == {str}:
        contrast = [{name: 1.0} for name in contrast]
    return matrix, _each(partial(_weights, names=names), contrast)


def resolve_weights(weights: Any, samples: pd.Index) -> Floats | None:
    """The samples' weights, in the order of the samples."""
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        weights = _aligned(pd.Series(weights), samples)
    values = np.asarray(weights, dtype=float)
    if values.shape != (len(samples),) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(
            f"sample_weights needs {len(samples)} finite numbers, 0 or more, one for each column "
            f"of X; got {weights!r}."
        )
    if not values.any():
        raise ValueError("sample_weights are all 0, which leaves no sample.")
    return values


def _each(read: Callable[[Any], Floats], contrast: Any) -> Floats:
    """Read one contrast, or a list or matrix of them."""
    if isinstance(contrast, pd.DataFrame):
        contrast = contrast.to_dict("records")
    several = isinstance(contrast, list | tuple | np.ndarray) and np.iterable(contrast)
    if several and len(contrast) and all(pd.api.types.is_list_like(each) for each in contrast):
        return np.array([read(each) for each in contrast])
    return read(contrast)


def _aligned(design: Any, samples: pd.Index) -> Any:
    unnamed = pd.RangeIndex(len(design))
    if design.index.equals(samples) or isinstance(samples, pd.RangeIndex):
        return design
    if design.index.equals(unnamed) and not samples.isin(unnamed).all():
        return design
    if design.index.has_duplicates:
        repeated = design.index[design.index.duplicated()]
        raise ValueError(f"The design names {listing(repeated)} more than once.")
    for names, others, where in (
        (samples, design.index, "in X but not in the design's index"),
        (design.index, samples, "in the design's index but not in X"),
    ):
        absent = names[~names.isin(others)]
        if len(absent):
            raise ValueError(f"Sample {absent[0]!r} is {where}. {suggestion(absent[0], others)}")
    return design.loc[samples]


def _groups(labels: "pd.Series[Any]", contrast: Any) -> tuple[Floats, Floats]:
    if labels.isna().any():
        raise ValueError(f"The group label of sample {int(labels.isna().argmax())} is missing.")
    levels = list(pd.Categorical(labels).categories)
    indicators = np.eye(len(levels))[pd.Categorical(labels).codes]
    return indicators, _each(partial(_between_groups, levels=levels), contrast)


def _between_groups(contrast: Any, levels: list[Any]) -> Floats:
    if contrast is None:
        if len(levels) != 2:
            raise ValueError(
                f"The design has the groups {listing(levels)}. Give two groups, or say which to "
                "compare with contrast=(tested, reference)."
            )
        contrast = levels[::-1]
    if not isinstance(contrast, Mapping):
        if isinstance(contrast, str) or np.size(contrast) != 2 or contrast[0] == contrast[1]:
            raise ValueError(
                "With group labels, contrast is two different groups, (tested, reference), or a "
                f"dict from group to weight; got {contrast!r}."
            )
        contrast = {contrast[0]: 1.0, contrast[1]: -1.0}
    return _weights(contrast, levels)


def _weights(contrast: Any, names: list[Any]) -> Floats:
    if contrast is None:
        contrast = -1
    if isinstance(contrast, Integral):
        if not -len(names) <= int(contrast) < len(names):
            raise ValueError(f"contrast={contrast}, but the design has {len(names)} columns.")
        return np.eye(len(names))[int(contrast)]
    if isinstance(contrast, str):
        contrast = {contrast: 1.0}
    if isinstance(contrast, Mapping | pd.Series):
        for name, _ in contrast.items():
            if name not in names:
                raise ValueError(f"The design has no {name!r}. {suggestion(name, names)}")
        contrast = [contrast.get(name, 0.0) for name in names]
    weights = np.asarray(contrast, dtype=float)
    if weights.shape != (len(names),) or not np.isfinite(weights).all() or not weights.any():
        raise ValueError(
            f"contrast needs {len(names)} finite weights, one for each column of the design and "
            f"not all zero; got {contrast!r}."
        )
    return weights
