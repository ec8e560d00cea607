import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from skcompound.numerics.mixture_score import mixture_score


@pytest.mark.parametrize("share", [0, 0.001, 0.02, 0.5, 1])
def test_matches_a_general_optimiser(share):
    rng = np.random.default_rng(0)
    logs = 4 * (rng.normal(size=5000) + 4 * (rng.random(5000) < share)) - 8
    best = minimize_scalar(
        lambda pi: -np.mean(np.log1p(pi * np.expm1(logs))),
        bounds=(0, 1),
        options={"xatol": 1e-12},
    )
    assert mixture_score(logs) == pytest.approx(-best.fun, abs=1e-7)


def test_extreme_values():
    assert mixture_score([-np.inf, 1e6, np.nan]) == pytest.approx(5e5 + np.log(0.5), abs=1e-6)
    assert 300 < mixture_score([np.inf, -np.inf]) < 400
    assert mixture_score([-np.inf]) == mixture_score([np.nan]) == mixture_score([0.0]) == 0


def test_weights_act_as_repeats():
    logs, repeats = np.array([-3, 0.5, 4, 9]), [5, 2, 1, 0]
    expected = mixture_score(np.repeat(logs, repeats))
    assert mixture_score(logs, sample_weight=repeats) == pytest.approx(expected)
    with pytest.raises(ValueError, match="sample_weight"):
        mixture_score(logs, sample_weight=[1, 2])
