"""Wider standard errors for a test that rests on a few of the samples.

Groups of about one size average stray values and unequal variances away. Four patients against
forty do not, nor do the few samples at the far end of a skewed covariate.
"""

import numpy as np
from scipy.special import fdtri, ndtri

from skcompound.design.hypotheses import Hypothesis
from skcompound.guarantees.claims import NORMAL, STRETCHED, Finding
from skcompound.model.noise import NOTICEABLE, NoiseModel, survey, tail_inflation
from skcompound.model.residuals import Residuals
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.projection import squares

# About the p-value at which a first discovery is made, and how many shuffled rows should reach it.
_TAIL, _ENOUGH = 2e-5, 20
# With fewer df, the t distribution's own tails are heavier than those of real data.
_FEWEST_DF = 10
# The sum of the samples' squared shares of the test, times their number; 1 for equal groups.
_LOPSIDED = 1.5
# Normal rows stay below this stretch. From about 1.1 on, real samples lose the FDR.
_LEAST_STRETCH = 1.06
_FEWEST_ROWS = 500
# The residuals' fourth powers, over what normal errors would give.
_HEAVY = 1.05
# The variance from row to row of the groups' log ratio of variances, beyond that of random groups.
_LEAST_SCATTER, _SHUFFLES = 0.3, 20


def with_wider_errors(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Widen them for heavy tails, or for a variance that differs by group from row to row."""
    # Values that are unlogged or filled in have heavy tails too, and a better remedy.
    if (
        not noise.pools
        or noise.df < _FEWEST_DF
        or any(f.kind == "unproven" for f in study.findings)
    ):
        return noise
    rows = survey(study, noise)
    (sway, room), fit = rows.shares(hypothesis.contrast), rows.residuals
    if len(sway) * sway @ sway < _LOPSIDED or len(fit.df) < _FEWEST_ROWS:
        return noise
    tested, normal = rows.tested(hypothesis.contrast), 3 * squares(fit.expected)
    is_heavy = squares(fit.shares).sum() >= _HEAVY * normal @ (fit.df / (fit.df + 2))
    for_tails = _tail_stretch(fit.values, fit.expected, tested) if is_heavy else 1.0
    for_groups = _ratio_stretch(fit, rows.basis, sway, room, tested.shape[1])
    if (stretch := max(for_tails, for_groups)) <= _LEAST_STRETCH:
        return noise
    problem = f"The test rests on about {1 / (sway @ sway):.0f} of the {len(sway)} samples, and "
    if for_groups > for_tails:
        problem += "these are noisier than the others in some rows and quieter in other rows."
        finding = Finding("variances by row", problem, "")
    else:
        problem += "the data have more stray values than a normal distribution would."
        finding = Finding("heavy tails", problem, "", breaks=NORMAL)
    done = f"The standard errors were widened {stretch:.2f} times to allow for that."
    return noise.mending(study, finding, done, STRETCHED, widening=noise.widening * stretch)


def _tail_stretch(residuals: Floats, room: Floats, tested: Floats) -> float:
    """How much further out than under normality the t statistics of shuffled residuals reach."""
    rng, (size, q), known = np.random.default_rng(0), tested.shape, room > 0.2
    stand_ins = rng.normal(size=room.shape)
    values = np.where(known, residuals / np.sqrt(np.maximum(room, 0.2)), stand_ins)
    values -= values.mean(axis=1, keepdims=True)
    values = (values / np.sqrt(squares(values))[:, None]).astype(np.float32)
    n_shuffles = int(np.ceil(_ENOUGH / _TAIL / len(values)))
    shuffled = np.stack([rng.permutation(tested).T for _ in range(n_shuffles)], axis=2)
    shares = sum(np.square(values @ each) for each in shuffled.astype(np.float32))
    share = min(float(np.partition(np.ravel(shares), -_ENOUGH)[-_ENOUGH]), 0.999)
    df = size - 1 - q
    return float(np.sqrt(share / (1 - share) * df / q / fdtri(q, df, 1 - _TAIL)))


def _ratio_stretch(fit: Residuals, basis: Floats, sway: Floats, room: Floats, q: int) -> float:
    """The widening that keeps the tail, if each row has its own ratio of two groups' variances."""
    few, df = sway > sway.mean(), len(basis) - basis.shape[1]
    if min(few.sum(), (~few).sum()) < 3:
        return 1.0
    values = fit.values[(fit.expected > 0).all(axis=1)]
    if len(values) < _FEWEST_ROWS / 2:
        return 1.0
    # Shuffled residuals have the data's tails, and fitting them again gives them the design's df.
    rng, scaled = np.random.default_rng(0), values / np.sqrt(room)
    shuffled = (scaled[:, rng.permutation(len(few))] for _ in range(_SHUFFLES))
    by_luck = [_scatter(each - each @ basis @ basis.T, few) for each in shuffled]
    excess = _scatter(values, few) - np.mean(by_luck)
    if excess < max(_LEAST_SCATTER, 4 * np.std(by_luck)):
        return 1.0
    ratios = np.exp(np.sqrt(excess) * ndtri((np.arange(400) + 0.5) / 400))
    variances = np.where(few, ratios[:, None], 1)
    factors = variances @ sway / (variances @ room)
    for stretch in np.geomspace(1, 4, 70):
        if tail_inflation((q, df), factors / stretch**2, q, df, _TAIL) <= NOTICEABLE:
            break
    return float(stretch)


def _scatter(values: Floats, group: Mask) -> float:
    """The variance over the rows of the log ratio of one group's variance to the others'."""
    own, others = (squares(values[:, each]) for each in (group, ~group))
    usable = (own > 0) & (others > 0)
    return float(np.log(own[usable] / others[usable]).var()) if usable.any() else 0.0
