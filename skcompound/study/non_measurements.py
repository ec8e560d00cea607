"""Find the rows of a matrix that are not measurements."""

from dataclasses import replace

import numpy as np

from skcompound.study.matrix import Matrix

# HTSeq and STAR put these totals among the genes.
_TALLIES = (
    *("__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique"),
    *("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
)


def with_exclusions(matrix: Matrix) -> Matrix:
    """Mark the rows that must not be tested."""
    if matrix.ids.dtype.kind != "O" or not (tallies := matrix.ids.isin(_TALLIES)).any():
        return matrix
    return replace(matrix, excluded={"a tally of unassigned reads": np.flatnonzero(tallies)})
