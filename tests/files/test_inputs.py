import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import discover, fit_study
from tests.inputs.reading import annotation, assert_compared, ids_of, noted

NAMES = ["01", "02", "NA", "KO-1"]
IDS = ["007", "NA", "1-Mar", "1e5", "x y"]
VALUES = np.random.default_rng(0).normal(0, 1, (5, 4)).round(4)
MATRIX = pd.DataFrame(VALUES, pd.Index(IDS, name="probe"), NAMES)
SHEET = "Sample;Group\nKO-1;b\n01;a\nNA;b\n02;a\n"
COMPARE = {"compare": ("group", "b", "a")}


@pytest.fixture
def save(tmp_path):
    def save(text, name="data.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def sheet(save):
    return save(SHEET, "sheet.csv")


def assert_expected(result):
    assert_array_equal(result.study.values, VALUES)
    assert ids_of(result) == IDS
    assert_compared(result, VALUES, [0, 0, 1, 1])


FORMS = {
    "csv": MATRIX.to_csv(),
    "write.csv": MATRIX.to_csv(index_label="", quoting=2),
    "write.csv with row numbers": MATRIX.reset_index().rename(lambda row: row + 1).to_csv(),
    "write.table": MATRIX.to_csv(sep=" ", index_label=False, quoting=2),
    "write.table with tabs": MATRIX.to_csv(sep="\t", index_label=False),
    "write.csv2": MATRIX.to_csv(sep=";", decimal=",", index_label=""),
    "gct": "#1.2\n5\t4\n" + MATRIX.assign(Description="a, b; c").to_csv(sep="\t"),
    "two header rows": "group,a,a,b,b\n" + MATRIX.to_csv(),
    "ids last": MATRIX.assign(symbol="s", probe=IDS).to_csv(index=False),
    "samples in rows": MATRIX.T.to_csv(index_label="sample"),
    "samples in rows, with a title": "Study 4\n\n" + MATRIX.T.assign(group="x").to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_matrix(save, sheet, form):
    assert_expected(discover(save(FORMS[form]), sheet, **COMPARE))


def test_samples_far_down_the_rows(save, sheet):
    others = pd.DataFrame(0.5, [f"other {i}" for i in range(400)], IDS)
    assert_expected(discover(save(pd.concat([others, MATRIX.T]).to_csv()), sheet, **COMPARE))


def test_one_workbook_for_matrix_and_sheet(tmp_path):
    path = tmp_path / "study.xlsx"
    with pd.ExcelWriter(path) as book:
        sheet = pd.DataFrame({"sample": NAMES, "group": list("aabb")})
        sheet.to_excel(book, sheet_name="samples", index=False)
        MATRIX.to_excel(book, sheet_name="values", startrow=2)
    assert_expected(discover(path, path, **COMPARE))


def test_parquet(tmp_path, sheet):
    MATRIX.to_parquet(tmp_path / "x.parquet")
    assert_expected(discover(tmp_path / "x.parquet", sheet, **COMPARE))


def test_h5ad(tmp_path, sheet):
    anndata = pytest.importorskip("anndata")
    anndata.AnnData(MATRIX.T).write_h5ad(tmp_path / "x.h5ad")
    assert_expected(discover(tmp_path / "x.h5ad", sheet, **COMPARE))


def test_npy(tmp_path):
    np.save(tmp_path / "x.npy", VALUES)
    assert_array_equal(fit_study(str(tmp_path / "x.npy")).values, VALUES)


def test_series_matrix_is_also_its_own_sheet(tmp_path, sheet):
    lines = [
        '!Series_title\t"A study"\n\n',
        "\t".join(["!Sample_geo_accession", *NAMES]) + "\n",
        '!Sample_characteristics_ch1\t"group: a"\t"age: 3"\t"group: b"\t"group: b"\n',
        '!Sample_characteristics_ch1\t"age: 5"\t"group: a"\t""\t""\n',
        "!series_matrix_table_begin\n",
        MATRIX.to_csv(sep="\t", index_label="ID_REF", quoting=2),
        "!series_matrix_table_end\n",
    ]
    path = tmp_path / "GSE1_series_matrix.txt.gz"
    path.write_bytes(gzip.compress("".join(lines).encode()))
    assert_expected(discover(path, sheet, **COMPARE))
    assert_expected(discover(path, path, **COMPARE))
    path.write_text("".join(lines[:-1]))
    with pytest.raises(ValueError, match="incomplete"):
        discover(path, sheet, **COMPARE)


def test_annotation_as_typed_and_unread_samples_named(save, sheet):
    text = MATRIX.assign(Length="0900", other=[1.5, 2, 3, "oops", 5], symbol="SEPT2").to_csv()
    result = discover(save(text), sheet, **COMPARE)
    assert_expected(result)
    assert annotation(result).iloc[0].to_dict() == {"Length": "0900", "symbol": "SEPT2"}
    assert result.description == (
        "Samples are matched by the sheet's column 'Sample'.",
        "Left out, as not in the sample sheet (1): 'other'.",
    )


def test_short_line_is_refused_even_if_the_last_column_is_not_read(save, sheet):
    text = MATRIX.assign(other=1.5).to_csv().replace(f",{VALUES[2, 0]}", "")
    with pytest.raises(ValueError, match="Line 4"):
        discover(save(text), sheet, **COMPARE)


def test_no_name_matches(save, sheet):
    with pytest.raises(ValueError, match=r"not in the matrix.*Closest: 'KO\.1'"):
        discover(
            save(MATRIX.set_axis(["X1", "X2", "NA.", "KO.1"], axis=1).to_csv()), sheet, **COMPARE
        )


@pytest.mark.parametrize("ids", [["01", "02", "03", "04", "05"], ["1", "2", "3", "4", "5"]])
def test_numeric_ids_are_not_a_sample(save, sheet, ids):
    path = save(MATRIX.set_axis(pd.Index(ids, name="code")).to_csv())
    for result in (discover(path), discover(path, sheet, **COMPARE)):
        assert ids_of(result) == ids
        assert_array_equal(result.study.values, VALUES)


def test_replicate_that_starts_with_gaps(save):
    study = fit_study(save("x,y,z\n" + "-1.5,2.5,\n" * 400 + "0.5,1.5,3.5\n"))
    assert study.values.iloc[-1].tolist() == [0.5, 1.5, 3.5]


def test_no_header(save):
    result = discover(save(MATRIX.assign(s="t").to_csv(header=False)))
    assert_array_equal(result.study.values, VALUES)
    assert "has no header" in " ".join(result.description)
    with pytest.raises(ValueError, match="header or a row of data"):
        discover(save("hours,0.5,1.5,2.5\ng1,5.1,-9.2,2.3\ng2,4.4,-4.5,1.6\n"))
    with pytest.raises(ValueError, match="header or a row of data"):
        discover(save("g1,5,9,2\ng2,4,4,1\n"))


def test_estimates(save):
    path = save("Fit of 3 May\nGene;Beta;SE;p\n007;-1,5;0,25;0,10\n")
    result = discover(path, estimate="beta", std_error="se", df="inf")
    assert result.summary.to_numpy().tolist() == [[-1.5, 0.25, np.inf]]
    assert (ids_of(result)[0], annotation(result)["p"][0]) == ("007", "0,10")


@pytest.mark.parametrize(
    ("case", "adjust"), [("bcr_abl", ()), ("bcr_abl_adjusted", ("sex", "age"))]
)
def test_leukemia_designs_match_limma(shared, case, adjust):
    files = shared / "data/leukemia.csv.gz", shared / f"data/comparisons/{case}.csv"
    table = discover(*files, compare=("subtype", "BCR/ABL", "NEG"), adjust=adjust).table[:300]
    reference = pd.read_csv(shared / f"reference/{case}_lmfit.csv")
    assert_allclose(table["estimate"], reference["estimate"], rtol=0, atol=1e-10)
    assert table["id"].tolist() == reference["id"].tolist()
    assert_array_equal(table["df"], reference["df"])


def test_mouse_counts(shared):
    files = shared / "data/mouse_counts.csv.gz", shared / "data/mouse_samples.csv"
    options = {"compare": ("strain", "DBA.2J", "C57BL.6J"), "adjust": "batch"}
    notes = noted(discover(*files, counts=True, **options))
    assert len(notes["barely expressed"]) == 37_991 - 17_514
    assert noted(discover(*files, **options)) == notes


def test_wide_file_with_gaps_below_its_head(save, sheet):
    values = np.random.default_rng(1).normal(size=(310, 600)).round(2)
    values[-1, 7] = np.nan
    wide = pd.DataFrame(values, [*(f"other {i}" for i in range(306)), *NAMES]).add_prefix("g")
    assert_array_equal(
        discover(save(wide.to_csv(na_rep="n/a")), sheet, **COMPARE).study.values, values[-4:].T
    )


def test_samples_named_by_numbers(save):
    sheet = save("sample,group\n4,b\n1,a\n2,a\n3,b\n", "sheet.csv")
    in_rows = save("sample,x,y\n1,1,2\n2,3,4\n3,2,1\n4,4,4\n")
    assert_compared(discover(in_rows, sheet, **COMPARE), [[1, 3, 2, 4], [2, 4, 1, 4]], [0, 0, 1, 1])
    # The absent sample is also a gene's id, which must not turn the matrix on its side.
    with pytest.raises(ValueError, match="Sample '4' is in the sample sheet"):
        discover(save("gene,1,2,3\n1,5,6,7\n2,5,6,8\n3,5,6,9\n4,5,7,7\n"), sheet, **COMPARE)


def test_header_that_may_be_shifted(save, sheet):
    with pytest.raises(ValueError, match="shifted"):
        discover(save(",".join(NAMES) + ",\n100,1.5,2,3,4\n200,4,3,2,1\n"), sheet, **COMPARE)


def test_numeric_ids_beside_whole_numbers(save):
    result = discover(save("code,a,b,c\n7157,1,-2,3\n672,4,5,-6\n"))
    assert result.study.values.to_numpy().tolist() == [[1, -2, 3], [4, 5, -6]]
    assert ids_of(result) == ["7157", "672"]
