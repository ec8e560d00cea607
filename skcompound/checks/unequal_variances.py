"""Whether groups' variances differ enough to mislead a test that pools them."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
from scipy.special import chdtrc, fdtrc, fdtri

from skcompound.claims import Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.residuals import Residuals
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.projection import Basis, row_space
from skcompound.preprocess.study import Study

# About 4.5 standard errors, as the other checks ask.
_FALSE_ALARMS = 5e-6
_MOST_GROUPS = 200
# Harm is judged at a p-value where discoveries begin, for a test with a typical prior.
_TAIL, _PRIOR_DF = 1e-3, 4.0
_NOTICEABLE, _HARMFUL = 1.2, 1.4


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


def groupings(study: Study, hypothesis: Hypothesis, used: Mask) -> Iterator[dict[str, Mask]]:
    """Distinct ways to group the samples. Groups of one sample are left out."""
    ways = []
    if hypothesis.column:
        levels = {**hypothesis.levels, **hypothesis.other_levels}
        ways.append({f"of {level!r}": members for level, members in levels.items()})
    design, labels = study.design.matrix, np.asarray(study.design.groups)
    if len(names := dict.fromkeys(study.design.groups)) <= _MOST_GROUPS:
        ways.append({f"of {name!r}": labels == name for name in names})
    firsts, cells = np.unique(design, axis=0, return_index=True, return_inverse=True)[1:]
    if len(firsts) <= _MOST_GROUPS:
        ways.append(
            {
                f"in the same condition as {study.sample_names[first]!r}": cells.ravel() == cell
                for cell, first in enumerate(firsts)
            }
        )
    if not hypothesis.column:
        # A slope may have no repeated values. Its harm comes from the samples at the ends.
        sway = np.square(np.atleast_2d(hypothesis.contrast) @ np.linalg.pinv(design)).sum(axis=0)
        ends = sway > 1.5 * sway.mean()
        ways.append({"that weigh most in this test": ends, "that weigh less": ~ends})
    seen = set()
    for way in ways:
        groups = {name: each & used for name, each in way.items() if (each & used).sum() > 1}
        key = frozenset(each.tobytes() for each in groups.values())
        if len(groups) > 1 and key not in seen:
            seen.add(key)
            yield groups


def clearly_differ(residuals: Residuals, groups: dict[str, Mask]) -> bool:
    """Whether some group's share of the residuals is further from its mean than chance allows.

    With equal variances that mean is known in any design, and the share varies at most as a Beta.
    """
    members, df = np.column_stack([*groups.values()]), residuals.df[:, None]
    each = residuals.expected @ members
    mean, variance = each.sum(axis=0), (2 * each * (df - each) / (df + 2)).sum(axis=0)
    known = variance > 1e-6
    shape = 2 * mean[known] ** 2 / variance[known]
    ratios = (residuals.shares.sum(axis=0) @ members)[known] / mean[known]
    above = chdtrc(shape, shape * ratios)
    return bool(np.any(np.minimum(above, 1 - above) < _FALSE_ALARMS / len(groups)))


def unequal_groups(
    design: Floats,
    contrast: Floats,
    used: Mask,
    ways: Sequence[dict[str, Mask]],
    variances: Floats,
    *,
    has_outlier: bool,
) -> Finding | None:
    """What pooling does to this test, given each sample's variance and ways to group them."""
    # One noisy sample does not make a noisy group.
    centre = np.median if has_outlier else np.mean
    findings = []
    for groups in ways:
        typical = {name: float(centre(variances[members])) for name, members in groups.items()}
        smoothed = np.full(len(design), centre(variances[used]))
        for name, members in groups.items():
            smoothed[members] = typical[name]
        inflation = tail_inflation(design[used], contrast, smoothed[used])
        matters = not 1 / _HARMFUL <= inflation <= _NOTICEABLE
        if inflation > _HARMFUL or (matters and not has_outlier):
            findings.append((inflation, _finding(groups, typical, contrast, inflation)))
    return max(findings, key=itemgetter(0))[1] if findings else None


def _finding(
    groups: dict[str, Mask], typical: dict[str, float], contrast: Floats, inflation: float
) -> Finding:
    quiet, *_, noisy = sorted(typical, key=typical.__getitem__)
    outcome = "can give too many false discoveries" if inflation > 1 else "costs discoveries"
    remedy = "--sample-weights (sample_weights=True in Python)"
    if contrast.ndim == 1:
        remedy += ", or for plain groups --unequal-variances (unequal_variances=True)"
    return Finding(
        "unequal variances",
        f"The {groups[noisy].sum()} samples {noisy} typically have "
        f"{typical[noisy] / typical[quiet]:.1f} times the variance of the {groups[quiet].sum()} "
        f"{quiet}.",
        f"Pooling the variances {outcome}. Use {remedy}.",
        "unproven" if inflation > _HARMFUL else "approximate",
    )
