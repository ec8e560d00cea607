import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

from skcompound import (
    average_evalues,
    derandomize,
    ebh,
    follow_up_evalues,
    merge_discoveries,
    merge_evalues,
    randomized_ebh,
    universal_evalues,
)


def test_average():
    evalues = [[4, 8, np.inf], [np.nan, 4, 1], [np.nan] * 3]
    assert_array_equal(average_evalues(evalues, [0.75, 0.25, 0]), [5, 1, np.nan])
    with pytest.raises(ValueError, match="exceed their budget"):
        average_evalues(evalues, [1, 1, 1])
    with pytest.raises(ValueError, match="position 1 is missing"):
        average_evalues(evalues, [1, np.nan, 0])


def test_following_up_the_strongest_rows_keeps_the_null_mean():
    rng = np.random.default_rng(0)
    evalues = rng.exponential(size=200_000)
    rows = evalues > 1.5
    product = follow_up_evalues(evalues, 2 * rng.random(rows.sum()), rows)
    assert product.mean() == pytest.approx(1, abs=0.01)
    assert_array_equal(product == evalues, ~rows)


def test_follow_up_conventions_and_errors():
    assert_array_equal(follow_up_evalues([np.inf, 2, np.nan], [0, np.nan, 5]), [np.inf, 2, np.nan])
    assert_array_equal(follow_up_evalues([2], [], []), [2])
    for rows, cause in [([0, 0], "twice"), ([0, 5], "do not match"), ([0], "Expected 1")]:
        with pytest.raises(ValueError, match=cause):
            follow_up_evalues([1, 2], [3, 4], rows)


def test_ebh_on_universal_evalues_returns_the_procedures_rejections():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        found, alpha = rng.random(rng.integers(1, 200)) < rng.random() ** 2, rng.uniform(0.001, 0.9)
        assert_array_equal(ebh(universal_evalues(found, alpha), alpha), found)


def test_universal_evalues_of_bh_spend_the_share_of_nulls():
    rng = np.random.default_rng(0)
    pvalues = np.hstack([rng.random((4000, 15)), np.zeros((4000, 5))])
    masks = false_discovery_control(pvalues, axis=1) <= 0.2
    null_sums = [universal_evalues(mask, 0.2)[:15].sum() for mask in masks]
    assert np.mean(null_sums) == pytest.approx(15, abs=0.75)


def test_positions_are_not_taken_for_a_mask():
    with pytest.raises(ValueError, match="Boolean mask"):
        universal_evalues([0, 1], 0.1)


def test_derandomizing_averages_with_weights_that_sum_to_one():
    # U-eBH rejects a lone e-value of 4 with probability 0.4, and then scores it 10.
    def procedure(seed):
        return randomized_ebh([4.0], 0.1, random_state=seed)

    evalues = derandomize(procedure, 0.1, n_runs=2000, random_state=0)
    assert evalues == pytest.approx([4], abs=0.33)
    with pytest.raises(ValueError, match="same rows"):
        derandomize(lambda seed: np.ones(1 + seed % 2, bool), 0.1, random_state=0)


def test_merging_aligns_by_id():
    analyses = [{"a": 8, "b": np.nan, "z": np.nan}, pd.Series({"c": 3, "b": 5, "a": 0})]
    merged = merge_evalues(analyses)
    assert list(merged.index) == ["a", "b", "z", "c"]
    assert_array_equal(merged, [4, 2.5, np.nan, 2])
    assert_array_equal(merge_evalues(analyses, missing="drop"), [4, 3, np.nan, 2])
    assert_array_equal(merge_evalues(analyses, [0.25, 0.75]), [2, 3.75, np.nan, 2.5])


def test_merging_tight_families_of_any_sizes_gives_a_tight_family():
    rng = np.random.default_rng(0)
    analyses = [
        pd.Series(size * rng.dirichlet(np.ones(size)), rng.choice(100, size, replace=False))
        for size in (10, 40, 70)
    ]
    merged = merge_evalues(analyses, [0.2, 0.3, 0.5])
    assert merged.sum() == pytest.approx(merged.size)


def test_meta_analysis_from_lists():
    merged = merge_discoveries([("abcd", "ab", 0.05), ("ae", "a", 0.1)])
    assert_allclose(merged[list("abcde")], [30, 20.5, 0.5, 0.5, 0.5])
    with pytest.raises(ValueError, match="Study 1 rejected ids that it did not test: 'x'"):
        merge_discoveries([("ab", "x", 0.1)])


@pytest.mark.parametrize(
    ("analyses", "ids", "cause"),
    [
        ([{"TP53": 1}, {7157: 1}], None, "ids do not match.*'TP53'.*'7157'"),
        ([pd.Series([1, 2], ["a", "a"])], None, "more than once in analysis 1: 'a'"),
        ([{"a": 1}, {"b": 1}], ["a"], "analysis 2 are not in ids: 'b'"),
        ([{"a": -1}], None, "analysis 1 cannot be negative"),
        ([], None, "no analyses"),
    ],
)
def test_analyses_that_cannot_be_merged(analyses, ids, cause):
    with pytest.raises(ValueError, match=cause):
        merge_evalues(analyses, ids=ids)


def test_disjoint_analyses_merge_within_a_stated_family():
    assert_array_equal(merge_evalues([{"a": 3}, {"b": 5}], ids="bac"), [3, 2, np.nan])
