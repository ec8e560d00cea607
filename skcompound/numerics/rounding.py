"""How far values were rounded."""

import numpy as np

from skcompound.numerics.arrays import Floats


def decimal_step(values: Floats) -> float:
    """The last decimal place that most values use, such as 0.01; 0 if it is beyond the fifth."""
    values = values[np.isfinite(values) & (values != 0)]
    values = values[:: values.size // 5000 + 1]
    for step in 10.0 ** -np.arange(6):
        whole = np.round(values / step)
        if values.size and np.mean((np.abs(values / step - whole) < 0.02) & (whole != 0)) > 0.4:
            return float(step)
    return 0.0
