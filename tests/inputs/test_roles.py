"""Which column names the samples, and which columns are ids, annotation or results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import discover
from tests.inputs.reading import annotation, ids_of

COMPARE = ("genotype", "KO", "WT")
# Samples 3 and 4 are the knockouts, and the sheets list them first.
VALUES = np.array([[5.0, 5.1, 9.0, 9.2], [7.1, 7.0, 7.2, 6.9], [1.5, 2.5, 3.5, 4.5]])
EFFECTS = [4.05, 0.0, 2.0]
NAMES, COUNTER = [3, 4, 1, 2], [1, 2, 3, 4]
GENES = ["g1", "g2", "g3"]
WIDE = pd.DataFrame(VALUES, pd.Index(GENES, name="gene"), list("1234")).reset_index()


def sheet_of(columns):
    return pd.DataFrame({**columns, "genotype": ["KO", "KO", "WT", "WT"]})


def assert_right(result, column, effects=EFFECTS):
    assert_allclose(result.table["estimate"], effects, atol=1e-12)
    assert any(f"matched by the sheet's column {column!r}" in text for text in result.description)


@pytest.mark.parametrize("counter", ["", "Unnamed: 0", "id", "run", "order"])
@pytest.mark.parametrize("name", ["Sample ID", "library"])
def test_a_counter_loses_to_the_samples_names(analyse, counter, name):
    for columns in ({counter: COUNTER, name: NAMES}, {name: NAMES, counter: COUNTER}):
        assert_right(analyse(WIDE, sheet_of(columns), compare=COMPARE), name)


def test_whole_numbers_saved_with_a_point(analyse):
    sheet = sheet_of({"id": COUNTER, "sample": np.array(NAMES, dtype=float)})
    assert_right(analyse(WIDE, sheet, compare=COMPARE), "sample")


@pytest.mark.parametrize("title", ["Protein IDs", "Protein.Group", "Precursor.Id"])
def test_ids_of_proteomics_tables_in_any_order(analyse, title):
    wide = WIDE.assign(**{title: WIDE["gene"], "gene": "same"}).assign(id=[0, 1, 2])
    assert ids_of(analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE)) == GENES


def test_an_index_of_row_numbers_loses_too():
    sheet = sheet_of({"sample": NAMES}).set_axis(COUNTER)
    for form in (sheet, sheet.rename_axis("id")):
        assert_right(discover(WIDE, form, compare=COMPARE), "sample")


@pytest.mark.parametrize(
    "titles", [("", "mouse"), ("id", "mouse"), ("order", "mouse"), ("sample_id", "sample")]
)
def test_two_columns_that_disagree_are_refused(analyse, titles):
    with pytest.raises(ValueError, match=f"(?=.*'{titles[1]}').*the two disagree"):
        analyse(WIDE, sheet_of(dict(zip(titles, (COUNTER, NAMES), strict=True))), compare=COMPARE)
    result = analyse(WIDE, sheet_of(dict.fromkeys(titles, NAMES)), compare=COMPARE)
    assert_allclose(result.table["estimate"], EFFECTS, atol=1e-12)


@pytest.mark.parametrize(
    ("names", "cause"),
    [([3, 4, 1, 7], "'7' is in the sample sheet"), ([3, 4, 1, 1], "lists '1' more than once")],
)
def test_a_counter_does_not_cover_for_a_mistake(analyse, names, cause):
    with pytest.raises(ValueError, match=cause):
        analyse(WIDE, sheet_of({"": COUNTER, "sample": names}), compare=COMPARE)


def test_a_lettered_counter_does_not_cover_for_a_mistake(analyse):
    wide = WIDE.set_axis(["gene", *"ABCD"], axis=1)
    with pytest.raises(ValueError, match="'E' is in the sample sheet"):
        analyse(wide, sheet_of({"tube": list("ABCD"), "sample": list("CDAE")}), compare=COMPARE)


def test_the_index_of_a_sorted_sheet_is_no_rival():
    wide = WIDE.set_axis(["gene", *"0123"], axis=1)
    sheet = sheet_of({"tube": [2, 3, 0, 1]})[::-1]
    assert_right(discover(wide, sheet, compare=COMPARE), "tube")


def test_a_counter_loses_to_names_with_a_prefix(analyse):
    sheet = sheet_of({"": COUNTER, "sample": [f"S{name}" for name in NAMES]})
    assert_right(analyse(WIDE, sheet, compare=COMPARE), "sample")
    with pytest.raises(ValueError, match="may just number the rows"):
        analyse(WIDE, sheet.assign(sample=list("wxyz")), compare=COMPARE)


def test_numeric_names_in_any_column(analyse):
    sheet = sheet_of({}).assign(age=[31, 45, 52, 38], mouse=[103, 104, 101, 102])
    wide = WIDE.rename(columns=lambda name: "10" + name if name.isdigit() else name)
    assert_right(analyse(wide, sheet, compare=COMPARE), "mouse")


@pytest.mark.parametrize("counter", ["", "id", "index"])
@pytest.mark.parametrize("name", ["sample", "mouse"])
@pytest.mark.parametrize("sheet_counts", [False, True])
def test_samples_in_rows_beside_a_counter(analyse, counter, name, sheet_counts):
    tall = pd.DataFrame(VALUES.T[::-1], columns=GENES)
    tall.insert(0, name, COUNTER[::-1])
    tall.insert(0, counter, COUNTER)
    sheet = sheet_of({counter: COUNTER, name: NAMES} if sheet_counts else {name: NAMES})
    result = analyse(tall, sheet, compare=COMPARE)
    assert_right(result, name)
    assert ids_of(result) == GENES


def test_a_feature_named_like_a_column_of_the_sheet(analyse):
    tall = pd.DataFrame(VALUES.T, columns=GENES).assign(
        sample=COUNTER, age=1.5, genotype=[0, 0, 1, 1]
    )
    result = analyse(tall, sheet_of({"sample": NAMES, "g2": "text", "age": 1.5}), compare=COMPARE)
    assert ids_of(result) == GENES


def test_samples_in_rows_named_two_ways(analyse):
    tall = pd.DataFrame({"id": COUNTER, "animal": NAMES, **dict(zip(GENES, VALUES, strict=True))})
    with pytest.raises(ValueError, match="the two disagree"):
        analyse(tall, sheet_of({"sample": NAMES}), compare=COMPARE)


@pytest.mark.parametrize("prefix", ["", "g"])
def test_numbered_features_are_not_numbered_samples(analyse, prefix):
    features = [f"{prefix}{number}" for number in range(1, 13)]
    tall = pd.DataFrame(np.tile(VALUES.T, 4), columns=features)
    tall.insert(0, "sample", COUNTER)
    sheet = sheet_of({"sample": NAMES})
    assert_right(analyse(tall, sheet, compare=COMPARE), "sample", EFFECTS * 4)
    if not prefix:
        with pytest.raises(ValueError, match="both in the matrix's header and down"):
            analyse(tall.rename(columns={"sample": "id"}), sheet, compare=COMPARE)


def test_numbered_rows_are_not_numbered_samples(analyse):
    wide = pd.DataFrame(np.tile(VALUES, (10, 1)), columns=["S1", "S2", "S3", "S4"])
    wide.insert(0, "id", range(30))
    assert_right(
        analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE), "sample", EFFECTS * 10
    )


def test_dask_frame_keeps_its_names(matrix, sheet):
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(matrix, npartitions=3, sort=False)
    result = discover(lazy, sheet[::-1], compare=("group", "KO", "WT"))
    assert ids_of(result) == matrix.index.tolist()
    expected = matrix.filter(like="KO").mean(axis=1) - matrix.filter(like="WT").mean(axis=1)
    assert_allclose(result.table["estimate"], expected)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("dtype", [float, int])
def test_mask_inside_dask(matrix, sheet, declared, dtype):
    da = pytest.importorskip("dask.array")
    values = (10 * matrix.to_numpy()).astype(dtype)
    values[25, 7] = -999
    lazy = da.ma.masked_equal(da.from_array(values, chunks=(10, 5)), -999)
    if not declared:
        lazy = lazy.map_blocks(lambda block: block, meta=np.empty((0, 0), dtype))
    result = discover(lazy, sheet, compare=("group", "KO", "WT"))
    row = result.table.iloc[25]
    assert row["df"] == 9
    assert_allclose(row["estimate"], values[25, [6, 8, 9, 10, 11]].mean() - values[25, :6].mean())


@pytest.mark.parametrize(
    ("title", "numbers"),
    [
        ("", [0, 2, 3]),
        ("", [17, 950, 20_004]),
        ("Unnamed: 0", [5, 1, 2]),
        ("index", [0, 1, 2]),
        ("X", [9, 40, 2]),
        ("...1", [1, 3, 4]),
    ],
)
@pytest.mark.parametrize("ids", ["gene_id", "locus"])
def test_stale_row_numbers_are_not_ids(analyse, title, numbers, ids):
    wide = WIDE.rename(columns={"gene": ids})
    wide.insert(0, title, numbers)
    assert ids_of(analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE)) == GENES
    estimates = wide.iloc[:, :2].assign(estimate=1.5, std_error=0.5, df=3)
    assert ids_of(analyse(estimates)) == GENES


@pytest.mark.parametrize(
    ("numbers", "other"), [([7157, 672, 1956], "symbol"), ([7157, 672, 100_287_102], "gene_name")]
)
def test_unnamed_numeric_ids_stay_ids(analyse, numbers, other):
    wide = WIDE.rename(columns={"gene": other})
    wide.insert(0, "", numbers)
    result = analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE)
    assert list(map(int, ids_of(result))) == numbers


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ("logFC AveExpr t P.Value adj.P.Val B", "limma fit.*select --p-values P.Value`"),
        ("scores logfoldchanges pvals pvals_adj", "select --p-values pvals`"),
        ("p_val avg_log2FC pct.1 pct.2 p_val_adj", "select --p-values p_val`"),
        ("logFC logCPM F PValue FDR", "select --p-values PValue`"),
        ("baseMean log2FoldChange lfcSE stat pvalue padj", "--std-error"),
        ("-Log(P-value) Difference", "no standard errors"),
        ("KO_vs_WT_pvalue_raw KO_vs_WT_ratio", "no standard errors"),
        ("BETA P", "select --p-values P`"),
        ("coef z", "no standard errors"),
        ("lift lift_se", "--std-error"),
    ],
)
def test_results_are_not_replicates(analyse, columns, advice):
    values = np.random.default_rng(0).random((30, len(columns.split())))
    with pytest.raises(ValueError, match=f"look like results, not replicates.*{advice}"):
        analyse(pd.DataFrame(values, columns=columns.split()))


@pytest.mark.parametrize(
    "columns", ["x y z", "p q r s t", "log2FC_rep1 log2FC_rep2", "Forward Reverse", "pep1 pep2"]
)
def test_replicates_are_not_results(analyse, columns):
    values = np.random.default_rng(0).normal(size=(30, len(columns.split())))
    frame = pd.DataFrame(values, columns=columns.split())
    assert_allclose(analyse(frame.assign(mean=values.mean(axis=1))).study.values, values)


@pytest.mark.parametrize(
    "name", ["psm_count", "peptide_count", "# PSMs", "Razor + unique peptides", "N.Sequences"]
)
def test_counts_of_evidence_are_annotation(analyse, name):
    # Among whole numbers of their own size, only the name gives them away.
    wide = pd.DataFrame([[1, -2, 3, 0], [2, 1, -1, 4], [0, 3, 1, -2]], columns=list("1234"))
    wide = wide.assign(gene=GENES, **{name: [2, 1, 3]})
    for result in (analyse(wide), analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE)):
        assert_array_equal(result.study.values, wide.iloc[:, :4])
        assert annotation(result)[name].astype(int).tolist() == [2, 1, 3]


def test_a_column_for_the_trend_is_numeric_annotation(analyse):
    wide = WIDE.assign(depth=[2.5, np.nan, 1.25])
    wide.insert(0, "hits", [12, 7, 30])
    trend = {"trend_by": ["Depth", "hits"]}
    estimates = wide[["hits", "gene", "depth"]].assign(estimate=1.5, std_error=0.5, df=3)
    for result in (
        analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE, **trend),
        analyse(wide.assign(**dict(zip("1234", VALUES.T - 6, strict=True))), **trend),
        analyse(estimates, **trend),
    ):
        pd.testing.assert_frame_equal(
            annotation(result), wide[["hits", "depth"]], check_column_type=False
        )
        assert ids_of(result) == GENES
    with pytest.raises(ValueError, match="is a sample, and not"):
        analyse(wide, sheet_of({"sample": NAMES}), compare=COMPARE, trend_by="2")
