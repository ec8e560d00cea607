import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages import fits_of, study_of

COMPARE = ("group", "KO", "WT")
SUMMARY = "a sum or average of other rows"


def noted(study):
    return {reason: rows.tolist() for reason, rows in study.notes.items()}


def with_ids(matrix, title, first):
    return matrix.set_axis([*first, *matrix.index[len(first) :]]).reset_index(names=title)


@pytest.mark.parametrize("ids", [None, "gene_name"])
def test_tallies_whichever_column_has_the_ids(prepare, matrix, sheet, ids):
    counts = (matrix * 50).round()
    counts.iloc[:3, 6:] *= 1000
    data = with_ids(counts, "feature", ["N_unmapped", "N_noFeature", "__ambiguous"])
    data.insert(1, "gene_name", ["", "", "", *matrix.index[3:].str.upper()])
    study = prepare(data, sheet, compare=COMPARE, counts=True, id=ids)
    assert noted(study) == {"a tally of unassigned reads": [0, 1, 2]}
    assert_allclose(study.data[3:], prepare(data[3:], sheet, compare=COMPARE, counts=True).data)


@pytest.mark.parametrize("ids", [None, "Gene names"])
@pytest.mark.parametrize("prefix", ["", "C: "])
def test_maxquant_flags(prepare, matrix, sheet, ids, prefix):
    data = with_ids(matrix, "Protein IDs", []).assign(**{"Gene names": matrix.index.str.upper()})
    for name, rows in [
        ("Reverse", [0]),
        ("Potential contaminant", [0, 1, 2]),
        ("Only identified by site", [39]),
    ]:
        data[prefix + name] = pd.Series("+", rows)
    study = prepare(data, sheet, compare=COMPARE, id=ids)
    assert noted(study) == {
        "a decoy": [0],
        "a contaminant": [1, 2],
        "only identified by site": [39],
    }
    untested = fits_of(study)[0].summary["estimate"].isna()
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
def test_prefixes(prepare, matrix, sheet, title, decoy, contaminant):
    data = with_ids(matrix, title, ["REV_HV1H2", decoy, "P02768;CON__P02768", contaminant])
    data["Indistinguishable Proteins"] = contaminant
    expected = {"a decoy": [1], "a contaminant": [3]}
    assert noted(prepare(data, sheet, compare=COMPARE)) == expected
    study = prepare(data[[title]].assign(estimate=1.5, std_error=0.5, df=3))
    assert noted(study) == expected
    assert np.flatnonzero(study.data["estimate"].isna()).tolist() == [1, 3]


def test_tallies_in_a_multiindex_or_a_late_column(matrix, sheet):
    data = with_ids(matrix, "locus", ["N_multimapping", "__no_feature"])
    late = data.assign(a="x", b="y", c="z", name=matrix.index).iloc[:, ::-1]
    for form in (data.set_index([matrix.index, "locus"]), late):
        study = study_of(form, sheet, compare=COMPARE)
        assert noted(study) == {"a tally of unassigned reads": [0, 1]}


def test_a_numeric_flag_is_no_replicate(prepare, matrix):
    study = prepare((matrix - 8).assign(Decoy=[1] + [0] * 39))
    assert (study.data.shape, noted(study)) == ((40, 12), {"a decoy": [0]})


def test_lookalikes_are_tested(prepare, matrix, sheet):
    data = with_ids(matrix, "metric", ["Total", "MAX", "rev_per_user", "N_users", "CONTROL"])
    data = data.assign(reverse=["+", "-"] * 20)
    assert noted(prepare(data, sheet, compare=COMPARE)) == {}


@pytest.mark.parametrize(
    "footers",
    [
        {"Total": "sum"},
        {"": "sum"},
        {"g40": "sum"},
        {np.nan: "mean"},
        {"Average": "mean"},
        {"Sum": "sum", "Mean": "mean", "SD": "std", "median": "median"},
    ],
)
@pytest.mark.parametrize("in_turn", [False, True])
def test_summary_rows_of_a_frame(matrix, sheet, footers, in_turn):
    matrix.iloc[3, 4] = np.nan
    data = matrix.copy()
    for name, statistic in footers.items():
        data.loc[name] = (data if in_turn else matrix).agg(statistic).round(4)
    study = study_of(data, sheet, compare=COMPARE)
    assert noted(study) == {SUMMARY: list(range(40, len(data)))}


def test_a_total_at_the_head(matrix, sheet):
    data = pd.concat([matrix.sum().to_frame("Total").T, matrix])
    assert noted(study_of(data, sheet, compare=COMPARE)) == {SUMMARY: [0]}


def test_an_infinite_estimate_without_an_error(prepare):
    data = pd.DataFrame(
        {"estimate": [np.inf, 1.5, -np.inf], "std_error": [np.nan, 1, np.nan], "df": [np.nan, 4, 0]}
    )
    study = prepare(data)
    assert noted(study) == {"an infinite estimate": [0, 2]}
    assert study.data.isna().all(axis=1).tolist() == [True, False, True]
