import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.stages import hypotheses_of, study_of

OPTIONS = {"compare": ("group", "KO", "WT"), "long": ("sample", "protein", "value")}


@pytest.fixture
def lines(matrix, sheet):
    """Shuffled lines, of which a few are absent."""
    lines = matrix.reset_index(names="protein").melt("protein", var_name="sample")
    lines = lines.merge(sheet[["sample", "group"]]).sample(frac=0.97, random_state=0)
    return lines.assign(symbol=lines["protein"].str.upper(), score=np.arange(len(lines)))


def assert_pivoted(study, lines):
    expected = lines.pivot(index="protein", columns="sample", values="value")
    assert study.data.shape == expected.shape
    assert_allclose(study.data, expected.loc[study.ids, list(study.sample_names)])
    assert_array_equal(
        study.design.matrix @ hypotheses_of(study)[0].contrast,
        ["KO" in name for name in study.sample_names],
    )


@pytest.mark.parametrize("with_sheet", [True, False])
def test_equals_pivoting_by_hand(prepare, lines, sheet, with_sheet):
    study = prepare(lines, sheet if with_sheet else None, **OPTIONS)
    assert_pivoted(study, lines)
    assert study.annotations.to_dict("list") == {"symbol": study.ids.str.upper().tolist()}


def test_keys_in_the_index(lines):
    study = study_of(lines.set_index(["protein", "sample"]), None, **OPTIONS)
    assert_pivoted(study, lines)


def test_runs_named_by_files(prepare, lines, sheet):
    lines = lines.assign(sample="D:\\runs\\" + lines["sample"] + ".raw")
    assert_pivoted(
        prepare(lines, sheet[1:], **OPTIONS), lines[~lines["sample"].str.contains("WT-1")]
    )


def test_one_sample(prepare, lines):
    study = prepare(lines.assign(value=lines["value"] - 8), long=OPTIONS["long"])
    means = lines.groupby("protein")["value"].mean() - 8
    assert_allclose(np.nanmean(study.data, axis=1), means[study.ids])


def test_a_trend_column_that_varies_is_averaged(prepare, lines):
    study = prepare(lines, **OPTIONS, trend_by="score")
    assert_allclose(study.annotations["score"], lines.groupby("protein")["score"].mean()[study.ids])


def test_refusals(prepare, lines):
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
            prepare(data, **OPTIONS | options)
    with pytest.raises(ValueError, match="--long describes a table"):
        study_of(np.ones((4, 3)), None, **OPTIONS)
