"""What sums of cells, and the parts of a study, ask of a design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.design.variables import design_columns
from skcompound.exceptions import caution
from skcompound.inputs.cells import level_codes
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.parts import fewest_cells
from skcompound.numerics.arrays import Integers
from skcompound.options import Model, Question, Reading
from skcompound.text.names import column_positions, find_column, locate

_FEWEST_DONORS = 2


def require_donors(matrix: Dataset, options: Reading, question: Question) -> None:
    """Refuse a part in which a compared group has no replicate of its own."""
    assert matrix.sheet is not None
    rows, columns = matrix.samples, list(matrix.sheet.columns)
    donors, unit = np.arange(len(rows)), "samples"
    if options.pseudobulk is not None:
        donors = level_codes(rows.iloc[:, find_column(options.pseudobulk, columns, "the cells")])[0]
        unit = f"donors with at least {fewest_cells(options):,} cells"
    for name, *compared in question.comparisons:
        at = find_column(name, columns, "the sample sheet")
        codes, levels = level_codes(rows.iloc[:, at])
        for level in compared:
            # A level that is nowhere is a mistake in typing, which the design explains.
            known = locate([level], level_codes(matrix.sheet.iloc[:, at])[1])[0]
            size = len(set(donors[np.isin(codes, locate([level], levels)[0])]))
            if known and size < _FEWEST_DONORS:
                raise ValueError(
                    f"It has too few {unit}: {size} in {level!r}, and {_FEWEST_DONORS} are needed."
                )


def with_repeats(matrix: Dataset, donor: str, model: Model) -> tuple[Dataset, Model]:
    """Make the donor the subject if it has several sums, which are not independent."""
    rows, columns = matrix.samples, list(matrix.samples.columns)
    at = find_column(donor, columns, "the cells")
    codes, donors = level_codes(rows.iloc[:, at])
    _warn_if_split(rows, codes, model.implied)
    in_design = any(at in column_positions(n, columns) for n in design_columns(model, columns))
    if len(donors) == len(rows) or in_design or model.block:
        return matrix, model
    sentence = (
        f"{np.sum(np.bincount(codes) > 1):,} of {len(donors):,} donors have more than one sum, so "
        f"these are repeated measures, as with --subject {columns[at]}."
    )
    matrix = replace(matrix, description=(*matrix.description, sentence))
    return matrix, replace(model, subject=str(columns[at]))


def _warn_if_split(rows: pd.DataFrame, donors: Integers, question: Question) -> None:
    """Warn where pairing would take two sums of one donor in one group for two replicates."""
    columns = list(rows.columns)
    for name in dict.fromkeys(name for name, _, _ in question.comparisons):
        groups = level_codes(rows.iloc[:, find_column(name, columns, "the cells")])[0]
        if len(set(donors)) < len(set(zip(donors, groups, strict=True))) < len(rows):
            caution(
                f"A covariate splits a donor's cells with the same {name!r} into several sums, "
                "which are taken as independent. If it is technical, such as the lane, drop it, "
                "so that those cells are summed together."
            )
