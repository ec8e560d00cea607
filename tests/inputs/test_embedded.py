"""Short names in the sheet, and long ones in the matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.inputs.reading import assert_compared

NAMES = ["ctrl_1", "ctrl_10", "ctrl_2", "not_ctrl_1", "trt_1", "trt_1.5"]
SHEET = pd.DataFrame({"sample": NAMES, "group": list("aaabbb")})[::-1]
COMPARE = ("group", "b", "a")
VALUES = np.random.default_rng(0).normal(8, 1, (20, 6)).round(3)


def table(pattern, others=(), names=NAMES):
    """The values under one pattern of names, after other numbers under other patterns."""
    columns = {"Protein": [f"P{row}" for row in range(20)]}
    for shift, each in [*enumerate(others, 1), (0, pattern)]:
        for at, name in enumerate(names):
            columns[each.format(name=name, at=at)] = VALUES[:, at] + shift
    return pd.DataFrame(columns)


def assert_right(result):
    assert_compared(result, VALUES, [0, 0, 0, 1, 1, 1])


@pytest.mark.parametrize(
    "pattern",
    [
        "/data/align/{name}.Aligned.sortedByCoord.out.bam",
        "coverage/{name}/Aligned.out.bam",
        "{name}/{name}.bam",
        "D:\\raw\\2024_{name}.raw",
        "/run{at}/{name}_S{at}_L001.bam",
        "/ctrl_1_vs_trt_1/batch{at}/{name}.mzML",
        "/run{at}/{name}/quant.sf",
        "[{at}] {name}.raw.PG.Quantity",
        "LFQ.intensity.{name}",
        "{name}_norm",
    ],
)
def test_names_inside_longer_ones(analyse, pattern):
    result = analyse(table(pattern), SHEET, compare=COMPARE)
    assert_right(result)
    assert "matched by the sheet's column 'sample', " in " ".join(result.description)
    long_sheet = SHEET.assign(sample=table(pattern).columns[:0:-1])
    assert_right(analyse(table("{name}"), long_sheet, compare=COMPARE))


@pytest.mark.parametrize(
    ("usual", "others"),
    [
        ("LFQ intensity {name}", ["Peptides {name}", "Intensity {name}", "iBAQ {name}"]),
        ("Intensity {name}", ["Sequence coverage {name} [%]", "iBAQ {name}"]),
        ("Reporter intensity corrected {name}", ["Reporter intensity {name}"]),
        ("{name} MaxLFQ Intensity", ["{name} Spectral Count", "{name} Intensity"]),
        ("{name} Intensity", ["{name} Spectral Count", "{name} Unique Intensity"]),
    ],
)
def test_the_usual_set_is_chosen_and_another_can_be(analyse, usual, others):
    data = table(usual, others).assign(
        **{f"Identification type {name}": "By MS/MS" for name in NAMES}
    )
    result = analyse(data, SHEET, compare=COMPARE)
    assert_right(result)
    said = " ".join(result.description)
    assert all(repr(pattern.format(name="NAME")) in said for pattern in (usual, *others))
    assert "full names" in said
    assert "Identification type" not in said
    full = SHEET.assign(sample=[others[-1].format(name=name) for name in SHEET["sample"]])
    assert_allclose(analyse(data, full, compare=COMPARE).study.values, VALUES + len(others))


def test_counts_choose_the_counts(analyse):
    data = table("{name}_counts", ["{name}_TPM"])
    data.iloc[:, 1:] = (data.iloc[:, 1:] * 100).round()
    result = analyse(data, SHEET, compare=COMPARE, counts=True)
    assert list(result.study.values) == [f"{name}_counts" for name in NAMES]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (table("{name}_raw", ["{name}_norm"]), "several sets.*'NAME_norm', 'NAME_raw'.*full names"),
        (table("Intensity H {name}", ["Intensity L {name}"]), "several sets"),
        (table("[{at}] {name}.raw", ["[9{at}] {name}.raw"]), "inside more than one name"),
        (table("Peptides {name}"), "do not look like measurements"),
        (table("/a{at}/{name}.bam", ["/b{at}/{name}.bam"]), "inside more than one name"),
        (
            table("LFQ intensity {name}", ["iBAQ {name}"]).drop(columns="LFQ intensity ctrl_2"),
            "'ctrl_2' is in the sample sheet but not.*would be 'LFQ intensity ctrl_2'",
        ),
        (
            table("{name}", ["{name} error"]).drop(columns="ctrl_2"),
            "'ctrl_2' is in the sample sheet but not",
        ),
    ],
)
def test_doubtful_sets_are_refused(analyse, data, cause):
    with pytest.raises(ValueError, match=cause):
        analyse(data, SHEET, compare=COMPARE)


@pytest.mark.parametrize("pattern", ["Intensity {name}", "/data/{name}.bam", "/run{at}/{name}.bam"])
@pytest.mark.parametrize("absent", ["ctrl_1", "trt_1"])
def test_a_name_is_never_found_in_a_longer_one(analyse, pattern, absent):
    data = table(pattern).drop(columns=pattern.format(name=absent, at=NAMES.index(absent)))
    # The longer names are not in the sheet, and so are free to be taken.
    sheet = SHEET[~SHEET["sample"].isin(["ctrl_10", "trt_1.5"])]
    with pytest.raises(ValueError, match=rf"{absent}\b.* is in the sample sheet but not"):
        analyse(data, sheet, compare=COMPARE)


def test_numbered_channels_beside_a_column_of_row_numbers(analyse):
    channels = ["1", "10", "2", "3", "11", "4"]
    data = table("Reporter intensity corrected {name}", names=channels).assign(id=range(20))
    assert_right(analyse(data, SHEET.assign(sample=channels[::-1]), compare=COMPARE))


def test_long_names_down_the_rows(analyse):
    data = table("/data/{name}.raw").set_index("Protein").T.reset_index(names="File")
    assert_right(analyse(data, SHEET, compare=COMPARE))
