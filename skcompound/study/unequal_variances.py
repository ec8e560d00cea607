"""Whether the compared groups' variances differ enough to mislead a test that pools them."""

import numpy as np
from scipy.special import fdtrc, fdtri

from skcompound.claims import Finding
from skcompound.numerics.arrays import Floats, Mask
from skcompound.study.hypotheses import Hypothesis
from skcompound.summary.projection import Basis, row_space
from skcompound.summary.weights import Residuals

_STANDARD_ERRORS = 4.5
# Harm is judged at a p-value where discoveries begin, for a test with a typical prior.
_TAIL, _PRIOR_DF = 1e-3, 4.0
_TOLERATED = 1.4


def pooled_law(design: Floats, contrast: Floats, variances: Floats) -> tuple[float, float, float]:
    """Under these variances of the samples, a null F is about a factor times an F(q, df).

    Returns the factor, q and df. Each sum of squares is matched to a chi-square by two moments.
    """
    contrast = np.atleast_2d(contrast)
    basis = Basis(design, contrast)
    tested = basis.shared @ row_space(basis.coordinates(contrast))[0].T
    on_tested, on_fit = ((each.T * variances) @ each for each in (tested, basis.whole))
    leverages = np.square(basis.whole).sum(axis=1)
    between, within = np.trace(on_tested), variances @ (1 - leverages)
    within_squares = variances**2 @ (1 - 2 * leverages) + np.square(on_fit).sum()
    factor = between / tested.shape[1] / (within / (1 - leverages).sum())
    return factor, between**2 / np.square(on_tested).sum(), within**2 / within_squares


def tail_inflation(design: Floats, contrast: Floats, variances: Floats) -> float:
    """How many times more null rows reach a small p-value than would with equal variances.

    It holds for variances that are constant within groups. Groups of one size are not safe: the
    pooled variance then has the right mean, but fewer degrees of freedom than it is given.
    """
    _, nominal_q, nominal_df = pooled_law(design, contrast, np.ones(len(design)))
    factor, q, df = pooled_law(design, contrast, variances)
    critical = fdtri(nominal_q, nominal_df + _PRIOR_DF, 1 - _TAIL)
    return float(fdtrc(q, df + _PRIOR_DF, critical / factor) / _TAIL)


def level_variances(residuals: Residuals, members: Mask) -> Floats:
    """The typical variance of each column's samples, over that of the best known column.

    It is 1 unless it clearly is not, and NaN for a level with no replicates.
    """
    sums, df = residuals.shares @ members, residuals.expected @ members
    usable = (df > 0.5) & (sums > 1e-20)
    base, logs = df.sum(axis=0).argmax(), np.full(members.shape[1], np.nan)
    for level in range(len(logs)):
        rows = usable[:, level] & usable[:, base]
        if not rows.any():
            continue
        own, other = df[rows, level], df[rows, base]
        # With equal variances, half of the ratios exceed the median of their F distribution.
        ratios = sums[rows, level] / own / (sums[rows, base] / other)
        pairs, which = np.unique(np.round(own + 1j * other, 2), return_inverse=True)
        typical = np.median(np.log(ratios / fdtri(pairs.real, pairs.imag, 0.5)[which]))
        noise = np.mean(2 / own + 2 / own**2 + 2 / other + 2 / other**2)
        clear = abs(typical) > _STANDARD_ERRORS * 1.25 * np.sqrt(noise / rows.sum())
        logs[level] = typical if clear else 0.0
    return np.exp(logs)


def unequal_groups(
    design: Floats,
    hypothesis: Hypothesis,
    used: Mask,
    residuals: Residuals,
    of_samples: Floats | None = None,
) -> Finding | None:
    """What pooling does to this test. Give `of_samples`, their variances, if one is outlying."""
    if not hypothesis.column or len(hypothesis.levels) < 2:
        return None
    names, members = list(hypothesis.levels), np.column_stack([*hypothesis.levels.values()])
    members = members & used[:, None]
    typical = level_variances(residuals, members)
    known = np.isfinite(typical)
    if known.sum() < 2 or np.ptp(typical[known]) == 0:
        return None
    if of_samples is not None:
        # One noisy sample does not make a noisy group.
        typical[known] = [np.median(of_samples[each]) for each in members.T[known]]
    sizes = members.sum(axis=0)
    variances = np.full(len(design), np.average(typical[known], weights=sizes[known]))
    for each, variance in zip(members.T[known], typical[known], strict=True):
        variances[each] = variance
    inflation = tail_inflation(design[used], hypothesis.contrast, variances[used])
    misleads = inflation > _TOLERATED
    if not misleads and (inflation > 1 / _TOLERATED or of_samples is not None):
        return None
    noisy, quiet = np.nanargmax(typical), np.nanargmin(typical)
    outcome = "can give too many false discoveries" if misleads else "costs discoveries"
    remedy = "--sample-weights (sample_weights=True in Python)"
    if hypothesis.contrast.ndim == 1:
        remedy += ", or --unequal-variances (unequal_variances=True)"
    return Finding(
        "unequal variances",
        f"The {sizes[noisy]} samples of {names[noisy]!r} typically have "
        f"{typical[noisy] / typical[quiet]:.1f} times the variance of the {sizes[quiet]} of "
        f"{names[quiet]!r}.",
        f"Pooling the variances {outcome}. Use {remedy}.",
        "unproven" if misleads else "approximate",
    )
