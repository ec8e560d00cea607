"""The first half of `discover` as a pipeline's step: from raw data to the summary table."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.analysis.comparison import Comparison
from skcompound.analysis.method_records import RECORDS
from skcompound.analysis.options import sort_options
from skcompound.analysis.parts import Asked, answered_parts, prepared_parts
from skcompound.analysis.signatures import documented, taking
from skcompound.design.options import Model, Question
from skcompound.evidence.steps import TableStep, check_target
from skcompound.evidence.summary import checked_table, is_summary_table
from skcompound.evidence.trend import TREND_QUANTILE, fit_trend
from skcompound.exceptions import gathered, listing
from skcompound.guarantees import claims
from skcompound.guarantees.pipelines import AnalysisPipeline
from skcompound.io.options import Reading, declared
from skcompound.model.fit import MatrixFit

_STAGES = (Question, Model, Reading)
# What later steps decide, what needs no step, and `method`, which means something else here.
_NOT_HERE = (
    *("alpha", "delta", "min_effect", "alternative", "sets", "sets_id", "method"),
    *("estimate", "std_error", "df"),
)
_DEFAULTS = {
    name: default
    for stage in _STAGES
    for name, default, _ in declared(stage)
    if name not in _NOT_HERE
}
_UNSET: tuple[Any, ...] = (None, False, (), [], "none")
# What an unfitted step can foresee of its options.
_ADJUSTMENTS = {
    "counts": (claims.COUNTS, claims.TREND),
    "pseudobulk": (claims.COUNTS, claims.TREND),
    "tx2gene": (claims.COUNTS, claims.TREND),
    "normalize": (claims.NORMALIZATION,),
    "controls": (claims.NORMALIZATION,),
    "trend": (claims.TREND,),
    "trend_by": (claims.TREND,),
    "sample_weights": (claims.WEIGHTS,),
    "group_weights": (claims.WEIGHTS,),
    "unequal_variances": (claims.WELCH,),
    "hidden_factors": (claims.HIDDEN_FACTORS,),
    "subject": (claims.SUBJECTS,),
}


class StudyContrast(TableStep):
    """Turn a study's raw matrix into the summary table of one question, as `discover` does.

    It takes counts, normalisation, formulas, weights, subjects and hidden factors. It makes the
    repairs that :func:`discover` makes, and stops where that stops. Each call of `transform` takes
    its rows for a whole study, so held-out rows are normalised and weighted on their own. A summary
    table passes through unchanged.

    Parameters
    ----------
    samples : path, or pandas or polars frame, optional
        The sample sheet, matched to the columns of X by name, or to an array's by position.
    comparison : str, optional
        Which one, by name, if the options ask for several.
    method : str, optional
        By default the table suits any later step: a trend of the variance is folded into its
        ``scale``, and a shifted bulk that cannot be normalised away stops the fit. With the name of
        a method, the output is just what that method gets in `discover`, and the later steps must
        see to both. :attr:`Result.pipeline` is built so.
    {options}

    Attributes
    ----------
    findings_ : tuple of str
        What the checks of the data found in `fit`, with any repair that was made.

    See Also
    --------
    LinearContrast : Takes group labels or a design matrix in place of a sheet.
    guarantee : Follows this step. Once it is fitted, that includes its repairs.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcompound import StepwiseSelector, StudyContrast, guarantee
    >>> rng = np.random.default_rng(0)
    >>> means = rng.lognormal(5, 1, (2000, 1)) * np.ones(8)
    >>> means[:20, 4:] *= 8
    >>> sheet = pd.DataFrame({"group": list("aaaabbbb")})
    >>> step = StudyContrast(sheet, compare=("group", "b", "a"), counts=True)
    >>> pipeline = make_pipeline(step, StepwiseSelector())
    >>> bool(pipeline.fit_predict(rng.poisson(means))[:20].all()), guarantee(pipeline).kind
    (True, 'approximate')
    """

    __doc__ = documented(__doc__, *_STAGES, but=_NOT_HERE)

    @taking(*_STAGES, but=_NOT_HERE)
    def __init__(
        self,
        samples: Any = None,
        *,
        comparison: str | None = None,
        method: str | None = None,
        **options: Any,
    ) -> None:
        if unknown := options.keys() - _DEFAULTS.keys():
            raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
        self.samples = samples
        self.comparison = comparison
        self.method = method
        for name, value in (_DEFAULTS | options).items():
            setattr(self, name, value)

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self)
        if is_summary_table(X):
            table = checked_table(X)
            if reset:
                self.findings_: tuple[str, ...] = ()
                self._columns = list(table.columns)
            return table
        # Files, and frames with annotation, are for the readers to check.
        if not (isinstance(X, str | os.PathLike) or hasattr(X, "obs")):
            values = X if hasattr(X, "columns") else self._matrix(X)
            # A result's own step has seen no X.
            if reset or hasattr(self, "n_features_in_"):
                validate_data(self, X, reset=reset, skip_check_array=True)
            if values.shape[1] < 2:
                raise ValueError(
                    "X has a single sample (n_features = 1), so no row has a variance."
                )
            X = values
        part = self._analysed(X)
        check_target(
            y, (len(part.summary), getattr(self, "n_features_in_", 0)), columns_are_known=True
        )
        table = self._table_of(part)
        if reset:
            self._adopt(part, list(table.columns))
        else:
            self._histories.append(part.history)
        return table

    def _analysed(self, X: Any) -> Comparison:
        options = {name: getattr(self, name) for name in _DEFAULTS}
        question, model, reading = sort_options(options, *_STAGES)
        # `auto` could pass data that it would test without borrowing, and later steps do borrow.
        asked = Asked.of(replace(question, method=self.method or "stepwise"))
        model = replace(model.implying(asked.question), beyond_bulk=self.method is not None)
        model.check(asked.question)
        with gathered():
            parts = answered_parts(prepared_parts(X, self.samples, reading, model)[0], asked)[1]
        named = [part for part in parts if self.comparison in (None, part.name)]
        if len(named) != 1:
            raise ValueError(
                "StudyContrast answers one question. Set comparison to one of "
                f"{listing(part.name for part in parts)}."
            )
        return named[0]

    def _table_of(self, part: Comparison) -> pd.DataFrame:
        problem = part.problem
        if problem.samples is not None:
            return problem.samples.frame(problem.summary.index)
        if self.method or not problem.trend_by:
            return problem.summary
        # The default rule's own trend, so that it gives here what it gives in `discover`.
        trend = fit_trend(problem.summary, problem.trend_by, quantile=TREND_QUANTILE)
        return trend.apply(problem.summary)

    def _adopt(self, part: Comparison, columns: list[Any]) -> None:
        self.findings_ = tuple(map(str, part.history.findings))
        # Later calls add theirs. scikit-learn forbids `transform` to set an attribute.
        self._histories, self._columns = [part.history], columns

    def _fit(self, table: pd.DataFrame) -> None:
        """Reading the data was all of it."""

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.copy()

    def _setting(self, setting: claims.Setting) -> claims.Setting:
        if histories := getattr(self, "_histories", ()):
            adjustments = {each for history in histories for each in history.adjustments}
        else:
            given = (name for name in _ADJUSTMENTS if getattr(self, name) not in _UNSET)
            adjustments = {each for name in given for each in _ADJUSTMENTS[name]}
        record = RECORDS.get(self.method or "")
        return replace(
            setting,
            earlier_prior=None,
            summarized=not (record and record.reads_matrix),
            adjustments=setting.adjustments
            | adjustments - ({claims.TREND} if self.method else set()),
            findings=(*setting.findings, *(each for one in histories for each in one.findings)),
        )

    @classmethod
    def _pipeline_of(
        cls, part: Comparison, options: Mapping[str, Any], sheet: Any
    ) -> AnalysisPipeline:
        """A comparison's fitted steps, after one that prepares the data as its run did."""
        later: AnalysisPipeline = part.pipeline
        if not isinstance(part.fit, MatrixFit):
            return later
        own = {name: value for name, value in options.items() if name in _DEFAULTS}
        step = cls(sheet, comparison=part.name, method=options["method"], **own)
        samples = part.problem.samples
        step._adopt(
            part, list(part.summary.columns if samples is None else range(samples.values.shape[1]))
        )
        return AnalysisPipeline([("studycontrast", step), *later.steps], history=part.history)
