"""The draws of rivals and the count of losers, against enumeration."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skcompound.selection.labellings import Labellings, row_keys
from skcompound.selection.masking import run_levels
from skcompound.selection.permutation import fit_permutation


def groups(n_first, n_second):
    return Labellings(np.arange(n_first), n_first + np.arange(n_second), flips=False)


def signs(n):
    return Labellings(np.arange(n), np.arange(0), flips=True)


@pytest.mark.parametrize(
    ("labellings", "n_distinct"), [(groups(3, 5), 56), (groups(5, 5), 126), (signs(7), 64)]
)
def test_draws_are_distinct_and_uniform(labellings, n_distinct):
    width, keys, drawn = labellings.width, row_keys(pd.RangeIndex(4000), 0), []
    if labellings.flips:
        every = np.array(list(product([1.0, -1.0], repeat=width)))
    else:
        chosen = combinations(range(width), len(labellings.first))
        every = np.array([np.isin(range(width), each) for each in chosen], dtype=float)
        every -= every.mean()
    # The observed labelling is first, and mirror images are last. Only a labelling itself
    # explains the whole of a row that is made in its shape.
    for row in every[:n_distinct]:
        drawn.append(np.isclose(labellings.squares(np.tile(row, (4000, 1)), keys)[1], row @ row))
    assert set(np.sum(drawn, axis=0)) == {19}
    observed, *counts = np.sum(drawn, axis=1)
    assert observed == 0
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("labellings", [groups(3, 3), groups(4, 7), groups(40, 40), signs(12)])
def test_a_null_row_wins_once_in_m_whatever_its_score(labellings):
    rng = np.random.default_rng(1)
    draw = rng.standard_cauchy if labellings.flips else rng.exponential
    found = fit_permutation(
        draw(size=(20_000, labellings.width)), labellings, pd.RangeIndex(20_000), 0
    )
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


def test_the_learned_rules_count_keeps_the_fdr_in_every_enumerated_problem():
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(500):
        n_null, n_real = rng.integers(1, 7), rng.integers(0, 9)
        scores = rng.integers(rng.choice([2, 4, 100]), size=n_null + n_real).astype(float)
        real_wins = rng.random(n_real) < 0.9
        # Inside a margin, a null row wins less often.
        chances = np.where(rng.random(n_null) < 0.8, 1, rng.random(n_null)) / 11
        outcomes = np.array(list(product([False, True], repeat=n_null)))
        every = (np.r_[each, real_wins] for each in outcomes)
        qvalues = np.array([np.where(wins, run_levels(scores, wins, 10), 1) for wins in every])
        alphas = np.unique(np.append(qvalues[(qvalues > 0) & (qvalues < 1)], 0.01))
        found = qvalues <= alphas[:, None, None]
        shares = found[:, :, :n_null].sum(axis=2) / np.maximum(found.sum(axis=2), 1)
        fdr = shares @ np.where(outcomes, chances, 1 - chances).prod(axis=1)
        worst = max(worst, (fdr / alphas).max())
    assert 0.9 < worst <= 1 + 1e-12
