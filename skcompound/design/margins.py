"""The effect of a term that is part of an interaction, and of one that lacks its own parts."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from skcompound.design.covariates import Covariate
from skcompound.design.terms import Term, Terms, independent_columns
from skcompound.exceptions import caution, listing
from skcompound.numerics.arrays import Floats


def partners(design: Terms, names: Collection[str]) -> list[str]:
    """The other variables in the terms that have all of these."""
    used = (name for term in design.terms if set(names) <= set(term.uses) for name in term.uses)
    return [name for name in dict.fromkeys(used) if name not in names]


def averaged_coefficients(
    design: Terms, tested: Sequence[Term], variables: Sequence[Covariate]
) -> Floats:
    """The contrasts for the coefficients of some terms, averaged over the samples.

    Giving every sample the same values of the terms' `variables`, and averaging the fit, leaves a
    function of those variables alone. These are the terms' coefficients in that function. Unlike
    the design's own, they do not depend on which level of another factor comes first.
    """
    plain = np.vstack([design.coefficients(term) for term in tested])
    names = {each.name for each in variables}
    if not partners(design, names):
        return plain
    lower = [term for term in design.terms if set(term.uses) <= names and term not in tested]
    ones = np.ones((len(design.matrix), 1))
    own = np.hstack([ones, *(term.matrix for term in (*lower, *tested))])
    # One sample for each combination of values.
    samples = {tuple(each.values[at] for each in variables): at for at in range(len(own))}
    points = _spread([samples[values] for values in sorted(samples)], own, design.matrix.shape[1])
    averages = np.array(
        [design.average_with({each.name: each.values[at] for each in variables}) for at in points]
    )
    # An interaction may bring a function of the variables that is no term by itself.
    basis = np.hstack([own[points], averages])
    kept = independent_columns(basis)
    wanted = np.arange(own.shape[1] - len(plain), own.shape[1])
    if not kept[wanted].all():
        # They cannot be estimated, or stand in for the intercept, and are refused as that.
        return plain
    norms = np.linalg.norm(basis[:, kept], axis=0)
    solution = np.linalg.pinv(basis[:, kept] / norms)[np.cumsum(kept)[wanted] - 1]
    contrast = solution @ averages
    contrast[np.abs(contrast) <= 1e-10 * (np.abs(solution) @ np.abs(averages))] = 0
    return contrast / norms[np.cumsum(kept)[wanted] - 1, None]


def warn_if_no_margins(design: Terms, tested: Sequence[Term], text: str) -> None:
    """Warn of a tested interaction that also has to stand for the effects that it is made of."""
    present = {frozenset(term.factors) for term in design.terms}
    for term in tested:
        parts = combinations(term.factors, len(term.factors) - 1) if term.factors[1:] else ()
        if absent := [":".join(part) for part in parts if frozenset(part) not in present]:
            caution(
                f"The formula has {term.name!r} without the main effects {listing(absent)}, so "
                f"--test {text} asks whether any of its means or slopes differ, and finds rows "
                "that have only a main effect. To test the interaction alone, write "
                f"'{' * '.join(term.factors)}'."
            )


def _spread(samples: list[int], own: Floats, n_columns: int) -> list[int]:
    """Enough of the samples to tell any columns of the design apart, however many there are."""
    from scipy.linalg import qr

    if len(samples) <= 2 * n_columns:
        return samples
    scaled = own[samples] / np.maximum(np.abs(own).max(axis=0), np.finfo(float).tiny)
    telling = qr(scaled.T, mode="r", pivoting=True)[1][: own.shape[1]]
    evenly = np.linspace(0, len(samples) - 1, n_columns).astype(int)
    return [samples[at] for at in np.union1d(telling, evenly)]
