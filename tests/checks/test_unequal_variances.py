"""Groups whose variances differ, under a test that pools them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import uneven_samples as bench
from skcompound import AssumptionWarning, discover
from skcompound.model.unevenness import pooled_law


def test_the_law_of_two_groups_is_satterthwaites():
    design = np.repeat(np.eye(2), [3, 5], axis=0)
    factor, q, df = pooled_law(design, np.array([1.0, -1]), np.repeat([4.0, 1], [3, 5]))
    pooled = (2 * 4 + 4 * 1) / 6
    assert_allclose(factor, (4 / 3 + 1 / 5) / (pooled * (1 / 3 + 1 / 5)))
    assert_allclose([q, df], [1, (2 * 4 + 4 * 1) ** 2 / (2 * 4**2 + 4 * 1**2)])


def test_the_law_has_the_moments_of_simulated_sums_of_squares():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.repeat(np.eye(3), [2, 4, 5], axis=0), rng.normal(size=11)])
    variances = np.repeat([6.0, 1, 2], [2, 4, 5])
    values = (rng.normal(size=(400_000, 11)) * np.sqrt(variances)).T
    within = np.linalg.lstsq(design, values)[1]
    between = np.linalg.lstsq(np.column_stack([np.ones(11), design[:, 3]]), values)[1] - within
    found = pooled_law(design, np.array([[1.0, -1, 0, 0], [1, 0, -1, 0]]), variances)
    dfs = [2 * each.mean() ** 2 / each.var() for each in (between, within)]
    assert_allclose(found, [between.mean() / 2 / (within.mean() / 7), *dfs], rtol=0.02)


@pytest.mark.parametrize(
    ("sizes", "ratio", "options", "kind"),
    [
        ((5, 5), 9, bench.PLAIN, "unproven"),
        ((3, 3), 9, bench.PLAIN, "unproven"),
        ((5, 7), 2, bench.PLAIN, "unproven"),
        ((3, 3, 3, 3), 4, {"test": "group"}, "unproven"),
        ((3, 3, 3, 3), 20, {"test": "group"}, "unproven"),
        ((3, 3, 3), 2.5, {"contrast": "a - (b + c) / 2"}, "unproven"),
        ((12, 4), 3, bench.PLAIN, "approximate"),
    ],
)
def test_a_noisy_group_is_named_and_weights_allow_for_it(sizes, ratio, options, kind):
    values, sheet, _ = bench.normal(np.random.default_rng(1), 0.1, sizes, group_noise=ratio)
    with pytest.warns(AssumptionWarning) as caught:
        assert discover(values, sheet, **options, method="stepwise").guarantee.kind == kind
    (text,) = [str(each.message) for each in caught if "Pooling" in str(each.message)]
    assert f"The {sizes[0]} samples of 'a'" in text
    assert float(text.split(" have ")[1].split()[0]) == pytest.approx(ratio, rel=0.2)
    assert text.endswith("Use --group-weights.")
    asked = discover(values, sheet, **options, method="stepwise", group_weights=True)
    chosen = discover(values, sheet, **options)
    assert asked.guarantee.kind == chosen.guarantee.kind == "approximate"
    assert_allclose(chosen.table["q_value"], asked.table["q_value"])
    assert "Each group has a weight" in chosen.description[-1]
    weights = chosen.pipeline[0].sample_weights
    assert weights[-1] / weights[0] == pytest.approx(ratio, rel=0.2)


def test_a_level_of_one_sample_has_no_say():
    values, sheet, _ = bench.normal(np.random.default_rng(2), 0.1, (1, 4, 4), group_noise=9)
    assert discover(values, sheet, test="group").guarantee.kind == "exact"


def test_a_contrast_of_two_levels_gets_the_repair_of_a_comparison():
    values, sheet, _ = bench.normal(np.random.default_rng(3), 0.1, (8, 4, 4), group_noise=0.1)
    with pytest.warns(AssumptionWarning, match="not used to estimate it"):
        result = discover(values, sheet, contrast="b - c", method="stepwise")
    alone = discover(values[:, 8:], sheet[8:].reset_index(drop=True), compare=("group", "b", "c"))
    for column in ("estimate", "std_error", "df", "q_value"):
        assert_allclose(result.table[column], alone.table[column])


def test_a_variance_that_grows_along_a_slope():
    rng, sheet = np.random.default_rng(4), pd.DataFrame({"size": np.geomspace(1.1, 30, 40)})
    values = rng.normal(size=(2000, 40))
    assert discover(values, sheet, test="size").guarantee.kind == "exact"
    with pytest.warns(AssumptionWarning, match="that weigh most in this test typically have"):
        result = discover(values * sheet["size"].to_numpy() ** 0.125, sheet, test="size")
    assert result.guarantee.kind == "unproven"
