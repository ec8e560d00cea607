import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound.exceptions import AssumptionWarning
from skcompound.study.options import StudyOptions
from skcompound.study.prepare import prepare_study


def prepare(matrix, sheet, **options):
    return prepare_study(matrix, sheet, StudyOptions(compare=("group", "KO", "WT"), **options))


@pytest.fixture
def counts(sheet):
    rng = np.random.default_rng(0)
    means = 50 + rng.lognormal(5, 1.5, (300, 1))
    return pd.DataFrame(rng.poisson(means, (300, 12)), columns=sheet["sample"]).rename("g{}".format)


def test_log2_and_zeros_leave_the_input_alone(matrix, sheet):
    data = 2**matrix
    data.iloc[3, 4] = 0
    matrix.iloc[3, 4] = np.nan
    assert_allclose(prepare(data, sheet, log2=True, zero_is_missing=True).data, matrix)
    assert data.iloc[3, 4] == 0


def test_counts_keep_every_row(counts, sheet):
    data = counts.astype(float).rename({"g9": "__no_feature"})
    data.iloc[2], data.iloc[5, 0] = 1, np.nan
    study = prepare(data, sheet, counts=True)
    assert {reason: rows.tolist() for reason, rows in study.notes.items()} == {
        "barely expressed": [2],
        "missing counts": [5],
        "a tally of unassigned reads": [9],
    }
    assert_array_equal(np.isnan(study.data).sum(axis=1), 12 * np.isin(range(300), [2, 5, 9]))
    assert_allclose(np.nansum(2**study.data, axis=0), 1e6, rtol=0.03)
    assert study.trend


def test_sparse_counts(counts, sheet):
    study = prepare(sparse.csr_array(counts.to_numpy()), sheet, counts=True)
    assert_allclose(study.data, prepare(counts, sheet, counts=True).data)


@pytest.mark.parametrize(
    ("value", "options", "cause"),
    [
        (np.inf, {}, "infinite"),
        (-np.inf, {"log2": True}, "infinite"),
        (0, {"log2": True}, "--zero-is-missing"),
        (-2, {"log2": True, "zero_is_missing": True}, "drop --log2"),
        (-2, {"counts": True}, "negative"),
    ],
)
def test_impossible_values_are_located(matrix, sheet, value, options, cause):
    matrix.loc["g7", "KO-2"] = value
    with pytest.raises(ValueError, match=f"Row 'g7' has {value} in column 'KO-2'.*{cause}"):
        prepare(matrix, sheet, **options)


def test_infinity_in_a_sparse_matrix(matrix, sheet):
    matrix.loc["g7", "KO-2"] = np.inf
    with pytest.raises(ValueError, match="Row '7' has inf in column 'KO-2'"):
        prepare(sparse.csc_array(matrix.to_numpy()), sheet)


def test_empty_library(counts, sheet):
    with pytest.raises(ValueError, match="no reads to normalise in 'WT-2'"):
        prepare(counts.assign(**{"WT-2": 0}), sheet, counts=True)


def test_warnings_name_the_flag(counts, matrix, sheet):
    with pytest.warns(AssumptionWarning, match="raw counts.*--counts"):
        prepare(counts, sheet)
    with pytest.warns(AssumptionWarning, match="unlogged intensities. Use --log2"):
        prepare(counts * 1000.37, sheet)
    with pytest.warns(AssumptionWarning, match="--zero-is-missing"):
        prepare((matrix + 15).mask(matrix < 7, 0), sheet)
    with pytest.warns(AssumptionWarning, match="drop --counts"):
        prepare(matrix + 10, sheet, counts=True)
