import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound import discover
from tests.simulation import lazy


def run(matrix, sheet, **options):
    return discover(matrix, sheet, compare=("group", "KO", "WT"), **options)


@pytest.fixture
def counts(sheet):
    rng = np.random.default_rng(0)
    means = 50 + rng.lognormal(5, 1.5, (300, 1))
    return pd.DataFrame(rng.poisson(means, (300, 12)), columns=sheet["sample"]).rename("g{}".format)


def test_log2_and_zeros_leave_the_input_alone(matrix, sheet):
    data = 2**matrix
    data.iloc[3, 4] = 0
    matrix.iloc[3, 4] = np.nan
    assert_allclose(run(data, sheet, log2=True, zero_is_missing=True).study.values, matrix)
    assert data.iloc[3, 4] == 0


def test_counts_keep_every_row(counts, sheet):
    data = counts.astype(float).rename({"g9": "__no_feature"})
    data.iloc[2], data.iloc[5, 0] = 1, np.nan
    result = run(data, sheet, counts=True)
    assert {row: note for row, note in enumerate(result.table["note"]) if note} == {
        2: "barely expressed",
        5: "missing counts",
        9: "a tally of unassigned reads",
    }
    logs = result.study.values.to_numpy()
    assert_array_equal(np.isnan(logs).sum(axis=1), 12 * np.isin(range(300), [2, 5, 9]))
    assert_allclose(np.nansum(2**logs, axis=0), 1e6, rtol=0.03)


def test_sparse_counts(counts, sheet):
    result = run(sparse.csr_array(counts.to_numpy()), sheet, counts=True)
    assert_allclose(result.study.values, run(counts, sheet, counts=True).study.values)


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
    matrix = (2**matrix).round() if options else matrix
    matrix.loc["g7", "KO-2"] = value
    with pytest.raises(ValueError, match=f"Row 'g7' has {value} in column 'KO-2'.*{cause}"):
        run(matrix, sheet, **options)


def test_infinity_in_a_sparse_matrix(matrix, sheet):
    matrix.loc["g7", "KO-2"] = np.inf
    with pytest.raises(ValueError, match="Row '7' has inf in column 'KO-2'"):
        run(sparse.csc_array(matrix.to_numpy()), sheet)


def test_empty_library(counts, sheet):
    with pytest.raises(ValueError, match="no reads to normalise in 'WT-2'"):
        run(counts.assign(**{"WT-2": 0}), sheet, counts=True)


def test_values_are_treated_as_what_they_are(counts, matrix, sheet):
    for values, options in [
        (counts, {"counts": True}),
        (2 ** (matrix + np.arange(40)[:, None] / 4 + 8), {"log2": True, "normalize": "median"}),
        ((matrix + 15).mask(matrix < 7, 0), {"zero_is_missing": True}),
    ]:
        assert_allclose(run(values, sheet).summary, run(values, sheet, **options).summary)
    with pytest.raises(ValueError, match="Drop --counts"):
        run(matrix + 10, sheet, counts=True)


def test_shares_of_a_million_are_not_counts(counts, sheet):
    with pytest.raises(ValueError, match="TPM or CPM"):
        run((1e6 * counts / counts.sum()).round(2), sheet, counts=True)
    with pytest.raises(ValueError, match="TPM or CPM"):
        run((1e6 * counts / counts.sum()).round(), sheet, counts=True)


def in_blocks(values):
    return lazy(values, (70, 5), asarray=False)


PATHS = [
    {"sample_weights": True},
    {"compare": ("group", "KO", "WT"), "counts": True, "sample_weights": True},
    {"compare": ("group", "KO", "WT"), "log2": True, "normalize": "median"},
    {"compare": ("group", "KO", "WT"), "log2": True, "normalize": "quantile"},
    {"compare": ("group", "KO", "WT"), "log2": True, "subject": "cage"},
]


def analysed(values, sheet, options, decoys=()):
    sheet = sheet.assign(cage=np.repeat(list("uvwxyz"), 2))
    if len(decoys):
        ids = [f"{'REV__' * (row in decoys)}g{row}" for row in range(values.shape[0])]
        if isinstance(values, np.ndarray):
            values = pd.DataFrame(values, ids, sheet["sample"].tolist(), copy=False)
        else:
            # Nothing else gives ids to a matrix that is not dense.
            values = pytest.importorskip("anndata").AnnData(values.T)
            values.obs_names, values.var_names = sheet["sample"].tolist(), ids
    return discover(values, sheet if "compare" in options else None, **options)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, in_blocks])
@pytest.mark.parametrize("options", PATHS)
def test_excluded_rows_take_no_part(counts, sheet, container, options):
    values = counts.to_numpy(dtype=float, copy=True)
    if "compare" not in options:
        values = np.random.default_rng(0).normal(size=values.shape)
    rows = np.array([3, 200])
    values[rows] = [-1, 0, np.inf] + [1e9] * 9
    before = values.copy()
    result = analysed(container(values), sheet, options, decoys=rows)
    expected = analysed(np.delete(values, rows, axis=0), sheet, options).summary
    assert_allclose(np.delete(result.summary, rows, axis=0), expected, atol=1e-9)
    assert result.summary.iloc[rows].isna().all(axis=None)
    assert_array_equal(np.flatnonzero(result.table["note"] == "a decoy"), rows)
    assert_array_equal(values, before)


@pytest.mark.parametrize("container", [lambda values: values, in_blocks])
@pytest.mark.parametrize("options", PATHS[1:])
def test_masked_values_are_missing(counts, sheet, container, options):
    masked = np.ma.masked_array(counts, np.random.default_rng(1).random(counts.shape) < 0.02)
    expected = analysed(masked.astype(float).filled(np.nan), sheet, options).summary
    assert_allclose(analysed(container(masked), sheet, options).summary, expected, atol=1e-9)
