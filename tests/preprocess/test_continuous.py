"""Coarsely rounded values get noise, and coarsely rounded estimates are refused."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import null_table

RNG = np.random.default_rng(0)
X = RNG.normal(RNG.uniform(5, 9, (2000, 1)), 0.25, (2000, 6))
TABLE = null_table(RNG, np.full(5000, 0.25**2), 6.0)


def run(data, **options):
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], data.shape[1] // 2)})
    return sk.discover(data, sheet, compare=("group", "b", "a"), **{"method": "learned", **options})


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize(
    ("values", "step"),
    [
        pytest.param(X.round(1), 0.1, id="one decimal"),
        pytest.param(X[:8].round(1), 0.1, id="few rows"),
        pytest.param(X.round(1).astype(np.float32), 0.1, id="single precision"),
        pytest.param((8 * X).astype(int), 1, id="integers"),
        pytest.param(sparse.csr_array(X.round(1) - 7), 0.1, id="sparse"),
        pytest.param(X.round(1) + RNG.normal(size=6), 0.1, id="shifted columns"),
        pytest.param(np.where(RNG.random(X.shape) < 0.1, X, X.round(1)), 0.1, id="some imputed"),
        pytest.param(np.where(RNG.random(X.shape) < 0.3, np.nan, X.round(1)), 0.1, id="missing"),
        pytest.param(X.round(1) ** 1.01, 0.1, id="bent"),
        pytest.param(X, None, id="continuous"),
        pytest.param(X.round(3), None, id="three decimals"),
        pytest.param(np.maximum(X, 7), None, id="a floor"),
        pytest.param(np.tile(X[:50], (10, 1)), None, id="copies of rows"),
    ],
)
def test_the_grid_is_found(values, step):
    stated = re.findall(r"steps of about ([\d.]+),", " ".join(run(values).description))
    assert list(map(float, stated)) == ([step] if step else [])


def test_a_floor_takes_the_level_out_of_the_learned_order():
    result = run(np.maximum(X, 7))
    assert "So the order does not use it." in " ".join(result.description)
    assert result.guarantee.kind == "approximate"
    assert not result.table["discovery"].any()


def noise_in(values, ids, folder, seed=0):
    run(pd.DataFrame(values, ids).add_prefix("g", axis=0), seed=seed, values=folder / "values.csv")
    tested = pd.read_csv(folder / "values.csv", index_col="id", float_precision="round_trip")
    return tested.to_numpy() - values


def test_the_noise_follows_a_bent_grid(tmp_path):
    noise = noise_in(X.round(1) ** 1.01, np.arange(2000), tmp_path)
    assert np.sqrt(12) * noise.std() == pytest.approx(0.103, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*more than once:skcompound.AssumptionWarning")
def test_the_noise_is_uniform_and_follows_the_seed_and_the_ids(tmp_path):
    values, ids = X.round(1), np.arange(2000) // 2
    values[0], values[1, 0] = 7.0, np.nan
    noise = noise_in(values, ids, tmp_path)
    assert not noise[0].any()
    assert np.isnan(noise).sum() == 1
    assert stats.kstest(noise[2:].ravel(), stats.uniform(-0.05, 0.1).cdf).pvalue > 0.01
    others = noise[2::2], noise[3::2], noise_in(values, ids, tmp_path, seed=1)[2::2]
    assert np.abs(np.corrcoef(np.hstack(others).T) - np.eye(18)).max() < 0.12
    assert_allclose(noise_in(values[500:], ids[500:], tmp_path), noise[500:])


def test_noise_keeps_the_fdr_that_rounding_breaks():
    rng = np.random.default_rng(1)
    studies = [rng.normal(0, 0.25, (2000, 48)).round(1) for _ in range(12)]
    # The rule then spends 0.1.
    results = [run(each, alpha=0.1 / 0.85) for each in studies]
    assert sum(each.table["discovery"].any() for each in results) <= 3
    assert results[0].guarantee.kind == "approximate"
    assert any("steps of about 0.1," in each for each in results[0].description)
    # Noise too faint to fill the holes hides the grid, and shows the harm.
    hidden = (each + rng.uniform(-0.002, 0.002, each.shape) for each in studies)
    assert sum(run(each, alpha=0.1 / 0.85).table["discovery"].any() for each in hidden) >= 8


def test_only_the_learned_rule_adds_noise_and_not_to_the_input():
    values = X.round(1)
    difference = values[:, 3:].mean(axis=1) - values[:, :3].mean(axis=1)
    assert 0.02 < np.abs(run(values).table["estimate"] - difference).max() < 0.1
    assert_allclose(run(values, method="stepwise").table["estimate"], difference, atol=1e-12)
    assert np.array_equal(values, X.round(1))


def test_steps_wider_than_the_variation_withdraw_the_guarantee():
    with pytest.warns(sk.AssumptionWarning, match="wider than the variation"):
        assert run(X.round()).guarantee.kind == "unproven"


@pytest.mark.parametrize(
    "table",
    [
        pytest.param(TABLE.round(1), id="one decimal"),
        pytest.param(TABLE.round(3).assign(std_error=0.25, df=np.inf), id="one known error"),
        pytest.param(TABLE.abs().round(1).assign(numerator_df=2), id="F-tests"),
    ],
)
def test_coarse_estimates_are_refused(table):
    for analyse in (sk.LearnedSelector().fit, lambda each: sk.discover(each, method="learned")):
        with pytest.raises(ValueError, match="too coarse for the learned rule"):
            analyse(table)


def test_fine_estimates_are_taken_and_a_pipeline_refuses_a_rounded_matrix():
    assert sk.discover(TABLE.round(3), method="learned").guarantee.kind == "exact"
    with pytest.raises(ValueError, match="give that to discover"):
        make_pipeline(sk.LinearContrast(list("aaabbb")), sk.LearnedSelector()).fit(X.round(1))
