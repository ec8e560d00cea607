"""How the samples of one subject enter the test of a hypothesis."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skcompound.design.design import Arrangement, Design
from skcompound.design.hypothesis import Hypothesis
from skcompound.design.subjects import Subjects
from skcompound.design.terms import is_estimable


def arrangement_for(
    design: Design, hypothesis: Hypothesis, has_gaps: Callable[[], bool], *, relabels: bool = False
) -> Arrangement:
    """Pairs or averages where the design is complete, since their tests are exact.

    A method that `relabels` samples has no other way, so it also gets them where some are lacking.
    """
    sets = design.variables.sets
    if design.model.pair is not None:
        return "pairs"
    if sets is None or (subjects := Subjects.of(sets)) is None:
        return "samples"
    matrix, sizes = design.terms.matrix, subjects.sizes
    averages = subjects.average(matrix.T).T
    within = matrix - averages[subjects.owners]
    within[np.abs(within) < 1e-10 * np.abs(matrix).max(axis=0)] = 0
    if within.any() and is_estimable(within, hypothesis.contrast):
        main = [design.variables.columns[name].values for name in design.variables.main]
        alike = np.all([subjects.agree(pd.factorize(each)[0]) for each in main], axis=0)
        are_pairs = np.all((sizes == 2) & ~alike)
        return "pairs" if are_pairs or (relabels and not np.any(alike & (sizes > 1))) else "samples"
    if not is_estimable(averages, hypothesis.contrast):
        return "samples"
    return "averages" if relabels or not (np.ptp(sizes) or has_gaps()) else "samples"
