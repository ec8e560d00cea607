"""Decide which weights a study gets, and learn them."""

from dataclasses import dataclass

import numpy as np

from skcompound.claims import WELCH
from skcompound.model.count_weights import CountVariance, fit_count_variance
from skcompound.model.weights import learn_sample_weights
from skcompound.model.zeros import fitted_zeros
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.matrices import dense, some_rows
from skcompound.preprocess.study import Study

# The ratio of the largest library to the smallest beyond which counts need weights.
UNEQUAL_DEPTHS = 3.0
_LEARNING_ROWS = 10_000
_LEARNING_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class Weighting:
    """The weights of a study.

    Attributes
    ----------
    samples : ndarray of shape (n,)
        The samples' weights: 1 unless they were learned, and 0 for one that is left out.
    counts : CountVariance or None
        What gives each count a weight of its own.
    rows, known : ndarray
        Some rows of the data, and their weights before any were learned for the samples.
    description : tuple of str
        A sentence for each kind of weight that was learned.
    """

    samples: Floats
    counts: CountVariance | None
    rows: Floats
    known: Floats
    description: tuple[str, ...]


def depth_ratio(study: Study, used: Mask) -> float:
    """The largest normalised library over the smallest; 1 unless the data are counts."""
    if study.reads is None:
        return 1.0
    depths = study.reads.depths[used]
    return float(depths.max() / depths.min())


def describe_depths(study: Study, used: Mask) -> str:
    """A sentence that names the smallest library and the largest."""
    assert study.reads is not None
    order = np.flatnonzero(used)[np.argsort(study.reads.depths[used])]
    small, large = (study.sample_names[at] for at in order[[0, -1]])
    return (
        f"The libraries differ {depth_ratio(study, used):.1f}-fold in size, from {small!r}, the "
        f"smallest, to {large!r}."
    )


def choose_weights(study: Study, used: Mask, *, automatic: bool) -> Weighting:
    """Learn the weights that were asked for, or that unequal depths call for."""
    assert study.design is not None
    design, reads, ratio = study.design, study.reads, depth_ratio(study, used)
    samples = known = used.astype(float)
    counts, description = None, []
    limit = max(500, min(_LEARNING_ROWS, _LEARNING_VALUES // len(design)))
    automatic = automatic and ratio > UNEQUAL_DEPTHS and WELCH not in study.adjustments
    if reads is None:
        step = -(-len(study.ids) // limit)
        rows = dense(study.data[::step]) if study.learns_weights else some_rows(study.data)
    else:
        weighted = automatic or study.learns_weights
        chosen = slice(None, None, -(-len(reads.rows) // (limit if weighted else min(limit, 2000))))
        rows = reads.logs()[chosen] if weighted else study.data[reads.rows[chosen]]
        rows[:, used] = np.where(
            fitted_zeros(reads.zeros[chosen][:, used], design[used]), np.nan, rows[:, used]
        )
        rows[:, ~used] = np.nan
        if weighted:
            counts = fit_count_variance(rows, design, np.log2(reads.depths / 1e6))
            known = counts.weights(rows, design)
            description.append(
                f"{describe_depths(study, used)} Each count has a weight, from the size that it "
                "would have with no effect, and half a read was added to it before the logarithm."
            )
    if study.learns_weights:
        samples = used * learn_sample_weights(rows, design, known)
        order = np.flatnonzero(used)[np.argsort(samples[used])]
        low, high = (f"{samples[at]:.2g} for {study.sample_names[at]!r}" for at in order[[0, -1]])
        description.append(f"Each sample has a weight, from {low} to {high}.")
    return Weighting(samples, counts, rows, known, tuple(description))
