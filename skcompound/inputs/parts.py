"""Analyse the levels of a column, such as cell types, each as a study of its own."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.inputs.cells import MIN_CELLS, level_codes
from skcompound.inputs.matrix import Matrix
from skcompound.numerics.arrays import Integers, Mask
from skcompound.options import StudyOptions
from skcompound.preprocess.modelling import study_from_matrix
from skcompound.preprocess.study import Study
from skcompound.text.names import column_positions, find_column, locate

_FEWEST_DONORS = 2


def studies_by_part(
    matrix: Matrix, sheet: pd.DataFrame, options: StudyOptions, sizes: Integers | None = None
) -> list[Study]:
    """One study, or one for each level of `options.by`. `sizes` counts the cells in each sum."""
    if options.by is None:
        return [_study(matrix, sheet, options, sizes, np.ones(len(matrix.names), dtype=bool))]
    columns = list(sheet.columns)
    at = find_column(options.by, columns, "the sample sheet")
    if any(at in column_positions(name, columns) for name in options.design_columns(columns)):
        raise ValueError(
            f"{columns[at]!r} is given to --by, so each analysis has only one of its levels, and "
            "it cannot also be in the design. Use it in one place."
        )
    codes, levels = level_codes(sheet.iloc[matrix.sheet_rows, at])
    if not levels:
        raise ValueError(f"The column {columns[at]!r}, given to --by, is empty. Fill it in.")
    if lost := [name for name, code in zip(matrix.names, codes, strict=True) if code < 0]:
        sentence = f"Left out, with no value for {columns[at]!r} ({len(lost):,}): {listing(lost)}."
        matrix = replace(matrix, description=(*matrix.description, sentence))

    studies, skipped = [], {}
    for code, level in enumerate(levels):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AssumptionWarning)
                part = replace(matrix, part=level)
                studies.append(_study(part, sheet, options, sizes, codes == code))
        except ValueError as error:
            skipped[level] = str(error)
            continue
        for each in caught:
            warnings.warn(f"{level}: {each.message}", each.category, stacklevel=2)
    if not studies:
        fullest = levels[np.bincount(codes[codes >= 0]).argmax()]
        raise ValueError(
            f"No level of {columns[at]!r} can be analysed. For {fullest!r}: {skipped[fullest]}"
        )
    for level, reason in skipped.items():
        warnings.warn(f"{level!r} was skipped. {reason}", AssumptionWarning, stacklevel=2)
    if not skipped:
        return studies
    sentence = f"Levels of {columns[at]!r} that were skipped: {listing(skipped, len(skipped))}."
    return [replace(study, description=(*study.description, sentence)) for study in studies]


def _study(
    matrix: Matrix, sheet: pd.DataFrame, options: StudyOptions, sizes: Integers | None, chosen: Mask
) -> Study:
    description = list(matrix.description)
    fewest = MIN_CELLS if options.min_cells is None else options.min_cells
    if sizes is not None:
        small = [matrix.names[at] for at in np.flatnonzero(chosen & (sizes < fewest))]
        largest, chosen = sizes[chosen].max(), chosen & (sizes >= fewest)
        if not chosen.any():
            raise ValueError(
                f"It has too few donors: none has {fewest:,} cells, and the most is {largest:,}. "
                "--min-cells sets that number."
            )
        description.append(
            f"Each sum has {sizes[chosen].min():,} to {largest:,} cells; the fewest allowed is "
            f"{fewest:,}."
        )
        if small:
            description.append(
                f"Left out, with fewer cells ({len(small):,}): {listing(small, 20)}."
            )
    kept = matrix.keep(np.flatnonzero(chosen).tolist())
    rows = sheet.iloc[kept.sheet_rows]
    if options.by is not None:
        unit = "samples" if sizes is None else f"donors with at least {fewest:,} cells"
        _require_donors(rows, sheet, options, unit)
    options, sentences = _with_repeats(rows, options)
    study = study_from_matrix(replace(kept, description=(*description, *sentences)), sheet, options)
    if sentences and study.blocks is not None and 2 * len(study.sample_names) <= len(kept.names):
        warnings.warn(
            f"Only {len(study.sample_names):,} of {len(kept.names):,} sums were used, since the "
            "comparison is within donors and the others have no partner. To compare between "
            "donors instead, keep each donor's cells from one condition only.",
            AssumptionWarning,
            stacklevel=2,
        )
    return study


def _require_donors(
    rows: pd.DataFrame, sheet: pd.DataFrame, options: StudyOptions, unit: str
) -> None:
    """Refuse a part in which a compared group has no replicate of its own."""
    columns = list(sheet.columns)
    donors = np.arange(len(rows))
    if options.pseudobulk is not None:
        donors = level_codes(rows.iloc[:, find_column(options.pseudobulk, columns, "the cells")])[0]
    for name, *compared in options.comparisons:
        at = find_column(name, columns, "the sample sheet")
        codes, levels = level_codes(rows.iloc[:, at])
        for level in compared:
            # A level that is nowhere is a mistake in typing, which the design explains.
            known = locate([level], level_codes(sheet.iloc[:, at])[1])[0]
            size = len(set(donors[np.isin(codes, locate([level], levels)[0])]))
            if known and size < _FEWEST_DONORS:
                raise ValueError(
                    f"It has too few {unit}: {size} in {level!r}, and {_FEWEST_DONORS} are needed."
                )


def _with_repeats(rows: pd.DataFrame, options: StudyOptions) -> tuple[StudyOptions, list[str]]:
    """Make the donor the subject if it has several sums, which are not independent."""
    if options.pseudobulk is None:
        return options, []
    columns = list(rows.columns)
    at = find_column(options.pseudobulk, columns, "the cells")
    codes, donors = level_codes(rows.iloc[:, at])
    in_design = any(
        at in column_positions(name, columns) for name in options.design_columns(columns)
    )
    _warn_if_split(rows, codes, options)
    if len(donors) == len(rows) or in_design or options.pair or options.subject:
        return options, []
    repeated = np.sum(np.bincount(codes) > 1)
    sentence = (
        f"{repeated:,} of {len(donors):,} donors have more than one sum, so these are repeated "
        f"measures, as with --subject {columns[at]}."
    )
    try:
        return replace(options, subject=str(columns[at])), [sentence]
    except ValueError as error:
        raise ValueError(f"{sentence} {error}") from None


def _warn_if_split(rows: pd.DataFrame, donors: Integers, options: StudyOptions) -> None:
    """Warn where pairing would take two sums of one donor in one group for two replicates."""
    columns = list(rows.columns)
    for name in dict.fromkeys(name for name, _, _ in options.comparisons):
        groups = level_codes(rows.iloc[:, find_column(name, columns, "the cells")])[0]
        if len(set(donors)) < len(set(zip(donors, groups, strict=True))) < len(rows):
            warnings.warn(
                f"A covariate splits a donor's cells with the same {name!r} into several sums, "
                "which are taken as independent. If it is technical, such as the lane, drop it, "
                "so that those cells are summed together.",
                AssumptionWarning,
                stacklevel=2,
            )
