"""Donors in a design: each group of a part needs two, and repeated ones are subjects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skcompound.design.design import design_columns
from skcompound.design.hypotheses import Hypothesis
from skcompound.design.options import Model, Question
from skcompound.io.dataset import Dataset
from skcompound.io.names import find_column, locate
from skcompound.io.options import Reading
from skcompound.io.pseudobulk import fewest_cells, level_codes
from skcompound.numerics.arrays import Integers

_FEWEST_DONORS = 2


def require_donors(matrix: Dataset, options: Reading, question: Question) -> None:
    """Refuse a part in which a compared group has no replicate of its own."""
    assert matrix.sheet is not None
    rows, columns = matrix.samples, list(matrix.sheet.columns)
    donors, unit = np.arange(len(rows)), "samples"
    if options.pseudobulk is not None:
        donors = level_codes(rows.iloc[:, find_column(options.pseudobulk, columns, "the cells")])[0]
        unit = f"donors with at least {fewest_cells(options):,} cells"
    for name, *compared in question.triples:
        at = find_column(name, columns, "the sample sheet")
        codes, levels = level_codes(rows.iloc[:, at])
        for level in compared:
            # A level that is nowhere is a mistake in typing, which the design explains.
            known = locate([level], level_codes(matrix.sheet.iloc[:, at])[1])[0]
            size = len(set(donors[np.isin(codes, locate([level], levels)[0])]))
            if known:
                _require_enough(size, unit, level)


def require_replicated(hypotheses: Sequence[Hypothesis], donors: Integers) -> None:
    """The same for the levels of any hypothesis. `donors` has one for each row of the design."""
    for hypothesis in hypotheses:
        for level, members in hypothesis.levels.items():
            _require_enough(len(set(donors[members])), "donors", level)


def _require_enough(size: int, unit: str, level: str) -> None:
    if size < _FEWEST_DONORS:
        raise ValueError(
            f"It has too few {unit}: {size} in {level!r}, and {_FEWEST_DONORS} are needed."
        )


def with_repeats(matrix: Dataset, donor: str, model: Model) -> tuple[Dataset, Model]:
    """Make the donor the subject if it has several sums, which are not independent."""
    rows, columns = matrix.samples, list(matrix.samples.columns)
    at = find_column(donor, columns, "the cells")
    codes, donors = level_codes(rows.iloc[:, at])
    if len(donors) == len(rows) or columns[at] in design_columns(model, columns) or model.block:
        return matrix, model
    sentence = (
        f"{np.sum(np.bincount(codes) > 1):,} of {len(donors):,} donors have more than one sum, so "
        f"these are repeated measures, as with --subject {columns[at]}."
    )
    matrix = replace(matrix, description=(*matrix.description, sentence))
    return matrix, replace(model, subject=str(columns[at]))
