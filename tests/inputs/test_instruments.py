"""Tables as instruments write them: which columns are tested, and which describe the rows."""

import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import AssumptionWarning, discover
from tests.inputs.reading import annotation, ids_of, noted, read_table

NAMES = ["F1", "F2", "F10", "F11", "F5", "F6"]
SHEET = pd.DataFrame({"sample": NAMES, "group": list("aaaabb")})
COMPARE = ("group", "b", "a")
VALUES = np.random.default_rng(0).normal(8, 1, (20, 6)).round(4)
IDS = [f"P{row}" for row in range(20)]
LONG = {"long": ("sample", "id", "value"), "compare": COMPARE}


def table(pattern="{0}", *others, **annotation):
    """The values under one pattern of names, after other numbers under other patterns."""
    columns = annotation or {"id": IDS}
    for shift, each in [*enumerate(others, 1), (0, pattern)]:
        for at, (name, group) in enumerate(SHEET.to_numpy()):
            columns[each.format(name, group, at)] = VALUES[:, at] + shift
    return pd.DataFrame(columns)


def lines():
    return table().melt("id", var_name="sample").merge(SHEET)


@pytest.mark.parametrize(
    "patterns",
    [
        ("{0}.AVG_Beta", "{0}.Intensity", "{0}.Signal_A", "{0}.Detection Pval"),
        ("Ratio H/L normalized {0}", "Ratio H/L {0}", "Intensity {0}", "Intensity L {0}"),
        ("Abundances (Normalized): {0}: Sample, {1}", "Abundance: {0}: Sample, {1}"),
        ("Area {0}, {1}",),
        ("{0}_S{2}",),
    ],
)
def test_the_set_of_a_known_format(analyse, patterns):
    assert_allclose(analyse(table(*patterns), SHEET, compare=COMPARE).study.values, VALUES)


@pytest.mark.parametrize(
    "patterns",
    [
        ("{0}.Intensity", "{0}.M_value"),
        ("{0} Intensity", "{0} Normalized Intensity"),
        ("Intensity {0}", "Intensity H {0}", "Ratio H/L {0}"),
        ("Ratio H/L normalized {0}", "Ratio M/L normalized {0}", "Intensity {0}"),
    ],
)
def test_other_sets_are_all_listed(analyse, patterns):
    with pytest.raises(ValueError, match="several sets") as error:
        analyse(table(*patterns), SHEET, compare=COMPARE)
    assert all(repr(each.format("NAME")) in str(error.value) for each in patterns)


def test_a_file_with_several_channels_is_not_one_sample(analyse):
    with pytest.raises(ValueError, match=r"'F1' is inside more than one name.*F1: 126"):
        analyse(table("Abundance: {0}: 126, {1}", "Abundance: {0}: 127, {1}"), SHEET, test="group")


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_an_empty_set_is_named_and_never_advised(analyse, nothing):
    data = table("{0} Intensity", "{0} Unique Intensity", "{0} MaxLFQ Intensity")
    data[data.filter(regex="LFQ|Unique").columns] = nothing
    cause = "'NAME MaxLFQ Intensity' are empty.*also fit 'NAME Intensity'. .*'F1 Intensity'"
    with pytest.raises(ValueError, match=cause):
        analyse(data, SHEET, compare=COMPARE)


def test_numbers_that_describe_peaks(analyse):
    numbers = dict.fromkeys(("Average Mz", "Total score"), VALUES[:, 0] * 9)
    data = table(
        **{"Alignment ID": range(20), **numbers, "Metabolite name": ["Unknown", "Urea"] * 10}
    )
    result = analyse(data.assign(rtmed=1.5, Blank=VALUES[:, 1]), SHEET, compare=COMPARE)
    assert list(map(int, ids_of(result))) == list(range(20))
    assert list(annotation(result)) == ["Average Mz", "Total score", "Metabolite name", "rtmed"]
    assert "not in the sample sheet (1): 'Blank'" in " ".join(result.description)


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("Contaminant", "+", "-"), ("Reverse", "+", "-"), ("Decoy", "Y", "N"), ("Reverse", "x", "")],
)
def test_marks(analyse, name, yes, no):
    result = analyse(table().assign(**{name: [yes] * 3 + [no] * 17}), SHEET, compare=COMPARE)
    assert list(noted(result).values()) == [[0, 1, 2]]


def test_maxquants_sites_are_tested_by_their_totals(analyse):
    data = table("Intensity {0}", "Intensity {0}___1", "Intensity {0}___2", "Localization prob {0}")
    assert_allclose(analyse(data, SHEET, compare=COMPARE).study.values, VALUES)


def test_marks_that_are_not_understood(analyse):
    with pytest.raises(ValueError, match=r"'Contaminant' was not understood.*'ja', 'nein'"):
        analyse(table().assign(Contaminant=["ja"] + ["nein"] * 19), SHEET, compare=COMPARE)


@pytest.mark.parametrize("values", [VALUES, np.round(VALUES * 3).astype(int) - 24])
def test_one_table_as_matrix_and_sheet(analyse, values):
    both = SHEET.assign(Age=range(30, 36), pH=VALUES[0]).join(pd.DataFrame(values.T, columns=IDS))
    result = analyse(both, both, compare=COMPARE, adjust="ph")
    assert ids_of(result) == IDS
    assert_allclose(result.study.values, values)


