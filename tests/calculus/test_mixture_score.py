import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from skcompound import EBHSelector


def score(evalues, **weights):
    return EBHSelector().fit(evalues).score(evalues, **weights)


@pytest.mark.parametrize("share", [0, 0.001, 0.02, 0.5, 1])
def test_matches_a_general_optimiser(share):
    rng = np.random.default_rng(0)
    logs = 4 * (rng.normal(size=5000) + 4 * (rng.random(5000) < share)) - 8
    best = minimize_scalar(
        lambda pi: -np.mean(np.log1p(pi * np.expm1(logs))),
        bounds=(0, 1),
        options={"xatol": 1e-12},
    )
    assert score(np.exp(logs)) == pytest.approx(-best.fun, abs=1e-7)


def test_extreme_values():
    assert score([0, 1e300, np.nan]) == pytest.approx(np.log(1e300) / 2 + np.log(0.5), abs=1e-6)
    assert 300 < score([np.inf, 0]) < 400
    assert score([0.0]) == score([np.nan]) == score([1.0]) == 0


def test_weights_act_as_repeats():
    evalues, repeats = np.exp([-3, 0.5, 4, 9]), [5, 2, 1, 0]
    expected = score(np.repeat(evalues, repeats))
    assert score(evalues, sample_weight=repeats) == pytest.approx(expected)
    with pytest.raises(ValueError, match="sample_weight"):
        score(evalues, sample_weight=[1, 2])
