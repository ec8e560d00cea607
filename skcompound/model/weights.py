"""The kinds of noise that call for weights."""

from dataclasses import replace

import numpy as np

from skcompound.design.hypotheses import Hypothesis
from skcompound.evidence.least_squares import WelchContrast
from skcompound.evidence.trend import Trend
from skcompound.guarantees.claims import WEIGHTS, WELCH, Finding
from skcompound.model.counts import fit_count_variance
from skcompound.model.hidden_factors import null_with_factors
from skcompound.model.noise import (
    FEWEST_DF_TO_WEIGH,
    HARMFUL,
    NOTICEABLE,
    NoiseModel,
    Survey,
    groupings,
    survey,
    tail_inflation,
    tested_directions,
)
from skcompound.model.residuals import Residuals, fitted_values, learn_weights, learning_rows
from skcompound.model.study import Study
from skcompound.numerics.arrays import Integers
from skcompound.numerics.projection import null_design, squares

# The ratio of the largest library to the smallest beyond which counts need weights.
UNEQUAL_DEPTHS = 3.0

# The line of the variance by level: its knots, its rounds of fitting, and the rows that it needs.
_KNOTS, _ROUNDS, _FEWEST_APART = 8, 4, 50
# Only rows whose fitted values spread this many times more than noise would make them are used.
# In the others, one stray value raises a group's mean and its variance together.
_LEAST_F = 10.0
# A chi-square on the knots' df that chance all but never reaches.
_CLEAR = 50.0
# The harm comes from the few rows with the widest gaps, so it is judged far out.
_WIDEST_GAPS = 2e-5

# A group of a few samples often looks quiet by luck. To believe it is to find more, so that
# takes this much evidence; to believe that a group is noisy is the safe side.
_QUIET_BY_LUCK = 0.02
# Sample weights that left out false discoveries too would favour the samples that made them. So
# unless this share of the rows change, only those found at a strict level are left out.
_MANY, _CLEARLY_FOUND = 0.15, 0.02


