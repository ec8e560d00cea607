"""The step that makes the summary table from group labels or a design matrix."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.study_contrast import StudyContrast
from skcompound.evidence.checks import check_unlogged, warn_if_uncentred
from skcompound.evidence.contrasts import resolve_design, resolve_weights
from skcompound.evidence.least_squares import PooledContrast, RowModel, WelchContrast, summarize
from skcompound.evidence.steps import TableStep, row_index
from skcompound.guarantees.claims import Setting
from skcompound.model.checks import announce
from skcompound.numerics.arrays import Floats
from skcompound.numerics.sampling import some_rows

_TO_REPAIR = "StudyContrast can allow for that. To go on without a repair, set as_is=True."
_TERMS = "(From LinearContrast, which takes as_is=True. StudyContrast takes the other options.)"
_MISSING = ("na", "nan", "none", "null")


class LinearContrast(TableStep):
    """Estimate a contrast of a linear model in each row, or test several together.

    A row with missing values is fitted on the samples that it has. The output is the summary
    table: ``estimate``, ``std_error``, ``df``, ``scale`` (the standard error at unit variance) and,
    if the design has more than one coefficient, ``level`` (the row's average under the null).

    For an F-test it also has ``numerator_df``. Then ``estimate`` is the root of the sum of squares
    that the contrasts explain, and ``std_error`` is the residual standard deviation.

    With a design, `fit` checks the data as :func:`discover` does. If that makes a repair, as for
    raw counts or a noisy group, the output is that of :class:`StudyContrast`. It stops where
    `discover` stops, and where an F-test would need a repair. With `sample_weights` or no design,
    it checks only that the values are not raw counts or intensities.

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
    as_is : bool, default=False
        Fit the model as it is given, with no repair and no stop.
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
    findings_ : tuple of str
        What the checks of the data found, with any repair that was made.

    See Also
    --------
    StudyContrast : Takes a sample sheet, formulas, counts and subjects.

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
        as_is: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.contrast = contrast
        self.variance = variance
        self.sample_weights = sample_weights
        self.as_is = as_is
        self.n_jobs = n_jobs

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        if reset:
            names = pd.Index(getattr(X, "columns", pd.RangeIndex(values.shape[1])))
            self.design_, self.contrast_ = resolve_design(self.design, self.contrast, names)
            self.sample_weights_ = resolve_weights(self.sample_weights, names)
        table = summarize(values, self._model(), index=row_index(X), n_jobs=self.n_jobs)
        if reset:
            repaired = self._check(values, names)
        else:
            repaired = None if self._repaired is None else self._repaired.transform(values)
        return table if repaired is None else repaired.set_axis(table.index)

    def _check(self, values: Any, samples: pd.Index) -> pd.DataFrame | None:
        """Stop, or record what the checks find. Give the repaired table, if there is one."""
        self._repaired: StudyContrast | None = None
        if self.as_is or self.design is None or self.sample_weights_ is not None:
            self._findings = tuple(check_unlogged(some_rows(values)))
            if self._findings and not self.as_is:
                raise ValueError(f"{self._findings[0].problem} {_TO_REPAIR}")
            announce(self._findings)
            if self.design is None and not self._findings:
                warn_if_uncentred(values)
            return None
        try:
            steps = [self._as_study(each, samples) for each in np.atleast_2d(self.contrast_)]
            tables: list[pd.DataFrame] = [step.fit_transform(values) for step in steps]
        except ValueError as error:
            raise ValueError(f"{error} {_TERMS}") from error
        self._findings = tuple(each for step in steps for each in step._histories[0].findings)
        if repairs := [each for each in self._findings if each.is_repaired]:
            if len(steps) > 1:
                raise ValueError(f"{repairs[0].problem} {_TO_REPAIR}")
            self._repaired = steps[0]
        return tables[0] if repairs else None

    def _as_study(self, weights: Floats, samples: pd.Index) -> StudyContrast:
        """One contrast of the same model, in the terms of a sample sheet."""
        options: dict[str, Any] = {"unequal_variances": self.variance == "welch"}
        names = [f"x{at}" for at in range(len(weights))]
        are_groups = np.isin(self.design_, (0, 1)).all() and (self.design_.sum(axis=1) == 1).all()
        if are_groups and len(names) > 1:
            if np.ndim(self.design) == 1 and not isinstance(self.design, Mapping):
                names = _level_names(self.design) or names
            sheet = pd.DataFrame({"group": np.array(names)[self.design_.argmax(axis=1)]})
            options["design"] = "group"
        else:
            sheet = pd.DataFrame(self.design_, columns=names)
            options["design"] = " + ".join(["0", *names])
        if "group" in sheet and sorted(weights[weights != 0]) == [-1, 1]:
            options["compare"] = ("group", names[weights.argmax()], names[weights.argmin()])
        else:
            terms = (f"{w:+.17f} * {name}" for w, name in zip(weights, names, strict=True) if w)
            options["contrast"] = [f"contrast={' '.join(terms).removeprefix('+')}"]
        if samples.is_unique and pd.api.types.is_string_dtype(samples):
            sheet.insert(0, "sample", samples)
        step = StudyContrast(sheet, n_jobs=self.n_jobs, **options)
        return step.set_output(transform="default")  # type: ignore[no-any-return]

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
        self.findings_ = tuple(map(str, getattr(self, "_findings", ())))

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.copy()

    def _setting(self, setting: Setting) -> Setting:
        if repaired := getattr(self, "_repaired", None):
            return repaired._setting(setting)  # type: ignore[no-any-return]
        # It drops any posterior columns, and with them the earlier prior.
        findings = (*setting.findings, *getattr(self, "_findings", ()))
        return replace(setting, earlier_prior=None, findings=findings)


def _level_names(labels: Any) -> list[str]:
    """The groups' own names, for messages, if they can stand in a contrast."""
    names = [str(each) for each in pd.Categorical(list(labels)).categories]
    are_plain = all(
        re.fullmatch(r"[A-Za-z]\w*", name) and name.lower() not in _MISSING for name in names
    )
    return names if are_plain and len({name.lower() for name in names}) == len(names) else []
