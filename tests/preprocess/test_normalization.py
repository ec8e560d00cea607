import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import discover, fit_study

OFFSETS = np.array([0.5, -0.3, 0.1, -0.6, 0.0, 0.3])


def intensities():
    rng = np.random.default_rng(0)
    return rng.normal(20, 2, (5000, 1)) + rng.normal(0, 0.2, (5000, 6)) + OFFSETS


def normalized(values, how):
    sheet = pd.DataFrame({"group": np.resize(["a", "b"], values.shape[1])})
    return fit_study(values, sheet, design="group", normalize=how).values.to_numpy()


def median_offsets(values):
    return np.nanmean(values - normalized(values, "median"), axis=0)


def test_median_ignores_effects_of_one_sign():
    values = intensities()
    values[:1500, 3:] += 1
    assert_allclose(median_offsets(values), OFFSETS, atol=0.02)


def test_median_ignores_which_rows_a_sample_lacks():
    values = intensities()
    values[values.mean(axis=1) < 20, 0] = np.nan
    assert np.nanmedian(values[:, 0]) - np.median(values[:, 1:]) > 1.5
    assert_allclose(median_offsets(values), OFFSETS, atol=0.02)


def test_quantile_by_hand():
    values = np.array([[5, 4, 30], [2, 1, np.nan], [3, 4, 10.0]])
    # Sorted, the samples are (2, 3, 5), (1, 4, 4) and, stretched, (10, 20, 30).
    expected = [[13, 11, 13], [13 / 3, 13 / 3, np.nan], [9, 11, 13 / 3]]
    assert_allclose(normalized(values, "quantile"), expected)


def test_the_background_of_an_array_does_not_set_the_offsets(shared):
    files = shared / "data/bladder.csv.gz", shared / "data/bladder_samples.csv"
    options = {"compare": ("status", "Cancer", "Normal"), "adjust": "batch", "normalize": "median"}
    table = discover(*files, **options).table
    assert abs(table["estimate"].median()) < 0.05


def global_change(marks=("yes", "no")):
    """All but the last hundred rows double in group b, whose samples are also loaded unevenly."""
    rng = np.random.default_rng(1)
    means = rng.lognormal(6, 1, (1000, 1)) * np.exp2(OFFSETS)
    means[:900, 3:] *= 2
    sheet = pd.DataFrame(
        {"sample": list("uvwxyz"), "group": list("aaabbb"), "sf": np.exp2(OFFSETS)}
    )
    data = pd.DataFrame(rng.poisson(means), columns=sheet["sample"]).add_prefix("g", axis=0)
    return data.assign(spike=np.where(np.arange(1000) >= 900, *marks)), sheet


@pytest.mark.parametrize("marks", [("yes", "no"), (True, False), ("+", ""), (1, 0)])
@pytest.mark.parametrize(
    "options",
    [
        {"counts": True, "controls": "spike"},
        {"log2": True, "controls": "spike"},
        {"log2": True, "controls": "spike", "normalize": "median"},
        {"counts": True, "size_factors": "sf"},
    ],
)
def test_controls_and_size_factors_keep_a_global_change(options, marks, tmp_path):
    data, sheet = global_change(marks)
    data.to_csv(tmp_path / "data.csv")
    result = discover(tmp_path / "data.csv", sheet, compare=("group", "b", "a"), **options)
    estimates = result.table["estimate"].to_numpy()
    assert_allclose([np.median(estimates[:900]), np.median(estimates[900:])], [1, 0], atol=0.03)
    assert result.guarantee.kind == "approximate"


@pytest.mark.parametrize(
    ("marks", "options", "cause"),
    [
        (("ERCC", "no"), {"controls": "spike"}, "holds 'ercc'"),
        (("no", "no"), {"controls": "spike"}, "marks no row"),
        (("yes", "no"), {"controls": "spike", "normalize": "quantile"}, "quantile"),
        (("yes", "no"), {"controls": "spike", "size_factors": "sf", "counts": True}, "one or the"),
        (("yes", "no"), {"size_factors": "sf"}, "Add --counts"),
        (("yes", "no"), {"size_factors": "zero", "counts": True}, "'u' has no positive"),
    ],
)
def test_anchors_that_cannot_be_used(marks, options, cause):
    data, sheet = global_change(marks)
    with pytest.raises(ValueError, match=cause):
        discover(data, sheet.assign(zero=0), compare=("group", "b", "a"), **options)
