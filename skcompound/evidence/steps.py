"""The bases of the steps that read data, and their guards against mistaken input."""

import re
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.evidence.bands import VarianceWatch
from skcompound.evidence.checks import warn_if_uncentred
from skcompound.evidence.least_squares import PooledContrast, summarize
from skcompound.evidence.origin import Origin, with_origin
from skcompound.evidence.summary import (
    POSTERIOR_PREFIX,
    Rows,
    checked_table,
    has_fractional_df,
    is_summary_table,
)
from skcompound.exceptions import caution, listing
from skcompound.guarantees.claims import Claim, Setting
from skcompound.numerics.arrays import Floats, Integers, capped_exp, dense, is_dask

# With more columns than this, a matrix that comes with a y more likely holds features.
_MOST_REPLICATES = 20
_TO_SELECT_FEATURES = "To select features with samples in rows, use SelectCompoundFdr."

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_RESULT = re.compile(
    r"(up)?lift|est|estimate|effect(size)?|beta|coef(ficient)?|slope|diff(erence)?|delta|"
    r"(log)?(fc|foldchange|oddsratio)|lfc|(mu|se|beta|theta)hat|(base)?mean|average|avg|aveexpr|"
    r"(lfc)?se|sem|(std|standard)?err(or)?|sd|std(ev)?|var|variance|sigma|df|dof|"
    r"ci|lower|upper|(conf|ci)(low|high)|(adj)?[pqetz]val(ue)?s?|padj|fdr|"
    r"[tf]?stat(istic)?|[tz]score"
)


def check_target(y: Any, shape: tuple[int, ...], *, columns_are_known: bool) -> None:
    """Refuse a y that could be the samples' groups, and warn of one that may be a model's target.

    `columns_are_known` says that a design, or a summary table's names, settle what X holds.
    """
    if y is None:
        return
    labels = np.asarray(y).ravel()
    n_rows, n_columns = shape
    is_text = labels.size > 0 and isinstance(labels[0], str)
    if is_text or len(labels) != n_rows or 1 < n_rows <= n_columns:
        raise ValueError(
            "y looks like group labels, but these estimators take no y. Put hypotheses in rows and "
            "samples in columns, and start the pipeline with LinearContrast(design=labels). "
            + _TO_SELECT_FEATURES
        )
    # A simulation's truth, for a scorer, says yes or no, or is 0 wherever there is no effect.
    could_be_truth = len(pd.unique(labels)) <= 2 or 2 * pd.Series(labels).eq(0).sum() >= n_rows
    if not columns_are_known and (n_columns > _MOST_REPLICATES or not could_be_truth):
        caution(
            f"y is ignored, and each of the {n_rows:,} rows of X is tested as a hypothesis with "
            f"{n_columns:,} replicates. {_TO_SELECT_FEATURES} If y is the truth of a simulation, "
            "for a scorer, start the pipeline with LinearContrast and give it a design."
        )


def _result_words(name: str, *, whole: bool) -> frozenset[str]:
    """The words of a column's name that customarily name a result, such as "se" in "lift_se"."""
    words = [word.lower() for word in _WORD.findall(name)]
    parts = ["".join(words)] if whole else [*words, *map("".join, pairwise(words))]
    return frozenset(filter(_RESULT.fullmatch, parts))


def warn_if_results(columns: Iterable[object]) -> None:
    """Warn of columns that are read as samples, but are named like estimates, errors or tests."""
    names = [name for name in columns if isinstance(name, str)]
    # Among many barcodes, some have a part such as "SE" by chance.
    whole = len(names) > _MOST_REPLICATES
    found = {name: words for name in names if (words := _result_words(name, whole=whole))}
    # Columns that share their word, such as "lift_1" and "lift_2", are replicates of one thing.
    if len(found) > 1 and len(set(found.values())) == 1:
        found = {}
    letters = {name for name in names if len(name) == 1}
    # "x", "y", "z" are no statistics, but a "z" among longer names is.
    if {name.lower() for name in letters} <= set("pqtzn"):
        found |= dict.fromkeys(letters, frozenset())
    if found:
        caution(
            f"Each column of X is read as a sample, but {listing(n for n in names if n in found)} "
            "may hold results. For a table of estimates, name its columns estimate, std_error and "
            "df (inf for known standard errors). For p-values, use BHSelector. If they are "
            "samples, rename them."
        )


