"""From a dataset and its design to a `Study`."""

from dataclasses import replace
from itertools import compress

import numpy as np

from skcompound.claims import COUNTS, NORMALIZATION
from skcompound.design.design import Design
from skcompound.exceptions import caution, listing
from skcompound.inputs.dataset import Dataset
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.matrices import dense, some_rows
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
    """Keep the design's samples; check and transform their values."""
    matrix, reads = matrix.keep(np.flatnonzero(design.used).tolist()), None
    if options.are_counts:
        matrix, reads = transform_counts(matrix, design.matrix, options)
    else:
        matrix = _intensities(matrix, options)
        if options.normalize or options.controls:
            controls = control_rows(matrix, options.controls) if options.controls else None
            matrix = normalize(matrix, options.normalize, controls)
    applied = {
        COUNTS: options.are_counts,
        NORMALIZATION: not options.are_counts and (options.normalize or options.controls),
    }
    return Study(
        data=matrix.values,
        design=design,
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes=matrix.excluded,
        part=matrix.part,
        sample_names=tuple(matrix.names),
        sheet=None if matrix.sheet is None else matrix.samples,
        reads=reads,
        anchored=bool(options.controls or options.size_factors),
        adjustments=tuple(each for each, used in applied.items() if used),
        reading=matrix.description,
    )


def rearranged(study: Study, design: Design) -> Study:
    """The same values under another design of the same samples, which may average them."""
    if (subjects := design.subjects) is None:
        return replace(study, design=design)
    return replace(
        study,
        design=design,
        source=study,
        data=subjects.averaged(study.data),
        sample_names=tuple(subjects.names),
        sheet=subjects.sheet(study.sheet),
        reads=study.reads and replace(study.reads, subjects=subjects),
    )


def without_empty_samples(matrix: Dataset, options: Reading) -> Dataset:
    """Leave out the samples that have no value at all, if others have some."""

    def are_empty(values: Floats) -> Mask:
        return (np.isnan(values) | ((values == 0) & options.zero_is_missing)).all(axis=0)

    empty = are_empty(some_rows(matrix.values, 200))
    if options.are_counts or not empty.any():
        return matrix
    empty[empty] = are_empty(dense(matrix.values[:, np.flatnonzero(empty)]))
    if empty.all() or not empty.any():
        return matrix
    caution(
        f"There is no value at all in {listing(compress(matrix.names, empty))}, so it was left out."
    )
    return matrix.keep(np.flatnonzero(~empty).tolist())


def _intensities(matrix: Dataset, options: Reading) -> Dataset:
    matrix = blank_excluded(matrix)
    check_finite(matrix)
    return transform_intensities(matrix, options)
