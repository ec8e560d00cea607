"""A table errs low, and by little, whatever the symmetry of its function."""

import numpy as np
import pytest

from skcompound.numerics.interpolation import TOLERANCE, Surface


@pytest.mark.parametrize("n_cells", [150, 151])
@pytest.mark.parametrize("lean", [0, 1e-3, 1])
def test_a_surface_is_mirrored_only_if_its_function_is_even(n_cells, lean):
    sizes = []

    def function(x, y):
        sizes.append(len(x))
        return np.cos(x) * y + lean * x * y

    surface = Surface(function, (-2, 2), (0, 1), n_cells)
    assert (sum(sizes) < 0.6 * n_cells**2) == (lean == 0)
    x, y = np.random.default_rng(0).uniform([-1.9, 0.02], [1.9, 0.98], (5000, 2)).T
    shortfall = function(x, y) - surface(x, y)
    assert 0 <= shortfall.min() <= shortfall.max() < TOLERANCE
