"""From a dataset and its design to a `Study`."""

from dataclasses import replace

import numpy as np

from skcompound.claims import COUNTS, NORMALIZATION
from skcompound.design.design import Design
from skcompound.inputs.dataset import Dataset
from skcompound.options import Reading
from skcompound.preprocess.anchors import control_rows
from skcompound.preprocess.reads import transform_counts
from skcompound.preprocess.study import Study
from skcompound.preprocess.transforms import (
    blank_excluded,
    check_finite,
    normalize,
    transform_intensities,
)


def prepare_study(matrix: Dataset, design: Design, options: Reading) -> Study:
    """Keep the design's samples; check, transform and perhaps average their values."""
    matrix, reads = matrix.keep(np.flatnonzero(design.used).tolist()), None
    if options.are_counts:
        matrix, reads = transform_counts(matrix, design.sample_matrix, options)
        reads = replace(reads, subjects=design.subjects)
    else:
        matrix = _intensities(matrix, options)
        if options.normalize or options.controls:
            controls = control_rows(matrix, options.controls) if options.controls else None
            matrix = normalize(matrix, options.normalize, controls)
    values, names, sheet = (
        matrix.values,
        matrix.names,
        None if matrix.sheet is None else matrix.samples,
    )
    if (subjects := design.subjects) is not None:
        values, names, sheet = subjects.averaged(values), subjects.names, subjects.sheet(sheet)
    applied = {
        COUNTS: options.are_counts,
        NORMALIZATION: not options.are_counts and (options.normalize or options.controls),
    }
    return Study(
        data=values,
        design=design,
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes=matrix.excluded,
        part=matrix.part,
        sample_names=tuple(names),
        sheet=sheet,
        reads=reads,
        anchored=bool(options.controls or options.size_factors),
        adjustments=tuple(each for each, used in applied.items() if used),
        reading=matrix.description,
    )


def _intensities(matrix: Dataset, options: Reading) -> Dataset:
    matrix = blank_excluded(matrix)
    check_finite(matrix)
    return transform_intensities(matrix, options)