def hashed_folds(ids: pd.Index, n_folds: int, seed: int) -> Integers:
    """The fold of each row. It depends on the id and the seed, and not on the order of rows."""
    if not isinstance(n_folds, Integral) or n_folds < 2:
        raise ValueError(f"cv must be a number of folds, 2 or more; got {n_folds!r}.")
    hashes = pd.util.hash_pandas_object(ids, categorize=False).to_numpy()
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return (pd.util.hash_array(hashes ^ salt) % np.uint64(n_folds)).astype(np.intp)


def fold_seed(random_state: Any) -> int:
    """The seed of the hash: a whole number as it is, or else one drawn from the random state."""
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))


def row_index(X: Any) -> pd.Index | None:
    """The ids of the rows, if the input has any."""
    return X.index if isinstance(X, pd.DataFrame) else None


class TableReader(BaseEstimator):
    """Base of the estimators that take data, as opposed to e-values or p-values."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = self._table(X, y, reset)
        # Only a step with a seed draws by the rows' ids, as for their folds.
        ids = self._ids(table, len(table), reset) if "random_state" in vars(self) else table.index
        return table if ids is table.index else table.set_axis(ids)

    def _ids(self, X: Any, n_rows: int, reset: bool) -> pd.Index:
        """As many rows without ids as `fit` saw are taken for those rows, and so draw alike."""
        index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n_rows)
        if reset:
            self._fitted_ids = index
        unnamed = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
        return self._fitted_ids if unnamed and len(index) == len(self._fitted_ids) else index

    def _table(self, X: Any, y: Any, reset: bool) -> pd.DataFrame:
        form = "summary table" if is_summary_table(X) else "matrix of replicates"
        if reset:
            self.input_form_, self.fractional_df_ = form, False
        else:
            check_is_fitted(self)
            if form != self.input_form_:
                raise ValueError(
                    f"{type(self).__name__} was fitted on a {self.input_form_}, but X is a {form}. "
                    "A summary table is a frame with the columns estimate, std_error and df."
                )
        data = checked_table(X) if form == "summary table" else self._matrix(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if form == "summary table":
            check_target(y, data.shape, columns_are_known=True)
            if reset:
                self.fractional_df_ = has_fractional_df(data)
            return data
        if reset:
            self._check_samples(X, y, data.shape)
        return self._summarize(data, X, reset)

    def _check_samples(self, X: Any, y: Any, shape: tuple[int, ...]) -> None:
        """Check that the columns of a matrix can be samples, and that they are meant as such."""
        check_target(y, shape, columns_are_known=getattr(self, "design", None) is not None)
        if shape[1] < 2:
            raise ValueError(
                "X has a single replicate (n_features = 1), which gives no variance. Each row "
                "needs at least two."
            )
        warn_if_results(getattr(X, "columns", ()))

    def _matrix(self, X: Any) -> Any:
        if is_dask(X) and X.ndim == 2:
            return X
        if np.ma.isMaskedArray(X):
            X = dense(X)
        return check_array(X, accept_sparse="csr", ensure_all_finite=False, estimator=self)

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        model = PooledContrast(np.ones((values.shape[1], 1)), np.ones(1))
        table = summarize(values, model, index=row_index(X), n_jobs=getattr(self, "n_jobs", None))
        if reset:
            warn_if_uncentred(values)
        return table


class TableStep(TransformerMixin, TableReader):
    """A transformer of a summary table, or of rows of replicates tested for mean zero."""

    _columns: Sequence[str]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            A frame with the columns ``estimate``, ``std_error`` and ``df`` is a summary table.
            Anything else is one row of measurements for each hypothesis, NaN where missing.
        y : None
            Not used. Group labels go to :class:`~skcompound.LinearContrast` or, with samples in
            rows, to :class:`~skcompound.SelectCompoundFdr`.

        Returns
        -------
        self
            The fitted step.
        """
        self._fit(self._read(X, y, reset=True))
        return self

    def transform(self, X: Any) -> Any:
        """Transform the rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_outputs)
            The columns named by `get_feature_names_out`.
        """
        return self._transform(self._read(X))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do ``fit(X).transform(X)``, reading the data once.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            As for `fit`.
        y : None
            Not used.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_outputs)
            As for `transform`.
        """
        table = self._read(X, y, reset=True)
        self._fit(table)
        return self._transform(table)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        # The mixin's method is called for its checks alone.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._columns, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _received_posteriors(self) -> bool:
        names = getattr(self, "feature_names_in_", ())
        return any(name.startswith(POSTERIOR_PREFIX) for name in names)

    def _fit(self, table: pd.DataFrame) -> None:
        raise NotImplementedError

    def _transform(self, table: pd.DataFrame) -> Any:
        raise NotImplementedError


class ScoredStep(TableStep):
    """A step whose priors give the rows a likelihood."""

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Mean log-likelihood of the rows under the step's priors.

        For a variance prior, it is that of the sample variances, over the rows that the prior
        covers. With an effect prior, it is taken at the best share of real effects. Unlike a
        selector's score it includes the null density, so a wrong variance prior loses.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.
        y : None
            Not used.
        sample_weight : None
            Not used; metadata routing needs the argument.

        Returns
        -------
        float
            Higher is better.
        """
        return self._score(self._read(X))

    def _score(self, table: pd.DataFrame) -> float:
        raise NotImplementedError


