"""Checks of the tables given to `select` and `combine`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcompound.claims import Finding
from skcompound.numerics.arrays import Floats
from skcompound.numerics.ranks import rank_correlation

# Independent studies agree on the rows that have an effect, so only the weaker rows can tell.
_WEAK_SHARE = 0.7
_CLEAR_AGREEMENT = 0.2
_STANDARD_ERRORS = 4.5


def check_whole(
    name: str, n_tested: int, family_size: int | None, *, only_discoveries: bool
) -> Iterator[Finding]:
    """A table cut down to some of its rows."""
    if family_size is not None and n_tested < family_size:
        # e-BH and BY stay valid when any rows, however chosen, have their evidence taken away.
        yield Finding(
            "cut-down table",
            f"{name} has only {n_tested:,} of the {family_size:,} rows that were tested.",
            "The others are counted as having no evidence. The whole result may find more.",
            "exact",
        )
    elif family_size is None and only_discoveries:
        yield Finding(
            "cut-down table",
            f"Every row of {name} is a discovery, so the other rows were probably removed.",
            "Use the whole result.",
        )


@dataclass(frozen=True, eq=False)
class View:
    """What a table shows of one analysis: how strong each row is, and perhaps its sign."""

    strength: Floats
    signs: Floats | None = None


def _is_clear(agreement: float, n_rows: int) -> bool:
    return abs(agreement) > max(_CLEAR_AGREEMENT, _STANDARD_ERRORS / np.sqrt(max(n_rows, 1)))


def share_noise(first: View, second: View) -> bool:
    """Whether two analyses agree even on the rows in which neither sees anything."""
    weak = ~np.isnan(first.strength + second.strength)
    if not weak.any():
        return False
    bars = [np.quantile(each.strength[weak], _WEAK_SHARE) for each in (first, second)]
    weak &= (first.strength <= bars[0]) & (second.strength <= bars[1])
    n_weak = int(np.count_nonzero(weak))
    if n_weak and first.signs is not None and second.signs is not None:
        return _is_clear(float(np.mean(first.signs[weak] * second.signs[weak])), n_weak)
    return _is_clear(rank_correlation(first.strength[weak], second.strength[weak]), n_weak)


def check_separate_studies(
    names: tuple[str, str], first: Sequence[View], second: Sequence[View]
) -> Iterator[Finding]:
    """A product of two results that rest on the same samples."""
    if any(share_noise(left, right) for left in first for right in second):
        yield Finding(
            "shared samples",
            f"{names[0]} and {names[1]} agree even on rows with no sign of an effect, so they "
            "seem to share samples.",
            "A product needs independent studies. Leave out --product to average them.",
        )


def check_separate_weights(
    column: str, evidence: Floats, weights: Floats, behind: Sequence[View], pvalues: Floats | None
) -> Iterator[Finding]:
    """Weights that come from the same data as what they weight.

    `evidence` is larger for stronger rows. `behind` is what the table shows of the analysis that
    made the weights, and `pvalues` are given only if the weights are e-values.
    """
    shared = any(share_noise(View(evidence), view) for view in (View(weights), *behind))
    if pvalues is not None and not shared:
        # Calibrated e-values are 0 in nearly all rows, and positive in about 1 null row in 250.
        # If they come from other data, most of those few have ordinary p-values.
        both = ~np.isnan(pvalues + weights)
        raised = both & (weights > 0)
        sparse = both.sum() >= 1000 and 0 < raised.sum() < 0.5 * both.sum()
        shared = bool(sparse and not behind and pvalues[raised].max() < 0.1)
    if shared:
        yield Finding(
            "shared weights",
            f"The weights in column {column!r} follow the values that they weight, even in rows "
            "with no sign of an effect, so both seem to come from the same data.",
            "Use weights from another study, or leave out --weights.",
        )
