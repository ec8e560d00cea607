import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound import AssumptionWarning, discover, fit_study
from tests.inputs.reading import annotation, assert_compared, ids_of, with_peak

COMPARE = ("group", "KO", "WT")
OPTIONS = {"compare": COMPARE}


def assert_same(result, matrix):
    assert_compared(result, matrix, matrix.columns.str.startswith("KO"))
    assert ids_of(result) == matrix.index.tolist()


@pytest.mark.parametrize(
    "form",
    [
        lambda matrix: matrix,
        lambda matrix: matrix.T,
        lambda matrix: matrix.T.rename_axis("array").reset_index().assign(group="x", age=3),
        lambda matrix: matrix.rename_axis("probe").reset_index(),
        lambda matrix: matrix.rename(columns=lambda name: f" {name.lower()}"),
        lambda matrix: matrix.astype("Float64"),
        lambda matrix: matrix.astype(str),
    ],
)
def test_pandas_forms(matrix, sheet, form):
    assert_same(discover(form(matrix), sheet[::-1], **OPTIONS), matrix)


def test_names_in_the_index_or_any_column(matrix, sheet):
    blank_end = sheet.reindex(range(15))
    renamed = sheet.rename(columns={"sample": "tube"}).iloc[::-1, ::-1]
    for form in (sheet.set_index("sample")[::-1], renamed, blank_end):
        assert_same(discover(matrix, form, **OPTIONS), matrix)


def test_polars(matrix, sheet):
    pl = pytest.importorskip("polars")
    data = pl.DataFrame(matrix.rename_axis("gene").reset_index().to_dict("list"))
    samples = pl.DataFrame(sheet[::-1].to_dict("list"), schema_overrides={"group": pl.Categorical})
    assert_same(discover(data, samples, **OPTIONS), matrix)


def test_anndata(matrix, sheet):
    anndata = pytest.importorskip("anndata")
    genes = pd.DataFrame({"symbol": matrix.index.str.upper()}, matrix.index)
    data = anndata.AnnData(matrix.to_numpy().T, sheet.set_index("sample"), genes)
    result = discover(data, None, **OPTIONS)
    assert_same(result, matrix)
    assert annotation(result)["symbol"][3] == "G3"
    assert_same(discover(data, sheet[:0:-1], **OPTIONS), matrix.iloc[:, 1:])


@pytest.mark.parametrize(
    "form", [np.float32, np.int16, np.transpose, pd.DataFrame, sparse.coo_array, sparse.csc_matrix]
)
def test_unnamed_arrays_match_by_position(matrix, sheet, form):
    values = matrix.to_numpy().round()
    result = discover(form(values), sheet, **OPTIONS)
    assert_compared(result, values, sheet.group == "KO")
    assert ids_of(result) == list(range(40))


@pytest.mark.parametrize("form", ["array", "map", "npy", "frame", "frame with ids"])
def test_large_matrices_are_not_copied(sheet, tmp_path, form):
    data = values = np.random.default_rng(0).standard_normal((500_000, 12), dtype=np.float32)
    if form in ("map", "npy"):
        np.save(path := tmp_path / "x.npy", values)
        data = np.load(path, mmap_mode="r") if form == "map" else path
    elif form != "array":
        data = pd.DataFrame(values, columns=sheet["sample"], copy=False)
        if form == "frame with ids":
            data.insert(0, "id", np.arange(len(data), dtype=np.int32))
    study, peak = with_peak(fit_study, data, sheet[::-1], design="group")
    assert_array_equal(study.values, values)
    assert peak < values.nbytes / 4


def test_dask_stays_lazy(matrix, sheet):
    da = pytest.importorskip("dask.array")
    values = 2 ** matrix.to_numpy()
    options = {"design": "group", "log2": True}
    study = fit_study(da.from_array(values, chunks=(10, 5)), sheet, **options)
    assert_allclose(study.values, matrix)
    values[33, 7] = -1
    with pytest.raises(ValueError, match="Row '33' has -1 in column 'KO-2'"):
        fit_study(da.from_array(values, chunks=(10, 5)), sheet, **options).test(**OPTIONS)


