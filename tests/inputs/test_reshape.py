import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import discover
from tests.inputs.reading import annotation, assert_compared, ids_of

OPTIONS = {"compare": ("group", "KO", "WT"), "long": ("sample", "protein", "value")}


@pytest.fixture
def lines(matrix, sheet):
    """Shuffled lines, of which a few are absent."""
    lines = matrix.reset_index(names="protein").melt("protein", var_name="sample")
    lines = lines.merge(sheet[["sample", "group"]]).sample(frac=0.97, random_state=0)
    return lines.assign(symbol=lines["protein"].str.upper(), score=np.arange(len(lines)))


def assert_pivoted(result, lines):
    expected = lines.pivot(index="protein", columns="sample", values="value")
    values = result.study.values
    assert values.shape == expected.shape
    tested = ["KO" in name for name in values]
    assert_compared(result, expected.loc[ids_of(result), list(values)], tested)


@pytest.mark.parametrize("with_sheet", [True, False])
def test_equals_pivoting_by_hand(analyse, lines, sheet, with_sheet):
    result = analyse(lines, sheet if with_sheet else None, **OPTIONS)
    assert_pivoted(result, lines)
    assert annotation(result).to_dict("list") == {
        "symbol": [each.upper() for each in ids_of(result)]
    }


def test_keys_in_the_index(lines):
    result = discover(lines.set_index(["protein", "sample"]), None, **OPTIONS)
    assert_pivoted(result, lines)


def test_runs_named_by_files(analyse, lines, sheet):
    lines = lines.assign(sample="D:\\runs\\" + lines["sample"] + ".raw")
    assert_pivoted(
        analyse(lines, sheet[1:], **OPTIONS), lines[~lines["sample"].str.contains("WT-1")]
    )


def test_one_sample(analyse, lines):
    result = analyse(lines.assign(value=lines["value"] - 8), long=OPTIONS["long"])
    means = lines.groupby("protein")["value"].mean() - 8
    assert_allclose(result.table["estimate"], means[ids_of(result)])


@pytest.mark.parametrize("name", ["score", "value"])
def test_a_trend_column_that_varies_is_averaged(analyse, lines, name):
    result = analyse(lines, **OPTIONS, trend_by=name)
    assert_allclose(annotation(result)[name], lines.groupby("protein")[name].mean()[ids_of(result)])


def test_refusals(analyse, lines):
    again = lines.iloc[:1]
    for data, options, cause in [
        (pd.concat([lines, again]), {}, "more than one value.*row 1 and.*Keep one of each"),
        (pd.concat([lines, again.assign(score=-1)]), {}, "differ in 'score'"),
        (pd.concat([lines, again.assign(protein=None)]), {}, "has no id in column 'protein'"),
        (lines, {"long": ("sample", "protein", "valeu")}, "Closest: 'value'"),
        (lines, {"long": ("sample", "sample", "value")}, "three different columns"),
        (lines, {"long": ("sample", "protein", "symbol")}, "not a number"),
        (lines, {"long": "sample"}, "long takes the columns"),
        (lines, {"adjust": "score"}, "'score' is not the same on all the lines"),
        (lines, {"id": "score"}, "--long already names the ids"),
    ]:
        with pytest.raises(ValueError, match=cause):
            analyse(data, **OPTIONS | options)
    with pytest.raises(ValueError, match="--long describes a table"):
        discover(np.ones((4, 3)), None, **OPTIONS)
