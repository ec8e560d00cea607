import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound import bh, combine, discover, select
from tests.simulation import replicates

SHEET = pd.DataFrame(
    {
        "sample": list("abcdefghijkl"),
        "group": np.repeat(["u", "v", "w"], 4),
        "batch": list("pppqppqqpqqq"),
        "age": np.random.default_rng(0).normal(50, 9, 12).round(),
    }
)
COMPARE, BOTH = ("group", "v", "u"), [("group", "v", "u"), ("group", "w", "u")]
ADJUSTED = {"compare": COMPARE, "design": "~ group + batch + age"}


def study(seed=0):
    values = replicates(n_rows=300, n=12, n_real=0, seed=seed) / 4 + 8
    values[:30, 4:8] += 3 * np.resize([1, -1], (30, 1))
    values += np.outer(np.random.default_rng(1).normal(0, 0.1, 300), SHEET.batch == "q")
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).rename(index="g{}".format)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (2 ** study(), {"log2": True, "normalize": "median"}),
        (study().mask(np.eye(300, 12, dtype=bool)), {"normalize": "quantile"}),
        ((2 ** study()).round(), {"counts": True}),
    ],
)
def test_refitting_the_values_gives_the_same_estimates(tmp_path, data, options):
    first = discover(data, SHEET, **ADJUSTED, **options, values=tmp_path / "v.csv").table
    assert list(pd.read_csv(tmp_path / "v.csv")) == ["id", *SHEET["sample"]]
    again = discover(tmp_path / "v.csv", SHEET, **ADJUSTED).table
    assert_allclose(again[["estimate", "std_error"]], first[["estimate", "std_error"]])


def test_corrected_values_and_means_agree_with_a_direct_fit(tmp_path):
    data = study()
    table = discover(data, SHEET, **ADJUSTED, corrected=tmp_path / "c.parquet").table
    others = np.c_[SHEET.batch == "q", SHEET.age]
    others -= others.mean(axis=0)
    fitted = np.linalg.lstsq(np.c_[pd.get_dummies(SHEET.group), others], data.T)[0]
    corrected = pd.read_parquet(tmp_path / "c.parquet").set_index("id")
    assert_allclose(corrected, data - (others @ fitted[3:]).T)
    assert_allclose(table[["mean_reference", "mean_tested"]], fitted[:2].T)


def test_the_p_value_is_that_of_the_moderated_t():
    result = discover(study(), SHEET, compare=COMPARE)
    table = result.table
    # One number of df must explain every row.
    df = np.geomspace(9, 1e4, 3000)
    errors = np.abs(
        2 * stats.t.sf(table.statistic.abs().to_numpy()[:, None], df)
        - table[["p_value"]].to_numpy()
    )
    assert errors.max(axis=0).min() < 1e-4
    chosen = select(table, p_values="p_value")
    assert_array_equal(chosen.table.discovery, bh(table.p_value))
    assert chosen.guarantee.kind == "approximate"
    assert select(table[["id", "p_value"]], p_values="p_value").guarantee.kind == "exact"


def test_a_workbook_has_a_sheet_for_each_comparison_and_is_read_back(tmp_path):
    names = ["=v/u: [a very long name that Excel would refuse]", "RESULTS"]
    asked = pd.DataFrame(BOTH, columns=["column", "tested", "reference"]).assign(name=names)
    data = study().rename(index={"g0": "=1+1"})
    sets = {"=SUM(A1)": data.index[:20]}
    result = discover(data, SHEET, comparisons=asked, sets=sets, output=tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert len({name.lower() for name in book.sheetnames}) == 6
    assert all(len(name) <= 31 and not set(name) & set("[]:/") for name in book.sheetnames)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    whole, first, _, _, _, columns = pd.read_excel(tmp_path / "r.xlsx", None).values()
    assert first["id"].tolist() == result.comparisons[names[0]].strongest(300)["id"].tolist()
    assert columns.query("sheet == 'results'")["column"].tolist() == list(whole)
    assert not columns.meaning.str.contains("your own").any()
    for function in (select, lambda table: combine(table, result.table.copy())):
        found, expected = (function(each).table for each in (tmp_path / "r.xlsx", result.table))
        assert_array_equal(found.discovery, expected.discovery)


def test_a_file_of_comparisons_asks_what_the_options_would(tmp_path):
    (tmp_path / "c.csv").write_text(
        "name,contrast,column,tested,reference\nmiddle,,group,v,u\nends,v - (u + w) / 2,,,\n"
    )
    result = discover(
        study(), SHEET, design="~ group", comparisons=tmp_path / "c.csv", ignore="batch"
    )
    assert list(result.comparisons) == ["middle", "ends"]
    means = study().T.groupby(SHEET.group.to_numpy()).mean().T
    for part, expected in zip(
        result.comparisons.values(), ("v - u", "v - (u + w) / 2"), strict=True
    ):
        assert_allclose(part.table.estimate, means.eval(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,contrast\nx,open(NAME).close()\n", "contrast"),
        ("name,contrast\nx,v - u\nx,w - u\n", "'x'"),
        ("column,tested,reference\ngroup,v,\n", "Row 1"),
        ("column,tested,reference\ngroup,v,u\ngroup,v,u\n", "repeats"),
        ("column,tested,reference\nopen(NAME),v,u\n", "column"),
        ("first,second\nv,u\n", "It needs 'name' and 'contrast'"),
    ],
)
def test_a_bad_file_of_comparisons_is_refused_and_never_run(tmp_path, text, message):
    path = tmp_path / "c.csv"
    path.write_text(text.replace("NAME", f"*['{tmp_path / 'ran'}'] + ['w']"))
    with pytest.raises(ValueError, match=message):
        discover(study(), SHEET, design="~ group", comparisons=path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("output", ["values", "corrected", "sets_output"])
def test_new_outputs_are_written_with_the_others_or_not_at_all(tmp_path, output):
    names = tmp_path / "names.csv"
    names.write_text("id,symbol\ng0,A\n")
    options = {"compare": COMPARE, "annotation": names, "sets": {"s": study().index[:20]}}
    for path, message in ((names, "would overwrite"), ("r.csv", "Two outputs"), ("no/x.csv", "no")):
        with pytest.raises((ValueError, OSError), match=message):
            discover(
                study(), SHEET, **options, output=tmp_path / "r.csv", **{output: tmp_path / path}
            )
    assert list(tmp_path.iterdir()) == [names]
    assert names.read_text() == "id,symbol\ng0,A\n"