def test_annotation_is_carried_and_other_samples_are_named(matrix, sheet):
    data = matrix.assign(symbol="s", Length=1500, entrez_id=np.arange(40))
    result = discover(data, sheet.iloc[1:], **OPTIONS)
    assert_same(result, matrix.iloc[:, 1:])
    assert annotation(result).columns.tolist() == ["symbol", "Length", "entrez_id"]
    assert result.description == (
        "Samples are matched by the sheet's column 'sample'.",
        "Left out, as not in the sample sheet (1): 'WT-1'.",
    )


def test_id_option_and_repeated_ids(matrix, sheet):
    data = matrix.assign(symbol=["A", "A", *map(str, range(38))])
    with pytest.warns(AssumptionWarning, match="more than once: 'A'"):
        result = discover(data, sheet, compare=COMPARE, id="Symbol")
    assert ids_of(result)[:3] == ["A", "A", "0"]
    assert annotation(result)["index"].tolist() == matrix.index.tolist()


@pytest.mark.parametrize("name", ["KO.1", "KO-1.1"])
def test_near_miss(matrix, sheet, name):
    with pytest.warns(AssumptionWarning, match=f"'{name}' is in the matrix.*'KO-1'"):
        discover(matrix.assign(**{name: 8.5}), sheet, **OPTIONS)


def test_samples_that_do_not_match(matrix, sheet):
    padded = matrix.set_axis([f"0{i}" for i in range(100, 112)], axis=1)
    for data, samples, cause in [
        (
            matrix.rename(columns={"KO-1": "KO.1"}),
            sheet,
            "'KO-1' is in the sample.*Closest: 'KO.1'",
        ),
        (matrix.T.drop("KO-1"), sheet, "'KO-1' is in the sample sheet but not"),
        (padded, sheet.assign(sample=range(100, 112)), "Leading zeros"),
        (matrix, sheet.iloc[[*range(12), 0]], "lists 'WT-1' more than once"),
        (matrix.iloc[:, [*range(12), 0]], sheet, "more than one sample named 'WT-1'"),
        (matrix, sheet[["group"]], "holds sample names"),
        (matrix.to_numpy(), sheet[1:], "11 rows"),
        (matrix, None, "--samples"),
        (matrix.iloc[:0], sheet, "no rows"),
        (np.ones(12), sheet, "shape"),
    ]:
        with pytest.raises(ValueError, match=cause):
            discover(data, samples, **OPTIONS)


def test_one_sample(matrix):
    data = (matrix - 8).assign(about="text", gene_length=900.5)
    result = discover(data)
    assert_allclose(result.study.values, matrix - 8)
    assert_allclose(result.table["estimate"], matrix.mean(axis=1) - 8)
    assert set(result.table["df"]) == {11}
    assert annotation(result).columns.tolist() == ["about", "gene_length"]


def test_one_sample_guards(matrix, sheet):
    with pytest.raises(ValueError, match="mean zero"):
        discover(matrix)
    with pytest.raises(ValueError, match="'KO-7': these are named like the replicates"):
        discover((matrix - 8).assign(**{"KO-7": [1, 2] * 20}))
    result = discover((matrix - 8).assign(exons=[1, 2] * 20))
    assert "not as replicates: 'exons'" in " ".join(result.description)
    assert result.study.values.shape == (40, 12)
    with pytest.raises(ValueError, match="at least 2 replicates"):
        discover(matrix.iloc[:, :1])
    with pytest.raises(ValueError, match="'logFC', 'SE' look like results"):
        discover(matrix.iloc[:, :2].set_axis(["logFC", "SE"], axis=1))
    with pytest.raises(ValueError, match="nothing to compare"):
        discover(
            matrix,
            sheet,
        )