@pytest.mark.parametrize("sheet", [SHEET, None])
def test_a_sample_spelled_in_two_ways(analyse, sheet):
    data = lines()
    data.loc[5:9, "sample"] = "f1"
    with pytest.raises(ValueError, match=r"'F1', 'f1'.*Spell them alike"):
        analyse(data, sheet, **LONG)


def test_samples_that_differ_only_in_case(analyse):
    assert_allclose(analyse(lines().replace("F2", "f1"), **LONG).study.values, VALUES)


def test_an_id_spelled_in_two_ways(analyse):
    data = lines()
    data.loc[0, "id"] = "p0"
    with pytest.raises(ValueError, match=r"'p0', 'P0'.*Spell them alike"):
        analyse(data, **LONG)


def test_repeated_controls_outside_the_sheet(analyse):
    control = lines()[:20].assign(sample="control")
    result = analyse(pd.concat([control, lines(), control]), SHEET, **LONG)
    assert_allclose(result.study.values, VALUES)
    assert "not in the sample sheet (1): 'control'" in " ".join(result.description)


@pytest.mark.parametrize(
    ("samples", "ids", "cause"),
    [(1, 2, "name the samples"), (2, 1, "name the rows"), (2, 3, "limit is 100 for each line")],
)
def test_a_long_table_that_would_be_nearly_empty(samples, ids, cause):
    line = np.arange(9000)
    data = pd.DataFrame({"sample": line // samples, "id": line // ids, "value": 1.0, "group": "a"})
    with pytest.raises(ValueError, match=cause):
        discover(data, **LONG)


def test_both_forms_of_an_accent_are_one_name(analyse):
    def mixed(column):
        forms = np.resize(["NFC", "NFD", "NFD"], len(column))
        return [unicodedata.normalize(*pair) for pair in zip(forms, "\u00e9" + column, strict=True)]

    data = lines().apply(lambda column: column if column.name == "value" else mixed(column))
    options = LONG | {"compare": ("group", "\u00e9b", "e\u0301a")}
    assert_allclose(analyse(data, **options).study.values, VALUES)
    sheet = SHEET.assign(tissue=mixed(pd.Series(["x"] * 6)))
    (result,) = discover(table(), sheet, compare=COMPARE, by="tissue").comparisons.values()
    assert_allclose(result.study.values, VALUES)


@pytest.mark.parametrize(("separator", "inner"), ["\t;", "\t,", "\t ", ",;", ";|"])
@pytest.mark.parametrize("short", [12, 19])
@pytest.mark.parametrize("sheet", [SHEET, None])
@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
def test_trimmed_lines_with_another_separator_in_their_ids(
    tmp_path, separator, inner, short, sheet
):
    ids = [inner.join([name, "Q1", "Q2"]) for name in IDS]
    data = table(id=ids).assign(Reverse="", Note=[""] * short + ["seen"] * (20 - short))
    text = (line.rstrip(separator) for line in data.to_csv(sep=separator, index=False).split("\n"))
    (tmp_path / "m.txt").write_text("\n".join(text))
    result = discover(
        tmp_path / "m.txt", sheet, compare=None if sheet is None else COMPARE, as_is=True
    )
    assert ids_of(result) == ids
    assert_allclose(result.study.values, VALUES)


def test_escapes_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["cell_x0020_type_x000D_", "n"])
    for text in ("a_x000D_", "_x0009_a_x000d__x000A_", "tile_x1024_y"):
        book.active.append([text, "2_x000D_"])
    book.save(tmp_path / "s.xlsx")
    frame = read_table(tmp_path / "s.xlsx", "n")
    assert frame.to_dict("list") == {"cell type": ["a", "a", "tile_x1024_y"], "n": [2] * 3}


def test_an_adat_file_is_named(tmp_path):
    (tmp_path / "a.txt").write_text("!Checksum\t1f\r\n^HEADER\r\n!Version\t1.2\r\n^TABLE_BEGIN\r\n")
    with pytest.raises(ValueError, match=r"SomaScan ADAT file.*Export"):
        discover(tmp_path / "a.txt", SHEET, compare=COMPARE)


def test_layers_of_corrected_counts():
    anndata = pytest.importorskip("anndata")
    counts = np.random.default_rng(0).poisson(30, (6, 20)).astype(float)
    layers = {"counts": 0.9 * counts, "unspliced": counts // 3, "scaled": counts / 99 - 1}
    obs = SHEET.set_index("sample")
    result = discover(
        anndata.AnnData(np.log(counts), obs, layers=layers), test="group", counts=True
    )
    assert_allclose(
        result.study.values, discover(0.9 * counts.T, SHEET, test="group", counts=True).study.values
    )
    layers["soupx"] = layers.pop("counts")
    with pytest.raises(ValueError, match=r"--layer: 'unspliced', 'soupx'. The values in 'scaled'"):
        discover(anndata.AnnData(np.log(counts), obs, layers=layers), test="group", counts=True)


def test_ranked_lists(tmp_path):
    data, path = table(id=["=1+1", '"=2"', "a;b", *IDS[3:]]), tmp_path / "r.rnk"
    discover(data, SHEET, compare=COMPARE, rnk=path)
    names = [line.split("\t")[0] for line in path.read_text().splitlines()]
    assert_array_equal(sorted(names), sorted(["'=1+1", '\'"=2"', "a;b", *IDS[3:]]))
    with pytest.warns(AssumptionWarning, match="An F-test has no direction"):
        discover(data, SHEET.assign(group=list("aabbcc")), test="group", rnk=path)
