import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from skcompound import AssumptionWarning, discover, select
from skcompound.io.side_tables import read_sets
from tests.inputs.reading import annotation, read_matrix, read_study, read_table, told

CLEAN = "id,a,b\n01005,1.5,-2\nNA,1234.25,\n1-Mar,0.001,4\nGène,7,8\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "id": ["01005", "NA", "1-Mar", "Gène"],
    "a": [1.5, 1234.25, 0.001, 7],
    "b": [-2, np.nan, 4, 8],
}
FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "minus sign": CLEAN.replace("-2", "\u22122"),
    "brackets": CLEAN.replace("-2", "(2)"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Results, final\n\nExported,2024\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "comments": "# made by x, y, z\n" + CLEAN + "# end\n",
    "sep line": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("NA,", "\n  \n,,\nNA,") + ",,\n\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("id,a,b", "ID,A,B"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("b,\n", "b\n"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        f"missing as {gap}": CLEAN.replace(",\n", f",{gap}\n")
        for gap in ("NA", "n/a", "NaN", "#N/A", "null", ".", "-", "Filtered", "nUlL ", "-nan(ind)")
    },
}


@pytest.fixture
def save(tmp_path):
    def save(text):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


def as_matrix(path):
    return read_matrix(path, ["a", "b"]).reset_index().rename(columns=str.lower)


def as_estimates(path):
    result = discover(path, estimate="b", std_error="a", df=4)
    assert annotation(result).empty
    return result.table[["id", "std_error", "estimate"]].set_axis(["id", "a", "b"], axis=1)


@pytest.fixture(params=[as_matrix, as_estimates])
def read(request):
    return request.param


def assert_expected(frame):
    assert frame.columns.tolist() == list(EXPECTED)
    for name, values in EXPECTED.items():
        assert_array_equal(frame[name].tolist(), values)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(read, save, form):
    assert_expected(read(save(FORMS[form])))


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        (CLEAN.replace("b\n", "b\n,mg,mg\n"), "units"),
        (CLEAN.replace("b\n", "b\n,-,-\n"), "units"),
        (CLEAN + "\nExported by the core facility\n", "notes"),
    ],
)
def test_lines_that_are_not_data(read, save, text, finding):
    assert_expected(read(save(text)))
    assert finding in told(read_study(save(text), ["a", "b"]))


def test_a_file_without_a_description_gets_a_warning(save):
    with pytest.warns(AssumptionWarning, match="holds notes"):
        assert len(read_table(save(CLEAN + "Exported by the core facility"), "a")) == 4


def test_other_columns_stay_as_typed(save):
    frame = read_table(save('a,code,text\n1,1.10,"x, ""y""\nz"\n2,007,5" UTR\n3,1e5,\n'), "a")
    assert frame["code"].tolist() == ["1.10", "007", "1e5"]
    assert frame["text"].tolist() == ['x, "y"\nz', '5" UTR', ""]


@pytest.mark.parametrize("text", ["e value\n1.5\nNA\n20\n", 'e value\n1,5\n""\n20\n'])
def test_one_column(save, text):
    assert_array_equal(read_table(save(text), "e value")["e value"], [1.5, np.nan, 20])


def test_marks_that_read_both_ways(save):
    assert read_table(save("id;a\nx;1,234\ny;7,500\n"), "a")["a"].tolist() == [1.234, 7.5]
    assert read_table(save("id\ta\n" + "x\t1,234\ny\t56\n" * 100), "a")["a"][:2].tolist() == [
        1234,
        56,
    ]
    with pytest.raises(ValueError, match=r"'1,234'.*ambiguous"):
        read_table(save("id\ta\n" + "x\t1,234\n" * 100), "a")


def test_oddities_far_below_the_head(save):
    frame = as_matrix(
        save("id;a;b\n" + "".join(f"x{at};1;2\n" for at in range(2000)) + "y;1,5;n.a.\n")
    )
    assert_array_equal(frame.iloc[-1, 1:].tolist(), [1.5, np.nan])


