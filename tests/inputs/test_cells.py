import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound.exceptions import AssumptionWarning
from skcompound.inputs import cells
from tests.stages import fits_of, studies_of

anndata = pytest.importorskip("anndata")
COMPARE = ("group", "trt", "ctl")
POOLED = {"compare": COMPARE, "pseudobulk": "donor"}


def summary(study):
    return fits_of(study)[0].summary[["estimate", "std_error", "df"]]


def by_hand(data, keys=("donor", "group"), **options):
    sums = data.to_df().groupby([data.obs[key] for key in keys], observed=True).sum()
    sheet = sums.index.to_frame(index=False).assign(sample=[f"s{at}" for at in range(len(sums))])
    matrix = sums.set_axis(sheet["sample"]).T
    return summary(studies_of(matrix, sheet, compare=COMPARE, counts=True, **options)[0])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    donor = rng.integers(6, size=900)
    obs = pd.DataFrame(
        {
            "donor": pd.Categorical([f"d{number}" for number in donor]),
            "group": np.where(donor < 3, "ctl", "trt"),
            "type": rng.choice(["B", "T"], 900),
            "depth": rng.random(900),
        },
        [f"cell{number}" for number in range(900)],
    )
    means = rng.gamma(2, 0.5, 60) * rng.lognormal(0, 0.2, (6, 60))
    counts = sparse.csr_matrix(rng.poisson(means[donor]).astype(np.float32))
    return anndata.AnnData(counts, obs, pd.DataFrame(index=[f"g{gene}" for gene in range(60)]))