def with_unequal_variances(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Use Welch's standard errors, if asked. Nothing is learned across rows."""
    if not study.design.model.unequal_variances or noise.working is not None:
        return noise
    return noise.with_(WELCH, errors=WelchContrast)


def depth_ratio(study: Study) -> float:
    """The largest normalised library over the smallest; 1 unless the data are counts."""
    depths = np.ones(1) if study.reads is None else study.reads.depths
    return float(depths.max() / depths.min())


def describe_depths(study: Study) -> str:
    """A sentence that names the smallest library and the largest."""
    assert study.reads is not None
    small, large = (study.sample_names[at] for at in np.argsort(study.reads.depths)[[0, -1]])
    return (
        f"The libraries differ {depth_ratio(study):.1f}-fold in size, from {small!r}, the "
        f"smallest, to {large!r}."
    )


def needs_weights(study: Study) -> bool:
    """Whether counts get weights: if the samples do, or if unequal depths call for them."""
    model = study.design.model
    uneven = not model.unequal_variances and depth_ratio(study) > UNEQUAL_DEPTHS
    return model.sample_weights or uneven


def with_count_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Learn how the variance follows a count's size. Its weight is made under each null model."""
    if study.reads is None or not needs_weights(study):
        return noise
    rows = learning_rows(study, weighted_counts=True)
    counts = fit_count_variance(rows, noise.design, np.log2(study.reads.depths / 1e6))
    done = (
        "Each count has a weight, from the size that it would have with no effect, and half a "
        "read was added to it before the logarithm."
        if noise.working is None
        else "A shallow one counts for less."
    )
    return noise.with_(WEIGHTS, f"{describe_depths(study)} {done}", counts=counts)


def _variance_line(rows: Survey, groups: Integers) -> Trend | None:
    """How the log variance changes with the fitted value inside a row; None if it does not."""
    # A group that is noisy in every row also has the most extreme means, which is no such line.
    samples = rows.samples
    if groups.size and rows.differ(groups):
        samples = samples / rows.variances(groups)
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


def with_mean_variance(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Weight each value by its mean, if pooling would let too many null rows through.

    A gene that is low in the compared tissues and high in the others would otherwise borrow the
    others' small variance.
    """
    contrast = hypothesis.contrast
    has_others = noise.design.shape[1] > len(np.atleast_2d(contrast)) + 1
    if not noise.pools or noise.counts is not None or not has_others:
        return noise
    rows = survey(study, noise)
    sway, room = rows.shares(contrast)
    if np.allclose(sway, room, rtol=0.2):
        return noise
    groups = next((way.codes for way in groupings(study, hypothesis)), np.arange(0))
    if (key := ("line", groups.tobytes())) not in rows.learned:
        rows.learned[key] = _variance_line(rows, groups)
    if (line := rows.learned[key]) is None:
        return noise
    fitted = fitted_values(rows.rows, null_design(noise.design, contrast))
    variances = np.exp(line.at(fitted[np.isfinite(rows.rows).any(axis=1)]))
    factors = variances @ sway / (variances @ room)
    # Group weights would take away any margin that the average leaves.
    factors /= min(np.median(factors), 1)
    q, df = rows.tested(contrast).shape[1], len(room) - rows.basis.shape[1]
    if tail_inflation((q, df), factors, q, df, _WIDEST_GAPS) <= HARMFUL:
        return noise
    problem = "A row's variance follows its mean, which differs widely between the groups."
    done = "Each value has a weight, from the mean that it would have with no effect."
    finding = Finding("mean and variance", problem, "")
    return noise.mending(study, finding, done, WEIGHTS, by_level=line)


def with_group_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Divide each sample's weight by its group's variance, if asked or if groups clearly differ."""
    contrast = hypothesis.contrast
    model = study.design.model
    asked = model.group_weights
    may_weigh = noise.pools and noise.df >= FEWEST_DF_TO_WEIGH
    if not asked and (model.as_is or model.sample_weights or not may_weigh):
        return noise
    if not (ways := groupings(study, hypothesis)):
        if asked:
            raise ValueError(
                "--group-weights needs two groups of at least 2 samples each, and this design "
                "has none. Use --sample-weights instead."
            )
        return noise
    rows, grouping, codes = survey(study, noise), ways[0], ways[0].codes
    if not asked and not rows.differ(codes):
        return noise
    variances, inflation = rows.unevenness(grouping, contrast)
    if not asked and inflation <= NOTICEABLE:
        costly = inflation < 1 / HARMFUL
        if not costly or rows.chance(grouping, contrast) > _QUIET_BY_LUCK:
            return noise
    if np.count_nonzero(study.kept) > len(rows.rows):
        # A few rows are enough to see a difference, but its size moves the whole list.
        more = learning_rows(study, weighted_counts=noise.counts is not None)
        rows = Survey(more, noise.design, noise.value_weights(more), noise.weights)
        variances = rows.unevenness(grouping, contrast)[0]
    # The variance of two samples is too uncertain to be trusted when it is low.
    compared = squares(tested_directions(noise.design, contrast)) > 1e-9
    average = variances[np.unique(codes, return_index=True)[1]].mean()
    few = np.isin(codes, codes[compared]) & (grouping.sizes[codes] <= 2)
    weights = noise.weights / np.where(few, np.maximum(variances, average), variances)
    problem = grouping.describe(variances)
    done = "Each group has a weight, so a noisier one counts for less."
    finding = Finding("group weights", problem, "", repair={"group_weights": True})
    note = f"{problem} {done}" if asked else finding.repaired(done)
    return noise.with_(WEIGHTS, note, weights=weights, learned="group")


def with_sample_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Let a noisy sample count for less in every row, if asked.

    The weights are learned under the null model. The full model's residuals would reward two
    samples of one group for happening to be alike, and the standard errors would collapse.
    """
    if not study.design.model.sample_weights:
        return noise
    rows = learning_rows(study, weighted_counts=noise.counts is not None)
    contrast = hypothesis.contrast
    null = null_with_factors(noise, study, hypothesis)
    known = noise.value_weights(rows, null)
    weights = learn_weights(rows, null, known)
    # Real effects make the smaller group look noisy, so they are left out of a second round.
    first = replace(noise, weights=weights)
    found = first.found_in(rows, contrast, 0.1) != 0
    if found.mean() < _MANY:
        found = first.found_in(rows, contrast, _CLEARLY_FOUND) != 0
    if found.any() and not found.all():
        weights = learn_weights(rows[~found], null, known if known.ndim == 1 else known[~found])
    ends = np.argsort(weights)[[0, -1]]
    low, high = (f"{weights[at]:.2g} for {study.sample_names[at]!r}" for at in ends)
    sentence = f"Each sample has a weight, from {low} to {high}."
    return noise.with_(WEIGHTS, sentence, weights=weights, learned="sample")
