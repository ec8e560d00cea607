import datetime
import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcompound.exceptions import AssumptionWarning
from skcompound.files import content, limits
from skcompound.files.tables import read_table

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
        for gap in ("NA", "n/a", "NaN", "#N/A", "null", ".", "-", "Filtered", "nUlL ")
    },
}


@pytest.fixture
def read(tmp_path):
    def read(text, numbers=("a", "b"), texts=()):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(path, number_columns=numbers, text_columns=texts)

    return read


def assert_expected(frame):
    assert frame.columns.tolist() == list(EXPECTED)
    for name, values in EXPECTED.items():
        assert_array_equal(frame[name].tolist(), values)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(read, form):
    assert_expected(read(FORMS[form], texts=["id"]))


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        (CLEAN.replace("b\n", "b\n,mg,mg\n"), "units"),
        (CLEAN.replace("b\n", "b\n,-,-\n"), "units"),
        (CLEAN + "Total,1242.751,10\n", "totals"),
        (CLEAN + "\nExported by the core facility\n", "notes"),
    ],
)
def test_lines_that_are_not_data(read, text, finding):
    with pytest.warns(AssumptionWarning, match=finding):
        assert_expected(read(text))


def test_a_row_may_be_named_total(read):
    assert read(CLEAN + "total,3,3\n")["id"].iloc[-1] == "total"


def test_other_columns_stay_as_typed(read):
    frame = read('a,code,text\n1,1.10,"x, ""y""\nz"\n2,007,5" UTR\n3,1e5,\n', ["a"])
    assert frame["code"].tolist() == ["1.10", "007", "1e5"]
    assert frame["text"].tolist() == ['x, "y"\nz', '5" UTR', ""]


@pytest.mark.parametrize("text", ["e value\n1.5\nNA\n20\n", 'e value\n1,5\n""\n20\n'])
def test_one_column(read, text):
    assert_array_equal(read(text, ["e value"])["e value"], [1.5, np.nan, 20])


def test_marks_that_read_both_ways(read):
    assert read("id;a\nx;1,234\ny;7,500\n", ["a"])["a"].tolist() == [1.234, 7.5]
    assert read("id\ta\n" + "x\t1,234\ny\t56\n" * 100, ["a"])["a"][:2].tolist() == [1234, 56]
    with pytest.warns(AssumptionWarning, match="decimal mark"):
        assert read("id\ta\n" + "x\t1,234\n" * 100, ["a"])["a"][0] == 1.234


def test_oddities_far_below_the_head(read):
    frame = read("id;a;b\n" + "x;1;2\n" * 2000 + "y;1,5;n.a.\n")
    assert_array_equal(frame.iloc[-1, 1:].tolist(), [1.5, np.nan])


def test_another_script_is_not_misread_silently(read):
    with pytest.warns(AssumptionWarning, match="save it as UTF-8"):
        read(CLEAN.replace("Gène", "белок").encode("cp1251"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("id,a,b\n", "no rows"),
        (CLEAN.replace("a,b", "aa,b"), "no column 'a'.*Closest: 'aa'"),
        ("a,b,a\n1,2,3\n", "2 columns"),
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
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_absent_file(tmp_path):
    (tmp_path / "data.csv").touch()
    with pytest.raises(ValueError, match=r"Closest: 'data\.csv'"):
        read_table(tmp_path / "date.csv")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("limit", ["BYTES", "LINE_BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 2)
    with pytest.raises(ValueError, match="too large"):
        read(CLEAN)


def test_gzip_is_refused_from_its_first_block(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    monkeypatch.setattr(content, "_BLOCK", 10**5)
    digits = np.random.default_rng(0).integers(48, 50, 2 * 10**6, dtype=np.uint8).tobytes()
    # The size reported is the forecast, not the limit that unpacking would have reached.
    with pytest.raises(ValueError, match=r"about 1,[4-9]\d\d,\d+ bytes of text"):
        read(gzip.compress(digits, 1))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    rows = [["Title"], [], ["id", "a", "b"], [1005, 1.5, -2], ["NA", "1234.25"]]
    for row in [*rows, ["1-Mar", 0.001, 4], ["Gène", 7, 8]]:
        sheet.append([None, *row])
    sheet["B4"].number_format = "00000"
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_expected(read_table(path, number_columns=["a", "b"]))

    sheet["B6"] = datetime.datetime(2024, 3, 1)
    book.save(path)
    with pytest.warns(AssumptionWarning, match="'2024-03-01'.*MARCH1"):
        read_table(path)
    sheet["B6"] = "1-Mar"
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.warns(AssumptionWarning, match="'data' was read"):
        read_table(path)
    sheet["C4"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match="formulas without stored results"):
        read_table(path)


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    pd.DataFrame(EXPECTED).set_index("id").to_parquet(path)
    assert_expected(read_table(path, number_columns=["a", "b"]))
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read_table(path)
