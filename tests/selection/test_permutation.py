from itertools import combinations, product

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.pipeline import make_pipeline

import skcompound as sk
from skcompound.selection.labellings import Labellings, row_keys
from skcompound.selection.permutation import fit_permutation
from skcompound.selection.runs import run_levels


def groups(n_first, n_second):
    return Labellings(np.arange(n_first), n_first + np.arange(n_second), flips=False)


def signs(n):
    return Labellings(np.arange(n), np.arange(0), flips=True)


def fit(values, labellings, seed=0):
    return fit_permutation(values, labellings, pd.RangeIndex(len(values)), seed)


def study(seed=0, size=600, n=5):
    rng = np.random.default_rng(seed)
    X = rng.laplace(size=(size, 2 * n))
    X[:90, n:] += 6 * rng.choice([-1, 1], (90, 1))
    frame = pd.DataFrame(X).add_prefix("s").add_prefix("g", axis=0)
    sheet = {"sample": frame.columns, "group": ["a"] * n + ["b"] * n, "pair": list(range(n)) * 2}
    return frame, pd.DataFrame(sheet)


def run(frame, sheet, **options):
    return sk.discover(frame, sheet, compare=("group", "b", "a"), method="permutation", **options)


@pytest.mark.parametrize(("sizes", "n_labellings"), [((3, 3), 10), ((4, 4), 35), ((2, 5), 21)])
def test_listed_labellings_against_scipys_t(sizes, n_labellings):
    values, width = np.random.default_rng(0).normal(size=(300, sum(sizes))), sum(sizes)
    marks = [np.isin(range(width), each) for each in combinations(range(width), sizes[0])]
    t = np.abs([stats.ttest_ind(values[:, m], values[:, ~m], axis=1).statistic for m in marks])
    assert groups(*sizes).n_rivals + 1 == n_labellings
    assert_array_equal(fit(values, groups(*sizes)).wins, t[0] >= t.max(axis=0) * (1 - 1e-12))


def test_sign_flips_are_won_by_rows_of_one_sign():
    values = np.array(list(product([-1.0, 1.0], repeat=5))) * [1, 2, 3, 4, 5]
    assert signs(5).n_rivals == 15
    assert np.flatnonzero(fit(values, signs(5)).wins).tolist() == [0, 31]


@pytest.mark.parametrize(
    ("labellings", "n_distinct"), [(groups(3, 5), 56), (groups(5, 5), 126), (signs(7), 64)]
)
def test_draws_are_distinct_and_uniform(labellings, n_distinct):
    # Powers of two make each sum name its labelling.
    values = np.tile(2.0 ** np.arange(labellings.width), (4000, 1))
    sums = labellings._drawn_sums(values, row_keys(pd.RangeIndex(4000), 0))
    assert (np.diff(np.sort(sums, axis=1), axis=1) > 0).all()
    seen, counts = np.unique(sums, return_counts=True)
    assert len(seen) == n_distinct - 1
    assert 2 ** len(labellings.first) - 1 not in seen
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("labellings", [groups(3, 3), groups(4, 7), groups(40, 40), signs(12)])
def test_a_null_row_wins_once_in_m_whatever_its_score(labellings):
    rng = np.random.default_rng(1)
    draw = rng.standard_cauchy if labellings.flips else rng.exponential
    found = fit(draw(size=(20_000, labellings.width)), labellings)
    for part in np.array_split(found.wins[np.argsort(found.scores)], 4):
        assert (
            stats.binomtest(int(part.sum()), len(part), 1 / (labellings.n_rivals + 1)).pvalue > 1e-3
        )


def test_the_run_is_the_longest_that_passes():
    rng = np.random.default_rng(0)
    scores = rng.integers(1, 40, 200).astype(float)
    wins = rng.random(200) < (scores / 40) ** 3
    levels = run_levels(scores * (1 + 1e-15 * rng.normal(size=200)), wins, 9)
    for alpha in (0.03, 0.1, 0.2):
        passing = [
            cut
            for cut in np.unique(scores)
            if (1 + (~wins[scores >= cut]).sum()) / 9 <= alpha * wins[scores >= cut].sum()
        ]
        assert_array_equal(levels <= alpha, scores >= min(passing))


