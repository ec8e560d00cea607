import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import discover
from tests.inputs.reading import noted

COMPARE = ("group", "KO", "WT")


def with_ids(matrix, title, first):
    return matrix.set_axis([*first, *matrix.index[len(first) :]]).reset_index(names=title)


@pytest.mark.parametrize("ids", [None, "gene_name"])
def test_tallies_whichever_column_has_the_ids(analyse, matrix, sheet, ids):
    counts = (matrix * 50).round()
    counts.iloc[:3, 6:] *= 1000
    data = with_ids(counts, "feature", ["N_unmapped", "N_noFeature", "__ambiguous"])
    data.insert(1, "gene_name", ["", "", "", *matrix.index[3:].str.upper()])
    result = analyse(data, sheet, compare=COMPARE, counts=True, id=ids)
    assert noted(result) == {"a tally of unassigned reads": [0, 1, 2]}
    assert_allclose(
        result.study.values[3:], analyse(data[3:], sheet, compare=COMPARE, counts=True).study.values
    )


@pytest.mark.parametrize("ids", [None, "Gene names"])
@pytest.mark.parametrize("prefix", ["", "C: "])
def test_maxquant_flags(analyse, matrix, sheet, ids, prefix):
    data = with_ids(matrix, "Protein IDs", []).assign(**{"Gene names": matrix.index.str.upper()})
    for name, rows in [
        ("Reverse", [0]),
        ("Potential contaminant", [0, 1, 2]),
        ("Only identified by site", [39]),
    ]:
        data[prefix + name] = pd.Series("+", rows)
    result = analyse(data, sheet, compare=COMPARE, id=ids)
    assert noted(result) == {
        "a decoy": [0],
        "a contaminant": [1, 2],
        "only identified by site": [39],
    }
    untested = result.table["estimate"].isna()
    assert np.flatnonzero(untested).tolist() == [0, 1, 2, 39]


@pytest.mark.parametrize(
    ("title", "decoy", "contaminant"),
    [
        ("id", "REV__Q9Y6K9", "CON__P02768;P02768"),
        ("id", "rev_sp|Q9Y6K9|NEMO_HUMAN", "contam_sp|P02769|ALBU_BOVIN"),
        ("Protein.Group", "DECOY_x", "cRAP-P00761"),
        ("Protein", "rev_x", "sp|Cont_P02769|ALBU_BOVIN"),
    ],
)
def test_prefixes(analyse, matrix, sheet, title, decoy, contaminant):
    data = with_ids(matrix, title, ["REV_HV1H2", decoy, "P02768;CON__P02768", contaminant])
    data["Indistinguishable Proteins"] = contaminant
    expected = {"a decoy": [1], "a contaminant": [3]}
    assert noted(analyse(data, sheet, compare=COMPARE)) == expected
    errors = np.sqrt(np.random.default_rng(0).chisquare(3, 40) / 3)
    result = analyse(
        data[[title]].assign(estimate=matrix.to_numpy()[:, 0] - 8, std_error=errors, df=3)
    )
    assert noted(result) == expected
    assert np.flatnonzero(result.table["estimate"].isna()).tolist() == [1, 3]


def test_tallies_in_a_multiindex_or_a_late_column(matrix, sheet):
    data = with_ids(matrix, "locus", ["N_multimapping", "__no_feature"])
    late = data.assign(a="x", b="y", c="z", name=matrix.index).iloc[:, ::-1]
    for form in (data.set_index([matrix.index, "locus"]), late):
        result = discover(form, sheet, compare=COMPARE)
        assert noted(result) == {"a tally of unassigned reads": [0, 1]}


def test_a_numeric_flag_is_no_replicate(analyse, matrix):
    result = analyse((matrix - 8).assign(Decoy=[1] + [0] * 39))
    assert (result.study.values.shape, noted(result)) == ((40, 12), {"a decoy": [0]})


def test_lookalikes_are_tested(analyse, matrix, sheet):
    data = with_ids(matrix, "metric", ["Total", "MAX", "rev_per_user", "N_users", "CONTROL"])
    data = data.assign(reverse=["+", "-"] * 20)
    assert noted(analyse(data, sheet, compare=COMPARE)) == {}


def test_an_infinite_estimate_without_an_error(analyse):
    data = pd.DataFrame(
        {"estimate": [np.inf, 1.5, -np.inf], "std_error": [np.nan, 1, np.nan], "df": [np.nan, 4, 0]}
    )
    result = analyse(data)
    assert noted(result) == {"an infinite estimate": [0, 2]}
    assert result.summary.isna().all(axis=1).tolist() == [True, False, True]
