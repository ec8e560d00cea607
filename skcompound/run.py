"""Take a prepared study to discoveries."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import TREND, WELCH
from skcompound.exceptions import listing
from skcompound.methods.settings import Method, automatic_method
from skcompound.results.result import Result
from skcompound.study.fit import fit_study
from skcompound.study.study import Study
from skcompound.summary.table import REQUIRED, Rows, has_fractional_df
from skcompound.summary.trend import fit_trend

logger = logging.getLogger(__name__)


def run_study(study: Study, method: Method, *, welch: bool = False) -> Result:
    """Summarise the rows, test them, and lay out the result."""
    logger.debug("Fitting %s rows", f"{len(study.ids):,}")
    fit = fit_study(study, n_jobs=method.n_jobs)[0]
    summary, contrast = fit.summary, fit.contrast
    welch = welch or has_fractional_df(summary)
    note, method = _survey(summary, study, method, welch)

    logger.debug("Testing by %s", method.name)
    evidence, claim = method.evidence(_with_trend(summary) if study.trend else summary)
    columns, claim = method.select(
        evidence, claim.adjusted([WELCH] * welch + [TREND] * study.trend)
    )
    guarantee = claim.guarantee()

    n_rows = len(summary)
    columns = {
        **{name: summary[name].to_numpy() for name in REQUIRED},
        **columns,
        "note": note,
        "method": _constant(method.name, n_rows),
        "alpha": np.full(n_rows, float(method.alpha)),
        "delta": np.full(n_rows, method.spent_delta),
        "guarantee": _constant(guarantee.kind, n_rows),
    }
    table = pd.DataFrame(_labelled(columns, study), index=study.ids.rename(None), copy=False)
    return Result(
        table, guarantee, summary, study.direction, study.description, method, contrast, study.trend
    )


def _with_trend(summary: pd.DataFrame) -> pd.DataFrame:
    if "level" not in summary:
        raise ValueError(
            "--trend needs a level for each row, and in a one-sample test the row's average is the "
            "estimate itself. Drop it, or give a table of estimates with a 'level' column."
        )
    return fit_trend(summary).apply(summary)


def _survey(
    summary: pd.DataFrame, study: Study, method: Method, welch: bool
) -> tuple[pd.Categorical, Method]:
    """Why each row cannot be tested, and the method for those that can."""
    rows = Rows.of(summary)
    untested = np.flatnonzero(~rows.testable)
    is_constant = summary["std_error"].to_numpy()[untested] == 0
    reasons = {
        "": untested[:0],
        "a value is missing" if study.design is None else "too few values": untested,
        "no variance": untested[is_constant],
        **study.notes,
    }
    codes = np.zeros(len(rows), dtype=np.int8)
    for code, positions in enumerate(reasons.values()):
        codes[positions] = code
    note = pd.Categorical.from_codes(codes, list(reasons))
    if len(untested) == len(rows):
        raise ValueError(f"No row can be tested: {listing(note.unique())}.")
    if method.name == "auto":
        method = replace(method, name=automatic_method(rows, welch=welch))
    return note, method


def _constant(text: str, n_rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(n_rows, dtype=np.int8), [text])


def _labelled(columns: dict[str, Any], study: Study) -> dict[Any, Any]:
    """Put the id and the annotations first, renaming any that a result column would hide."""
    ids = study.ids
    # A RangeIndex would otherwise cache a second copy of its values.
    first: dict[Any, Any] = {
        "id": np.arange(ids.start, ids.stop, ids.step) if isinstance(ids, pd.RangeIndex) else ids
    }
    for name, values in study.annotations.items():
        while str(name).casefold() in {
            "e_value",
            "log10_e_value",
            "compound_p_value",
            *columns,
            *first,
        }:
            name = f"input_{name}"
        first[name] = values.array
    return {**first, **columns}