@pytest.mark.parametrize("unit", [1.0, 0.1, 1e-7 / 3])
def test_ranks_in_a_sorted_file_tie_and_give_nothing(unit):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(6.0), (3000, 1)), axis=1)
    ranks = ranks[np.argsort(-np.abs(ranks[:, :3].sum(axis=1) - 7.5))] * unit + 100 * unit
    found = fit(ranks, groups(3, 3))
    assert found.wins[:200].all()
    assert np.nanmin(found.qvalues) > 0.8


def test_rounding_never_turns_a_tie_into_a_win():
    # The third and fourth values are equal, so exchanging them ties with the observed labelling.
    base = np.sort(np.random.default_rng(0).normal(size=(500, 5)), axis=1)
    assert not fit(base[:, [0, 1, 2, 2, 3, 4]] * 1e3 / 7, groups(3, 3)).wins.any()


def test_draws_follow_the_seed_the_id_and_its_repeat():
    frame, sheet = study()
    expected = run(frame, sheet).table.q_value
    assert_allclose(run(frame.iloc[::-1], sheet, n_jobs=2).table.q_value[expected.index], expected)
    assert not run(frame, sheet, seed=1).table.q_value.equals(expected)
    keys = row_keys(pd.Index(["a", "b", "a", "a"]), 0)
    assert len(set(keys)) == 4
    assert_array_equal(row_keys(pd.Index(["b", "a", "a"]), 0), keys[[1, 0, 2]])
    assert_array_equal(row_keys(pd.Index([7, 8]), 0), row_keys(pd.Index(["7", "8"]), 0))


def test_pairs_are_the_sign_flips_of_their_differences():
    frame, sheet = study(n=6)
    differences = frame.iloc[:, 6:] - frame.iloc[:, :6].to_numpy()
    paired = run(frame, sheet, pair="pair")
    assert_allclose(paired.table.q_value, sk.PermutationSelector().fit(differences).q_values_)
    assert paired.table.discovery[:90].sum() > 70
    assert "symmetric" in str(paired.guarantee)
    assert "normal" not in str(paired.guarantee)


@pytest.mark.parametrize("form", [sparse.csr_array, lambda X: da.from_array(X, chunks=(250, 4))])
def test_sparse_and_dask_matrices(form):
    frame, sheet = study()
    expected = run(frame.to_numpy(), sheet).table.q_value
    assert_allclose(run(form(frame.to_numpy()), sheet).table.q_value, expected)


def test_rows_with_missing_values_are_left_out_and_separated_rows_are_not():
    frame, sheet = study()
    frame.iloc[0, 0], frame.iloc[1], frame.iloc[2] = np.nan, 0.1, [0] * 5 + [9] * 5
    table = run(frame, sheet).table
    assert table.note[:3].tolist() == ["permutation needs every value", "no variance", ""]
    assert table.discovery[:3].tolist() == [False, False, True]
    assert (table.family_size == 598).all()
    assert_array_equal(sk.ebh(table.e_value, missing="drop"), table.discovery)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"age": np.arange(10) ** 1.5 % 7}, {"adjust": ["age"]}),
        ({"batch": list("xyxyxyxyxy")}, {"adjust": ["batch"]}),
        ({"group": list("aaaacbbbbc")}, {}),
        ({"pair": [0, 0, 1, 1, 1] * 2}, {"pair": "pair"}),
    ],
)
def test_other_designs_are_refused(change, options):
    frame, sheet = study()
    with pytest.raises(ValueError, match="needs two groups, pairs of samples, or one sample"):
        run(frame.iloc[90:], sheet.assign(**change), **options)


def test_a_summary_table_is_refused_and_never_called_exact():
    pipeline = make_pipeline(sk.LinearContrast(list("aaaaabbbbb")), sk.PermutationSelector())
    assert sk.guarantee(pipeline).kind == "unproven"
    with pytest.raises(ValueError, match="needs the matrix"):
        pipeline.fit(study()[0])
    with pytest.raises(ValueError, match="table of estimates"):
        sk.discover(pipeline[0].fit_transform(study()[0]), method="permutation")
