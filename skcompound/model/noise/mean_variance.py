"""A variance that follows each group's own mean, where the groups' means are far apart.

A gene that is low in the compared tissues and high in the others would otherwise borrow the
others' small variance.
"""

from weakref import WeakKeyDictionary

import numpy as np

from skcompound.claims import WEIGHTS, Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.residuals import Residuals, fitted_values
from skcompound.model.unevenness import (
    HARMFUL,
    Grouping,
    Survey,
    groupings,
    survey,
    tail_inflation,
    tested_directions,
)
from skcompound.numerics.projection import Basis, null_design, squares
from skcompound.preprocess.study import Study
from skcompound.summary.trend import Trend

_KNOTS, _ROUNDS, _FEWEST_APART = 8, 4, 50
# Only rows whose fitted values spread this many times more than noise would make them are used.
# In the others, one stray value raises a group's mean and its variance together.
_LEAST_F = 10.0
# A chi-square on the knots' df that chance all but never reaches.
_CLEAR = 50.0
# The harm comes from the few rows with the widest gaps, so it is judged far out.
_WIDEST_GAPS = 2e-5


def variance_line(rows: Survey, grouping: Grouping | None) -> Trend | None:
    """How the log variance changes with the fitted value inside a row; None if it does not."""
    # A group that is noisy in every row also has the most extreme means, which is no such line.
    samples = rows.samples
    if grouping is not None and rows.differ(grouping.codes):
        samples = samples / rows.variances(grouping.codes)
    values = rows.rows[np.isfinite(rows.rows).mean(axis=1) > 0.7]
    observed, fitted = np.isfinite(values), fitted_values(values, rows.design)
    means = ((fitted * observed) @ samples / (observed @ samples))[:, None]
    between = np.square((fitted - means) * observed) @ samples / (rows.design.shape[1] - 1)
    within = np.square(np.where(observed, values - fitted, 0)) @ samples
    df = observed.sum(axis=1) - rows.design.shape[1]
    apart = (between * df > _LEAST_F * within) & (within > 1e-12 * between)
    if apart.sum() < _FEWEST_APART:
        return None
    values, fitted = values[apart], fitted[apart]
    knots = np.unique(np.quantile(fitted[observed[apart]], np.linspace(0.01, 0.99, _KNOTS)))
    features = np.stack([np.interp(fitted, knots, unit) for unit in np.eye(len(knots))], axis=-1)
    logs = np.zeros(len(knots))
    for round_ in range(_ROUNDS):
        weights = np.exp(-features @ logs) * samples
        fit = Residuals.of(values, rows.design, weights / weights.max(axis=1, keepdims=True))
        own = features[fit.rows]
        centre = np.einsum("rs,rsk->rk", fit.expected, own) / fit.df[:, None]
        own = (own - centre[:, None]).reshape(-1, len(knots))
        score = (fit.shares - fit.expected).ravel() @ own
        information = (own.T * fit.expected.ravel()) @ own + np.eye(len(knots))
        step = np.linalg.solve(information, score)
        if not round_ and score @ step / 2 < _CLEAR:
            return None
        logs += step
    return Trend(knots, logs)


_LINES: WeakKeyDictionary[Survey, dict[bytes, Trend | None]] = WeakKeyDictionary()


def _shared_line(rows: Survey, grouping: Grouping | None) -> Trend | None:
    """The line, learned once for all the comparisons that group the samples alike."""
    lines, key = _LINES.setdefault(rows, {}), b"" if grouping is None else grouping.codes.tobytes()
    if key not in lines:
        lines[key] = variance_line(rows, grouping)
    return lines[key]


def with_mean_variance(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Weight each value by its mean, if pooling would let too many null rows through."""
    contrast = hypothesis.contrast
    has_others = noise.design.shape[1] > len(np.atleast_2d(contrast)) + 1
    if not noise.pools or noise.counts is not None or not has_others:
        return noise
    rows = survey(study, noise)
    tested = tested_directions(rows.whitened, contrast)
    sway, room = squares(tested), 1 - squares(Basis(rows.whitened).whole)
    if np.allclose(sway / sway.sum(), room / room.sum(), rtol=0.2):
        return noise
    line = _shared_line(rows, next(groupings(study, hypothesis), None))
    if line is None:
        return noise
    fitted = fitted_values(rows.rows, null_design(noise.design, contrast))
    variances = np.exp(line.at(fitted[np.isfinite(rows.rows).any(axis=1)]))
    factors = variances @ sway / sway.sum() / (variances @ room / room.sum())
    # Group weights would take away any margin that the average leaves.
    factors /= min(np.median(factors), 1)
    inflation = tail_inflation(
        (sway.sum(), room.sum()), factors, sway.sum(), room.sum(), _WIDEST_GAPS
    )
    if inflation <= HARMFUL:
        return noise
    problem = "A row's variance follows its mean, which differs widely between the groups."
    done = "Each value has a weight, from the mean that it would have with no effect."
    note = Finding("mean and variance", problem, done, "approximate", warns=False)
    return noise.with_(WEIGHTS, by_level=line, findings=(*noise.findings, note))
