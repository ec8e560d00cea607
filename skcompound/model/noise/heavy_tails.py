"""Errors with heavier tails than the normal, in a test that rests on a few of many samples.

Groups of about one size average stray values away. Four patients against forty do not, nor do the
few samples at the far end of a skewed covariate.
"""

import numpy as np
from scipy.special import fdtri

from skcompound.claims import NORMAL, STRETCHED, Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.unevenness import survey, tested_directions
from skcompound.numerics.arrays import Floats
from skcompound.numerics.projection import squares
from skcompound.preprocess.study import Study

# About the p-value at which a first discovery is made, and how many shuffled rows should reach it.
_TAIL, _ENOUGH = 2e-5, 20
# With fewer df, the t distribution's own tails are heavier than those of real data.
_FEWEST_DF = 10
# The sum of the samples' squared shares of the test, times their number; 1 for equal groups.
_LOPSIDED = 1.5
# Normal rows stay below this stretch. From about 1.1 on, real samples lose the FDR.
_NOTICEABLE = 1.06
_FEWEST_ROWS = 500
# The residuals' fourth powers, over what normal errors would give.
_HEAVY = 1.05


def tail_stretch(residuals: Floats, room: Floats, tested: Floats) -> float:
    """How much further out than under normality the t statistics of shuffled residuals reach."""
    rng, (size, q), known = np.random.default_rng(0), tested.shape, room > 0.2
    values = np.where(
        known, residuals / np.sqrt(np.maximum(room, 0.2)), rng.normal(size=room.shape)
    )
    values -= values.mean(axis=1, keepdims=True)
    values = (values / np.sqrt(squares(values))[:, None]).astype(np.float32)
    n_shuffles = int(np.ceil(_ENOUGH / _TAIL / len(values)))
    shuffled = np.stack([rng.permutation(tested) for _ in range(n_shuffles)], axis=2)
    shares = sum(
        np.square(values @ each) for each in shuffled.transpose(1, 0, 2).astype(np.float32)
    )
    share = min(float(np.partition(np.ravel(shares), -_ENOUGH)[-_ENOUGH]), 0.999)
    df = size - 1 - q
    return float(np.sqrt(share / (1 - share) * df / q / fdtri(q, df, 1 - _TAIL)))


def with_heavy_tails(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Widen the standard errors, if shuffled residuals have heavier tails than the normal."""
    df = len(noise.design) - noise.design.shape[1]
    # Values that are unlogged or filled in have heavy tails too, and a better remedy.
    if not noise.pools or df < _FEWEST_DF or study.findings:
        return noise
    rows = survey(study, noise)
    tested = tested_directions(rows.whitened, hypothesis.contrast)
    sway, fit = squares(tested) / tested.shape[1], rows.residuals
    if len(sway) * sway @ sway < _LOPSIDED or len(fit.df) < _FEWEST_ROWS:
        return noise
    normal = 3 * squares(fit.expected) @ (fit.df / (fit.df + 2))
    if squares(fit.shares).sum() < _HEAVY * normal:
        return noise
    stretch = tail_stretch(fit.values, fit.expected, tested)
    if stretch <= _NOTICEABLE:
        return noise
    problem = (
        f"The test rests on about {1 / (sway @ sway):.0f} of the {len(sway)} samples, and the "
        "data have more stray values than a normal distribution would."
    )
    done = f"The standard errors were widened {stretch:.2f} times to allow for that."
    note = Finding("heavy tails", problem, done, "approximate", warns=False, breaks=NORMAL)
    widening = noise.widening * stretch
    return noise.with_(STRETCHED, widening=widening, findings=(*noise.findings, note))