class EvidenceSource(TableStep):
    """A step whose output tells the selector its `Origin`."""

    _claim: Callable[[Setting], Claim]
    # For a step whose values hold only for rows like the fitted ones.
    _watch: VarianceWatch | None = None

    # The origin goes on last, since `set_output` may put the values in a frame.
    def transform(self, X: Any) -> Any:  # noqa: D102
        return with_origin(super().transform(X), self._origin())

    def fit_transform(self, X: Any, y: Any = None) -> Any:  # noqa: D102
        return with_origin(super().fit_transform(X, y), self._origin(self._estimates))

    transform.__doc__ = TableStep.transform.__doc__
    fit_transform.__doc__ = TableStep.fit_transform.__doc__

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = super()._read(X, y, reset=reset)
        if reset:
            self._estimates = table["estimate"]
        return table

    def _suited_to(self, table: pd.DataFrame) -> Self:
        """The step itself, or a copy that does without the variances that these rows contradict."""
        outcome = "So it tests them without what it learned of those, which may find fewer."
        if not self._watch or not (dfs := self._watch.differing(rows := Rows.of(table), outcome)):
            return self
        (step := copy(self))._forget(dfs, rows)
        return step

    def _forget(self, dfs: list[float | None], rows: Rows) -> None:
        raise NotImplementedError

    def _origin(self, estimates: "pd.Series[float] | None" = None) -> Origin:
        claim = self._claim(Setting())
        return Origin(claim.risk, not claim.one_by_one, estimates=estimates)


class EValueStep(EvidenceSource):
    """A step that gives each row an e-value, capped at the largest float, or NaN if untestable."""

    _columns = ("e_value",)

    def score_samples(self, X: Any) -> Floats:
        """Natural logs of the e-values, which never overflow.

        This is the fitted function at each row, so it can be drawn on a grid. To test rows that
        may be unlike the fitted ones, use `transform`, which allows for that.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN for a row that cannot be tested.
        """
        table = self._read(X)
        if self._watch:
            self._watch.differing(Rows.of(table), "So its scores are not evidence about them.")
        return self._log_evalues(table)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        raise NotImplementedError

    def _transform(self, table: pd.DataFrame) -> Floats:
        return capped_exp(self._suited_to(table)._log_evalues(table))[:, None]


class PValueStep(EvidenceSource):
    """A step that gives each row a p-value, or NaN if it cannot be tested."""

    _output_name = "compound_p_value"
    _columns = (_output_name,)
