import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound import AssumptionWarning, discover, fit_study

COMPARE = ("group", "trt", "ctl")
POOLED = {"compare": COMPARE, "pseudobulk": "donor"}


def summary(result):
    return result.table[["estimate", "std_error", "df"]]


def parts_of(data, samples=None, **options):
    """The result for each level of `by`."""
    return discover(data, samples, **options).comparisons


def by_hand(data, keys=("donor", "group"), **options):
    sums = data.to_df().groupby([data.obs[key] for key in keys], observed=True).sum()
    sheet = sums.index.to_frame(index=False).assign(sample=[f"s{at}" for at in range(len(sums))])
    matrix = sums.set_axis(sheet["sample"]).T
    return summary(discover(matrix, sheet, compare=COMPARE, counts=True, **options))


@pytest.fixture
def anndata():
    return pytest.importorskip("anndata")


@pytest.fixture
def data(anndata):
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
    return type(data)(data.X.log1p(), data.obs, data.var, layers={layer: data.X})


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, lambda X: X.toarray().astype(np.uint8)]
)
def test_equals_summing_by_hand(anndata, data, form):
    data.X = form(data.X)
    wide = anndata.AnnData(data.X.astype(float), data.obs, data.var)
    result = discover(data, **POOLED)
    assert_allclose(summary(result), by_hand(wide))
    parts = parts_of(data, **POOLED, by="type")
    assert list(parts) == ["B", "T"]
    for level, result in parts.items():
        assert_allclose(summary(result), by_hand(wide[data.obs["type"] == level]))


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, np.asarray])
def test_millions_of_counts_whose_sums_pass_the_range_of_their_type(form):
    counts = np.random.default_rng(0).integers(150, 250, (60, 42_000), dtype=np.uint8)
    cells = pd.DataFrame({"donor": [*"abcdef", None] * 6000})
    cells["group"] = np.resize(["ctl"] * 3 + ["trt"] * 4, len(cells))
    sums = counts.reshape(60, -1, 7).sum(axis=1, dtype=int)[:, :6]
    study = fit_study(form(counts), cells, design="group", pseudobulk="donor")
    assert_array_equal(study.samples["library_size"], sums.sum(axis=0))
    assert_allclose(study.values, fit_study(sums, cells[:6], design="group", counts=True).values)


def test_cells_outside_anndata(data):
    result = discover(data.X, data.obs, **POOLED)
    assert_allclose(summary(result), by_hand(data))
    result = discover(data.to_df().T, data.obs[::-1], **POOLED)
    assert_allclose(summary(result), by_hand(data))


def test_a_sheet_of_donors_or_of_cells(anndata, data):
    bare = anndata.AnnData(data.X, data.obs[["donor"]], data.var)
    donors = data.obs[["donor", "group"]].drop_duplicates().reset_index(drop=True)
    expected = by_hand(data[data.obs["donor"] != "d0"])
    for sheet in (donors, donors.rename(columns={"donor": "sample"}), data.obs[::-1]):
        result = discover(bare, sheet[sheet.iloc[:, 0] != "d0"], **POOLED)
        assert_allclose(summary(result), expected)


def test_a_donor_in_both_conditions_is_paired(data):
    data.obs["group"] = np.random.default_rng(1).choice(["ctl", "trt"], 900)
    expected = by_hand(data, pair="donor")
    assert set(expected["df"].dropna()) == {5}
    for options in ({"pair": "donor"}, {"adjust": "donor"}, {}):
        result = discover(data, **POOLED, **options)
        assert_allclose(summary(result), expected)
    assert any("repeated measures" in sentence for sentence in result.description)


def test_donors_with_one_condition_stay_in(data):
    both = np.random.default_rng(1).choice(["ctl", "trt"], 900)
    data.obs["group"] = data.obs["group"].mask(data.obs["donor"].isin(["d0", "d5"]), both)
    result = discover(data, **POOLED)
    assert len(result.samples) == 8
    assert any("repeated measures" in sentence for sentence in result.description)


def test_two_libraries_of_a_donor_are_not_two_replicates(data):
    data.obs["lane"] = np.random.default_rng(1).choice(["one", "two"], 900)
    result = discover(data, **POOLED, adjust="lane")
    assert summary(result)["df"].max() <= 4
    data.obs["group"] = np.random.default_rng(2).choice(["ctl", "trt"], 900)
    result = discover(data, **POOLED, adjust="lane")
    assert summary(result)["df"].max() <= 5.001


def test_too_few_cells_and_too_few_donors(data):
    types = data.obs["type"].copy()
    for donor, size in [("d0", 12), ("d1", 9), ("d3", 12), ("d4", 12)]:
        types.iloc[np.flatnonzero(data.obs["donor"] == donor)[:size]] = "rare"
    data.obs["type"] = types
    with pytest.warns(AssumptionWarning, match="'rare' was skipped.*too few donors.*1 in 'ctl'"):
        parts = parts_of(data, **POOLED, by="type")
    assert list(parts) == ["B", "T"]
    rare = parts_of(data, **POOLED, by="type", min_cells=9)["rare"]
    assert list(rare.study.values) == ["d0", "d1", "d3", "d4"]
    assert_allclose(summary(rare), by_hand(data[types == "rare"]))


def test_cells_without_a_donor_are_left_out(data):
    known = np.arange(900) % 7 > 0
    expected = by_hand(data[known])
    data.obs["donor"] = data.obs["donor"].where(known)
    result = discover(data, **POOLED)
    assert_allclose(summary(result), expected)
    assert "129 cells with no 'donor' were left out." in result.description


def test_by_without_cells(matrix, sheet):
    options = {"compare": ("group", "KO", "WT")}
    parts = parts_of(matrix, sheet[::-1], **options, by="shelf")
    assert list(parts) == ["1", "2", "3"]
    for level, result in parts.items():
        alone = discover(matrix, sheet[sheet["shelf"] == int(level)], **options)
        assert_allclose(summary(result), summary(alone))


@pytest.mark.parametrize("saved", [False, True])
def test_layers(anndata, data, tmp_path, saved):
    def read(source, **options):
        if saved:
            source.write_h5ad(tmp_path / "cells.h5ad")
        return discover(tmp_path / "cells.h5ad" if saved else source, **POOLED, **options)

    subset = anndata.AnnData(data.X.log1p(), data.obs, data.var)[:, :20].copy()
    subset.raw = data
    for source, options, name in [
        (logged(data), {}, "counts"),
        (logged(data, "spliced"), {"layer": "spliced"}, "spliced"),
        (subset, {}, "raw"),
    ]:
        result = read(source, **options)
        assert_allclose(summary(result), by_hand(data))
        assert any(f"layer {name!r}" in sentence for sentence in result.description)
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
    assert_allclose(summary(discover(path, **POOLED)), by_hand(data))
    with h5py.File(path, "a") as file:
        file["obs/depth"].attrs["encoding-type"] = "not-yet-invented"
    with pytest.raises(ValueError, match="Upgrade anndata"):
        discover(path, **POOLED)
    path.write_text("gene,a,b\n")
    with pytest.raises(ValueError, match=r"not a sound \.h5ad"):
        discover(path, **POOLED)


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
        discover(data, **POOLED | options)


def test_layer_needs_anndata(matrix):
    with pytest.raises(ValueError, match="--layer applies only"):
        discover(matrix, layer="counts")
