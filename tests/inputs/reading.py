"""Save inputs, and see through the public calls what was read from them."""

import csv
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pandas as pd
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, fit_study, select

OURS = (
    *("id", "estimate", "std_error", "df", "statistic", "ci_low", "ci_high", "average"),
    *("mean_tested", "mean_reference", "e_value", "log10_e_value", "compound_p_value", "p_value"),
    "shrunken_estimate",
    *("q_value", "discovery", "direction", "note", "method", "alpha", "delta", "guarantee"),
    *("selection", "fdr_bound", "family_size"),
)


def save_rows(path, rows, form="\t"):
    """Write rows as they are, or padded, as a spreadsheet saves them with another separator."""
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    width = 0 if form == "\t" else max(map(len, rows))
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=form).writerows(
            [*row, *[""] * (width - len(row))] for row in rows
        )
    return path


def read_study(source, samples, **options):
    """A study of the named samples, or of those in a sheet, that has no groups."""
    sheet = pd.DataFrame({"sample": samples}) if isinstance(samples, list) else samples
    return fit_study(source, sheet, design="1", **{"as_is": True, **options})


def read_matrix(source, samples, **options):
    """The samples' values, indexed by id."""
    return read_study(source, samples, **options).values


def any_result(study):
    """A result of such a study, for its annotation and description."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        return study.test(contrast="Intercept", method="t-calibrated")


def read_table(path, numbers):
    """A table with one column of numbers, none of them negative, and the others as text."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some ids appear more than once|No e-value in")
        table = select(path, e_values=numbers, as_is=True).table
    return table.drop(columns=list(OURS[1:]), errors="ignore")


def told(study):
    """The study's description of how it was read."""
    return " ".join(any_result(study).description)


def annotation(result):
    return result.table.drop(columns=list(OURS), errors="ignore").reset_index(drop=True)


def ids_of(result):
    return result.table["id"].tolist()


def noted(result):
    """For each note, the positions of its rows."""
    notes = result.table["note"].astype(str).to_numpy()
    return {note: np.flatnonzero(notes == note).tolist() for note in set(notes) - {""}}


def assert_compared(result, values, tested):
    """These values were read, and the samples marked as `tested` were set against the others."""
    values, tested = np.asarray(values, dtype=float), np.asarray(tested, dtype=bool)
    assert_allclose(result.study.values, values, rtol=1e-15)
    effects = np.nanmean(values[:, tested], axis=1) - np.nanmean(values[:, ~tested], axis=1)
    assert_allclose(result.table["estimate"], effects, atol=1e-12)


def with_peak(function, *arguments, **options):
    """What a call gives, and the most bytes that Python and NumPy held for it."""
    tracemalloc.start()
    try:
        return function(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