def logged(data, layer="counts"):
    return anndata.AnnData(data.X.log1p(), data.obs, data.var, layers={layer: data.X})


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, lambda X: X.toarray().astype(np.uint8)]
)
def test_equals_summing_by_hand(data, form, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK", 5000)
    data.X = form(data.X)
    wide = anndata.AnnData(data.X.astype(float), data.obs, data.var)
    (study,) = studies_of(data, **POOLED)
    assert_allclose(summary(study), by_hand(wide))
    studies = studies_of(data, **POOLED, by="type")
    assert [study.part for study in studies] == ["B", "T"]
    for study in studies:
        assert_allclose(summary(study), by_hand(wide[data.obs["type"] == study.part]))


def test_sums_pass_the_range_of_their_type():
    values = sparse.csc_array(np.full((2, 400), 200, dtype=np.uint8))
    assert_array_equal(
        cells.sum_columns(values, np.arange(400) % 3 - 1, 2), np.full((2, 2), 26_600)
    )


def test_cells_outside_anndata(data):
    (study,) = studies_of(data.X, data.obs, **POOLED)
    assert_allclose(summary(study), by_hand(data))
    (study,) = studies_of(data.to_df().T, data.obs[::-1], **POOLED)
    assert_allclose(summary(study), by_hand(data))


def test_a_sheet_of_donors_or_of_cells(data):
    bare = anndata.AnnData(data.X, data.obs[["donor"]], data.var)
    donors = data.obs[["donor", "group"]].drop_duplicates().reset_index(drop=True)
    expected = by_hand(data[data.obs["donor"] != "d0"])
    for sheet in (donors, donors.rename(columns={"donor": "sample"}), data.obs[::-1]):
        (study,) = studies_of(bare, sheet[sheet.iloc[:, 0] != "d0"], **POOLED)
        assert_allclose(summary(study), expected)


def test_a_donor_in_both_conditions_is_paired(data):
    data.obs["group"] = np.random.default_rng(1).choice(["ctl", "trt"], 900)
    expected = by_hand(data, pair="donor")
    assert set(expected["df"].dropna()) == {5}
    for options in ({"pair": "donor"}, {"adjust": "donor"}, {}):
        (study,) = studies_of(data, **POOLED, **options)
        assert_allclose(summary(study), expected)
    assert any("repeated measures" in sentence for sentence in study.description)


def test_donors_with_one_condition_stay_in(data):
    both = np.random.default_rng(1).choice(["ctl", "trt"], 900)
    data.obs["group"] = data.obs["group"].mask(data.obs["donor"].isin(["d0", "d5"]), both)
    (study,) = studies_of(data, **POOLED)
    assert (len(study.sample_names), study.design.is_repeated) == (8, True)


def test_two_libraries_of_a_donor_are_not_two_replicates(data):
    data.obs["lane"] = np.random.default_rng(1).choice(["one", "two"], 900)
    (study,) = studies_of(data, **POOLED, adjust="lane")
    assert summary(study)["df"].max() <= 4
    data.obs["group"] = np.random.default_rng(2).choice(["ctl", "trt"], 900)
    (study,) = studies_of(data, **POOLED, adjust="lane")
    assert summary(study)["df"].max() <= 5.001


def test_too_few_cells_and_too_few_donors(data):
    types = data.obs["type"].copy()
    for donor, size in [("d0", 12), ("d1", 9), ("d3", 12), ("d4", 12)]:
        types.iloc[np.flatnonzero(data.obs["donor"] == donor)[:size]] = "rare"
    data.obs["type"] = types
    with pytest.warns(AssumptionWarning, match="'rare' was skipped.*too few donors.*1 in 'ctl'"):
        studies = studies_of(data, **POOLED, by="type")
    assert [study.part for study in studies] == ["B", "T"]
    rare = studies_of(data, **POOLED, by="type", min_cells=9)[2]
    assert (rare.part, rare.sample_names) == ("rare", ("d0", "d1", "d3", "d4"))
    assert_allclose(summary(rare), by_hand(data[types == "rare"]))


def test_cells_without_a_donor_are_left_out(data):
    known = np.arange(900) % 7 > 0
    expected = by_hand(data[known])
    data.obs["donor"] = data.obs["donor"].where(known)
    (study,) = studies_of(data, **POOLED)
    assert_allclose(summary(study), expected)
    assert "129 cells with no 'donor' were left out." in study.description


def test_by_without_cells(matrix, sheet):
    options = {"compare": ("group", "KO", "WT")}
    for study in studies_of(matrix, sheet[::-1], **options, by="batch"):
        alone = studies_of(matrix, sheet[sheet["batch"] == int(study.part)], **options)[0]
        assert_allclose(summary(study), summary(alone))


@pytest.mark.parametrize("saved", [False, True])
def test_layers(data, tmp_path, saved):
    def read(source, **options):
        if saved:
            source.write_h5ad(tmp_path / "cells.h5ad")
        return studies_of(tmp_path / "cells.h5ad" if saved else source, **POOLED, **options)[0]

    subset = anndata.AnnData(data.X.log1p(), data.obs, data.var)[:, :20].copy()
    subset.raw = data
    for source, options, name in [
        (logged(data), {}, "counts"),
        (logged(data, "spliced"), {"layer": "spliced"}, "spliced"),
        (subset, {}, "raw"),
    ]:
        study = read(source, **options)
        assert_allclose(summary(study), by_hand(data))
        assert any(f"layer {name!r}" in sentence for sentence in study.description)
    for source, options, cause in [
        (logged(data, "spliced"), {}, "--layer: 'spliced'"),
        (logged(data), {"layer": "count"}, "Closest: 'counts'"),
        (logged(data), {"layer": "X"}, "look logged"),
        (anndata.AnnData(obs=data.obs, var=data.var, layers={"a": data.X}), {}, "no X.*'a'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(source, **options)


def test_h5ad_from_a_newer_anndata(data, tmp_path):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "cells.h5ad"
    data.uns["note"] = "text"
    data.write_h5ad(path)
    with h5py.File(path, "a") as file:
        file["uns/note"].attrs["encoding-type"] = "not-yet-invented"
    assert_allclose(summary(studies_of(path, **POOLED)[0]), by_hand(data))
    with h5py.File(path, "a") as file:
        file["obs/depth"].attrs["encoding-type"] = "not-yet-invented"
    with pytest.raises(ValueError, match="Upgrade anndata"):
        studies_of(path, **POOLED)
    path.write_text("gene,a,b\n")
    with pytest.raises(ValueError, match=r"not a sound \.h5ad"):
        studies_of(path, **POOLED)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pseudobulk": "donr"}, "Closest: 'donor'"),
        ({"by": "donor"}, "same column"),
        ({"by": "group"}, "cannot also be in the design"),
        ({"by": "type", "compare": ("group", "treated", "ctl")}, "no level 'treated'"),
        ({"by": "type", "min_cells": 500}, "No level of 'type' can be analysed"),
        ({"adjust": "depth"}, "'depth' differs from cell to cell"),
        ({"min_cells": 0}, "1 or more"),
        ({"min_cells": 5, "pseudobulk": None}, "Add --pseudobulk"),
        ({"log2": True}, "--pseudobulk cannot be combined with --log2"),
        ({"compare": None}, "--compare"),
        ({"long": ("a", "b", "c")}, "--long describes a table"),
    ],
)
def test_refusals(data, options, cause):
    with pytest.raises(ValueError, match=cause):
        studies_of(data, **POOLED | options)


def test_layer_needs_anndata(matrix):
    with pytest.raises(ValueError, match="--layer applies only"):
        studies_of(matrix, layer="counts")