def test_another_script_is_not_misread_silently(read, save):
    with pytest.raises(ValueError, match="CSV in UTF-8"):
        read(save(CLEAN.replace("Gène", "белок").encode("cp1251")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("id,a,b\n", "no rows"),
        (CLEAN + "ENSG00", "Line 6.*file is complete"),
        (CLEAN.replace("1.5,-2", "<LOD,<LOD"), "'<LOD' in column"),
        (CLEAN.replace("0.001", "<0.01"), r"Row 3 \('1-Mar'\).*'<0.01' in column 'a'"),
        (CLEAN.replace("0.001", '"0,1"'), "decimal point"),
        (CLEAN.replace("0.001", "10²"), "not a number"),
        ("id,a,b\nx,true,1\ny,false,2\n", "'true' in column 'a'"),
        ('id,a,b\nx,"1,234",5\ny,12,6\n', "ambiguous"),
        ("id;a;b\nx;1.234;5\ny;12;6\n", "ambiguous"),
        ("id,a,b\nx,1,5,2\ny,3,5,4\n", "4 fields"),
        (CLEAN.replace("0.001,4", "0.001"), "Line 4.*2 fields"),
        (CLEAN.replace("0.001,4", "0,001,4"), "Line 4.*4 fields"),
        (CLEAN.replace("NA", '"NA').replace("Gène", 'Gène"'), "quotation mark"),
        (CLEAN.replace("NA", '"NA'), "quotation mark"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "incomplete gzip"),
        (b"\xd0\xcf\x11\xe0 and so on", "xlsx"),
        (b"PK\x03\x04 and so on", "not a sound xlsx"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals_name_the_cause(read, save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(save(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("a,b", "aa,b"), "no column 'a'.*Closest: 'aa'"),
        ("a,b,a\n1,2,3\n", "2 columns"),
    ],
)
def test_a_named_column_must_be_there_once(save, text, cause):
    for read in (as_estimates, lambda path: read_table(path, "a")):
        with pytest.raises(ValueError, match=cause):
            read(save(text))


def test_a_title_is_no_set(save):
    (only,) = read_sets(save("Pathways\t\t\t\nfirst\tabout\tx\ty\n"))
    assert (only.name, only.members) == ("first", {"x", "y"})


def test_absent_file(tmp_path):
    (tmp_path / "data.csv").touch()
    with pytest.raises(ValueError, match=r"Closest: 'data\.csv'"):
        discover(tmp_path / "date.csv")
    with pytest.raises(ValueError, match="is a folder"):
        select(tmp_path)


def test_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    rows = [["Title"], [], ["id", "a", "b"], [1005, 1.5, -2], ["NA", "1234.25"]]
    for row in [*rows, ["1-Mar", 0.001, 4], ["Gène", 7, 8]]:
        sheet.append([None, *row])
    sheet["B4"].number_format = "00000"
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_expected(read(path))

    sheet["B6"] = datetime.datetime(2024, 3, 1)
    book.save(path)
    assert "dates among its names: '2024-03-01'" in told(read_study(path, ["a", "b"]))
    sheet["B6"] = "1-Mar"
    copy = book.copy_worksheet(sheet)
    book.save(path)
    assert_expected(read(path))
    copy["C4"] = 2.5
    book.save(path)
    with pytest.raises(ValueError, match=r"several worksheets.*'data', 'data Copy'"):
        read(path)
    copy.sheet_state = "hidden"
    book.save(path)
    assert_expected(read(path))
    sheet["C4"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match="formulas without stored results"):
        read(path)


def test_parquet(read, tmp_path):
    pd.DataFrame(EXPECTED).set_index("id").to_parquet(tmp_path / "table.parquet")
    assert_expected(read(tmp_path / "table.parquet"))


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize("as_index", [False, True])
def test_parquet_with_bytes_and_a_categorical_header(read, tmp_path, kind, as_index):
    frame = pd.DataFrame(EXPECTED)
    frame["id"] = frame["id"].str.encode("utf-8").astype(kind)
    frame = frame.set_index("id") if as_index else frame
    frame.set_axis(pd.CategoricalIndex(frame.columns), axis=1).to_parquet(tmp_path / "m")
    assert_expected(read(tmp_path / "m"))


def test_parquet_columns_of_every_type(tmp_path):
    frame = pd.DataFrame(
        {
            "a": pd.array([1, None], "Int64"),
            "a.b": np.float32([0.5, np.nan]),
            "entrez": pd.array([2**53 + 1, None], "Int64"),
            "flag": pd.array([True, None], "boolean"),
            "kind": pd.Categorical([" x", None]),
        },
        pd.MultiIndex.from_tuples([("g", 1), ("h", 2)], names=["gene", None]),
    )
    frame.to_parquet(path := tmp_path / "m", row_group_size=1)
    assert_array_equal(read_table(path, "a.b")["a.b"], [0.5, np.nan])
    back = read_table(path, "a")
    assert_array_equal(back["a"], [1, np.nan])
    assert back.drop(columns=["a", "a.b"]).to_dict("list") == {
        "gene": ["g", "h"],
        "": ["1", "2"],
        "entrez": [str(2**53 + 1), ""],
        "flag": ["true", ""],
        "kind": ["x", ""],
    }
    frame.set_axis(pd.RangeIndex(5, 7, name="n")).to_parquet(path)
    assert read_table(path, "a")["n"].tolist() == ["5", "6"]
    parquet.write_table(pa.table([[1], [2], [3]], ["x", "y", "x"]), path)
    with pytest.raises(ValueError, match="several columns named 'x'"):
        read_table(path, "y")
