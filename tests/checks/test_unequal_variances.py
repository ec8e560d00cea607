"""Groups whose variances differ, under a test that pools them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import uneven_samples as bench
from skcompound import discover


@pytest.mark.parametrize(
    ("sizes", "ratio", "options"),
    [
        ((5, 5), 9, bench.PLAIN),
        ((3, 3), 9, bench.PLAIN),
        ((5, 7), 2, bench.PLAIN),
        ((3, 3, 3, 3), 4, {"test": "group"}),
        ((3, 3, 3, 3), 20, {"test": "group"}),
        ((3, 3, 3), 2.5, {"contrast": "a - (b + c) / 2"}),
        ((12, 4), 3, bench.PLAIN),
    ],
)
def test_a_noisy_group_is_named_and_weights_allow_for_it(sizes, ratio, options):
    values, sheet, _ = bench.normal(np.random.default_rng(1), 0.1, sizes, group_noise=ratio)
    asked = discover(values, sheet, **options, method="stepwise", group_weights=True)
    chosen = discover(values, sheet, **options)
    assert asked.guarantee.kind == chosen.guarantee.kind == "approximate"
    assert_allclose(chosen.table["q_value"], asked.table["q_value"])
    (text,) = [each for each in chosen.description if "Each group has a weight" in each]
    assert f"The {sizes[0]} samples of 'a'" in text
    assert float(text.split(" have ")[1].split()[0]) == pytest.approx(ratio, rel=0.2)
    weights = chosen.samples["weight"].to_numpy()
    assert weights[-1] / weights[0] == pytest.approx(ratio, rel=0.2)


def test_a_level_of_one_sample_has_no_say():
    values, sheet, _ = bench.normal(np.random.default_rng(2), 0.1, (1, 4, 4), group_noise=9)
    assert discover(values, sheet, test="group").guarantee.kind == "exact"


def test_a_contrast_of_two_levels_gets_the_repair_of_a_comparison():
    values, sheet, _ = bench.normal(np.random.default_rng(3), 0.1, (8, 4, 4), group_noise=0.1)
    result = discover(values, sheet, contrast="b - c")
    assert "Each group has a weight" in " ".join(result.description)
    compared = discover(values, sheet, compare=("group", "b", "c"))
    for column in ("estimate", "std_error", "df", "q_value"):
        assert_allclose(result.table[column], compared.table[column])


def test_a_variance_that_grows_along_a_slope():
    rng, sheet = np.random.default_rng(4), pd.DataFrame({"size": np.geomspace(1.1, 30, 40)})
    values = rng.normal(size=(2000, 40))
    assert discover(values, sheet, test="size").guarantee.kind == "exact"
    values *= sheet["size"].to_numpy() ** 0.125
    result = discover(values, sheet, test="size")
    assert "that weigh most in this test typically have" in result.description[0]
    assert_allclose(
        result.summary, discover(values, sheet, test="size", sample_weights=True).summary
    )
