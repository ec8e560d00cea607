import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.pipeline import make_pipeline

import skcompound as sk
from tests.simulation import lazy


def groups(n_first, n_second):
    return np.repeat(["b", "a"], [n_first, n_second])


def wins(values, design=None, ids=None):
    """Which rows won. Among as many rows that are sure to, a winner has a q-value below 1."""
    size, width = values.shape
    sure = np.random.default_rng(9).random((size, width)) + 9 * (design is None or design == "b")
    frame = pd.DataFrame(
        np.vstack([values, sure]), None if ids is None else [*ids, *range(-size, 0)]
    )
    with warnings.catch_warnings(action="ignore", category=sk.AssumptionWarning):
        return sk.PermutationSelector(design=design).fit(frame).q_values_[:size] < 1


def least_qvalue(width, design=None):
    """That of a lone winner, which is one over the number of its rivals."""
    row = np.linspace(0, 1, width) + 9 * (design is None or design == "b")
    return sk.PermutationSelector(design=design).fit([row]).q_values_.item()


def study(seed=0, size=600, n=5):
    rng = np.random.default_rng(seed)
    X = rng.laplace(size=(size, 2 * n))
    X[:90, n:] += 6 * rng.choice([-1, 1], (90, 1))
    frame = pd.DataFrame(X).add_prefix("s").add_prefix("g", axis=0)
    sheet = {"sample": frame.columns, "group": ["a"] * n + ["b"] * n, "pair": list(range(n)) * 2}
    return frame, pd.DataFrame(sheet)


def run(frame, sheet, **options):
    options |= {"compare": ("group", "b", "a"), "method": "permutation", "ignore": "pair"}
    return sk.discover(frame, sheet, **options)


@pytest.mark.parametrize(("sizes", "n_labellings"), [((3, 3), 10), ((4, 4), 35), ((2, 5), 21)])
def test_listed_labellings_against_scipys_t(sizes, n_labellings):
    values, width = np.random.default_rng(0).normal(size=(300, sum(sizes))), sum(sizes)
    marks = [np.isin(range(width), each) for each in combinations(range(width), sizes[0])]
    t = np.abs([stats.ttest_ind(values[:, m], values[:, ~m], axis=1).statistic for m in marks])
    assert least_qvalue(width, groups(*sizes)) == pytest.approx(1 / (n_labellings - 1))
    assert_array_equal(wins(values, groups(*sizes)), t[0] >= t.max(axis=0) * (1 - 1e-12))


def test_sign_flips_are_won_by_rows_of_one_sign():
    values = np.array(list(product([-1.0, 1.0], repeat=5))) * [1, 2, 3, 4, 5]
    assert least_qvalue(5) == pytest.approx(1 / 15)
    assert np.flatnonzero(wins(values)).tolist() == [0, 31]


@pytest.mark.parametrize("unit", [1.0, 0.1, 1e-7 / 3])
def test_ranks_in_a_sorted_file_tie_and_give_nothing(unit):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(6.0), (3000, 1)), axis=1)
    ranks = ranks[np.argsort(-np.abs(ranks[:, :3].sum(axis=1) - 7.5))] * unit + 100 * unit
    assert wins(ranks, groups(3, 3))[:200].all()
    assert sk.PermutationSelector(design=groups(3, 3)).fit(ranks).q_values_.min() > 0.8


def test_rounding_never_turns_a_tie_into_a_win():
    # The third and fourth values are equal, so exchanging them ties with the observed labelling.
    base = np.sort(np.random.default_rng(0).normal(size=(500, 5)), axis=1)
    assert not wins(base[:, [0, 1, 2, 2, 3, 4]] * 1e3 / 7, groups(3, 3)).any()


def test_draws_follow_the_seed_the_id_and_its_repeat():
    frame, sheet = study()
    expected = run(frame, sheet).table.q_value
    assert_allclose(run(frame.iloc[::-1], sheet, n_jobs=2).table.q_value[expected.index], expected)
    assert not run(frame, sheet, seed=1).table.q_value.equals(expected)

    def won(ids):
        """A few of its 125 rivals do as well as this row, so whether it wins is up to its draws."""
        return wins(np.tile([9.0, 8, 7, 6, 3.1, 5, 4, 2, 1, 0], (len(ids), 1)), groups(5, 5), ids)

    repeats, numbered = won(["a"] * 100), won(list(range(100)))
    assert 30 < repeats.sum() < 80
    assert_array_equal(won(["b", "a"] * 100)[1::2], repeats)
    assert_array_equal(won(list(map(str, range(100)))), numbered)


def test_pairs_are_the_sign_flips_of_their_differences():
    frame, sheet = study(n=6)
    differences = frame.iloc[:, 6:] - frame.iloc[:, :6].to_numpy()
    paired = run(frame, sheet, pair="pair")
    assert_allclose(paired.table.q_value, sk.PermutationSelector().fit(differences).q_values_)
    assert paired.table.discovery[:90].sum() > 70
    assert "symmetric" in str(paired.guarantee)
    assert "normal" not in str(paired.guarantee)


@pytest.mark.parametrize("form", [sparse.csr_array, lambda X: lazy(X, (250, 4))])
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
