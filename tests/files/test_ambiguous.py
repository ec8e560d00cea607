"""A file is read if it can be read in only one way, and is otherwise refused with the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import discover, select

NAMES = ["a1", "a2", "a3", "b1", "b2", "b3"]
IDS = pd.Index([f"g{at}" for at in range(30)], name="id")
MATRIX = pd.DataFrame(np.random.default_rng(0).normal(8, 1, (30, 6)).round(4), IDS, NAMES)
SHEET = pd.DataFrame({"sample": NAMES, "group": list("aaabbb")})
EFFECTS = MATRIX[NAMES[3:]].mean(axis=1) - MATRIX[NAMES[:3]].mean(axis=1)
COMPARE = {"compare": ("group", "b", "a")}


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "table.txt").write_text(text)
        return tmp_path / "table.txt"

    return save


@pytest.mark.parametrize("title", ["", "X", "...1", "index", "Unnamed: 0", "No.", "#"])
@pytest.mark.parametrize("names", ["sample", "mouse"])
def test_row_numbers_do_not_displace_the_sheets_names(save, title, names):
    sheet = SHEET.rename(columns={"sample": names}).set_axis(range(1, 7))
    numbered = MATRIX.set_axis(list("456123"), axis=1)
    with pytest.raises(ValueError, match=f"may just number the rows, and not the column '{names}'"):
        discover(numbered, save(sheet.to_csv(index_label=title)), **COMPARE)


def test_row_numbers_do_not_displace_the_matrixs_names(save):
    in_rows = MATRIX.T.reset_index(names="sample").set_axis(range(1, 7))
    with pytest.raises(ValueError, match="may just number the rows"):
        discover(save(in_rows.to_csv()), SHEET.assign(sample=list("456123")), **COMPARE)


def test_numbers_that_can_only_be_names(save):
    sheet = save(SHEET[["group"]].set_axis([4, 5, 6, 1, 2, 3]).to_csv())
    result = discover(MATRIX.set_axis(list("456123"), axis=1), sheet, **COMPARE)
    assert_allclose(result.table["estimate"], EFFECTS)
    kept = [0, 2, 3, 5, 8, 9]
    result = discover(MATRIX.T.set_axis(kept), SHEET.set_axis(kept), **COMPARE)
    assert_allclose(result.table["estimate"], EFFECTS)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("matrix", "options"),
    [(MATRIX, {"contrast": "b - a"}), (MATRIX.add_prefix("Intensity "), {"contrast": "b - a"}),
     (MATRIX.T, COMPARE)],
)  # fmt: skip
def test_one_workbook_for_a_whole_study(tmp_path, matrix, options, order):
    about = pd.DataFrame({"value": ["Kim", "liver"]}, pd.Index(["owner", "tissue"], name="key"))
    frames = [about, matrix, SHEET.set_index("sample")]
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        for at, frame in enumerate(frames[::order]):
            frame.to_excel(book, sheet_name=f"Sheet{at}")
    assert_allclose(discover(path, path, **options).table["estimate"], EFFECTS)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "top",
    [
        "# Exported: 2019-11-12\n# Source: Redidu\ngene,symbol,about\n",
        "Exported on Monday\nMade by Redidu\ngene,symbol,about\n",
        "#id,symbol,about\n",
        "# gene,symbol,about\n",
        "```csv\n#id,symbol,about\n",
        "# Made by Redidu\n#probe set,symbol,about\n",
        "# made by x, y, z\nlocus,symbol,about\n",
        "#Exported,2019-11-12,Redidu\nlocus,symbol,about\n",
    ],
)
def test_the_header_of_a_table_of_words(save, top, separator):
    text = top + "".join(f"g{at},Sym{at},protein number {at}\n" for at in range(30))
    table = discover(MATRIX, SHEET, **COMPARE, annotation=save(text.replace(",", separator))).table
    assert table["symbol"].tolist() == [f"Sym{at}" for at in range(30)]
    assert table["about"].iloc[-1] == "protein number 29"


@pytest.mark.parametrize("top", ["", "# My two contrasts\n", "Made on Monday\n\n", "```csv\n"])
@pytest.mark.parametrize("lines", ["b - a\na - b", "b -a\na -b", "b-a\n2 * (a - b) / 2"])
def test_one_column_of_contrasts(save, top, lines):
    table = discover(MATRIX, SHEET, comparisons=save(f"{top}contrast\n{lines}\n")).table
    assert_allclose(table["estimate"], [*EFFECTS, *-EFFECTS])


def test_one_column_as_r_writes_it(save):
    sheet = save("group\n" + SHEET.to_csv(sep=" ", header=False, index=False))
    assert_allclose(discover(MATRIX, sheet, **COMPARE).table["estimate"], EFFECTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("6 2 1\n# a b\na a a b b b\n", r"\(CLS\).*Give a sample sheet"),
        ("6\t2\t1\t\r\n#a\tb\r\n0\t0\t0\t1\t1\t1\r\n", r"\(CLS\)"),
        ("#numeric\n#dose\n0 0 0 1 1 1\n", r"\(CLS\)"),
        ('contrasts:\n  - id: x\n    comparison: ["group", "a", "b"]\n', "YAML.*'tested'"),
        ("---\n# Mine\n- id: x\n  formula: ~ group", "YAML"),
        ("b_vs_a:\n  column: group\n  tested: b\n", "YAML"),
        ('[\n  {"id": "x"}\n]\n', "JSON"),
    ],
)
def test_formats_that_are_not_read_are_named(save, text, cause):
    for options in (
        {"samples": save(text), **COMPARE},
        {"samples": SHEET, "comparisons": save(text)},
    ):
        with pytest.raises(ValueError, match=cause):
            discover(MATRIX, **options)


@pytest.mark.parametrize(("separator", "mark"), ["\t,", " ,", ";."])
def test_marks_that_may_separate_thousands(save, separator, mark):
    text = MATRIX.to_csv(sep=separator, decimal=mark, float_format="%.3f")
    with pytest.raises(ValueError, match="could separate decimals or thousands"):
        discover(save(text), SHEET, **COMPARE)
    text = MATRIX.to_csv(sep=separator, decimal=mark)
    assert_allclose(discover(save(text), SHEET, **COMPARE).table["estimate"], EFFECTS)


def test_export_details_are_not_yaml(save):
    path = save("Export:\n  date: Monday\n  - by: Kim\n" + MATRIX.to_csv())
    assert_allclose(discover(path, SHEET, **COMPARE).table["estimate"], EFFECTS)


@pytest.mark.parametrize("letter", "\ufffe\uffff")
def test_a_workbook_holds_only_what_xml_allows(tmp_path, letter):
    comparisons = pd.DataFrame({"name": [f"x{letter}", "y"], "contrast": ["b - a", "a - b"]})
    path = tmp_path / "out.xlsx"
    discover(MATRIX.assign(about=f"a{letter}b"), SHEET, comparisons=comparisons, output=path)
    assert select(path).table["about"].tolist() == ["a\ufffdb"] * 60
