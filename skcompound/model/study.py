"""The values that are tested, with their design."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from skcompound.design.design import Design
from skcompound.evidence.rounding import coarse_grid, jittered, refuse_rounded
from skcompound.exceptions import caution, listing
from skcompound.guarantees.claims import COUNTS, NORMALIZATION, Adjustment, Finding, Judge
from skcompound.io.dataset import Dataset
from skcompound.io.estimates import Estimates
from skcompound.io.options import Reading
from skcompound.model.counts import Reads, check_whole_counts, transform_counts
from skcompound.model.transforms import excluded_rows, normalize, transform_intensities
from skcompound.model.value_checks import Limit, check_cells, check_filling, check_scale_of
from skcompound.numerics.arrays import Array, Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.sampling import Keys, drawn, row_keys, some_rows

# The checks share one sample of the rows.
SAMPLED_ROWS = 50_000
_TIES = "Tied values count once towards a row's variance, which is at least a typical faint row's."


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A matrix, its design, and an account of how they were read."""

    # After any transformation: dense, sparse or lazy, and perhaps in the input's own memory. Every
    # input row is there, in order, and excluded ones are all NaN.
    data: Array
    design: Design
    ids: pd.Index
    annotations: pd.DataFrame
    # For each reason to exclude rows, their positions.
    notes: dict[str, Integers]
    # Sentences on how the values were read and transformed.
    reading: tuple[str, ...]
    # Which part of the input this is, such as a cell type; empty if it is the whole.
    part: str
    sample_names: tuple[str, ...]
    # A row for each column of the data. A subject's cell is empty where its samples disagree.
    sheet: pd.DataFrame | None
    reads: Reads | None
    # What was done to the values that a proof must allow for.
    adjustments: tuple[Adjustment, ...]
    options: Reading
    # What rows are sampled by.
    keys: Keys
    # If the values are cut off, how many each row has at the limit.
    ties: Integers | None = None
    # What was noticed of the values as they were given.
    findings: tuple[Finding, ...] = ()
    # The study whose samples were averaged to give this one.
    source: "Study | None" = None

    @property
    def description(self) -> tuple[str, ...]:
        """The sentences on the design, and then those on the values."""
        return (*self.design.description, *self.reading)

    @property
    def library_sizes(self) -> Floats | None:
        """For counts, the number of reads behind each column of `data`."""
        if (reads := self.reads) is None:
            return None
        return reads.totals if reads.subjects is None else reads.subjects.sum(reads.totals)

    @property
    def unaveraged(self) -> "Study":
        """The study with a column for each sample."""
        return self.source or self

    @cached_property
    def n_missing(self) -> Integers:
        """How many values each row lacks."""
        if is_dask(self.data):
            return np.asarray(np.isnan(self.data).sum(axis=1))
        blocks = row_blocks(*self.data.shape)
        return np.concatenate([np.isnan(dense(self.data[rows])).sum(axis=1) for rows in blocks])

    @property
    def has_gaps(self) -> bool:
        """Whether any row lacks some of its values, but not all."""
        return bool(np.any((self.n_missing > 0) & (self.n_missing < self.data.shape[1])))

    @property
    def kept(self) -> Mask:
        """The rows that are not excluded."""
        return ~excluded_rows(self.notes, len(self.ids))

    def some(self, limit: int) -> Integers:
        """The positions of a fair sample of those; never more than the checks share."""
        return self._sample[:limit].copy()

    @cached_property
    def _sample(self) -> Integers:
        return drawn(self.keys, SAMPLED_ROWS, self.kept if self.notes else None)


def prepare_study(matrix: Dataset, design: Design, options: Reading, judge: Judge) -> Study:
    """Keep the design's samples; check and transform their values."""
    matrix, reads, ties = matrix.keep(np.flatnonzero(design.used).tolist()), None, None
    keys = row_keys(matrix.values, design.model.implied.n_jobs)
    kept = ~excluded_rows(matrix.excluded, len(matrix.ids))
    rows = some_rows(matrix.values, among=kept, keys=keys)
    rows[(rows == 0) & options.zero_is_missing] = np.nan
    are_summed = options.pseudobulk or design.model.subject or matrix.sheet is None
    findings = [] if are_summed else list(check_cells(rows))
    findings = findings or list(check_scale_of(rows, matrix, design.model, options))
    findings += check_whole_counts(matrix) if options.counts else ()
    judge(findings)
    adjustments: tuple[Adjustment, ...] = ()
    if options.are_counts:
        (matrix, reads), adjustments = transform_counts(matrix, design.matrix, options), (COUNTS,)
    else:
        given, matrix = matrix.values, transform_intensities(matrix, options)
        if matrix.sheet is not None and not findings:
            if matrix.values is not given:
                rows = some_rows(matrix.values, among=kept, keys=keys)
            judge(findings := list(check_filling(rows, design.sample_groups)))
            if not findings and (limit := Limit.of(rows)):
                findings.append(limit.finding)
                ties = None if design.model.as_is else _at_limit(matrix.values, limit)
        if options.normalize in ("median", "quantile") or options.controls:
            matrix, adjustments = normalize(matrix, options, keys), (NORMALIZATION,)
    if ties is not None:
        findings = [findings[0].repaired(_TIES)]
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
        options=options,
        keys=keys,
        ties=ties,
        findings=tuple(findings),
        adjustments=adjustments,
        reading=matrix.description,
    )


def _at_limit(values: Array, limit: Limit) -> Integers:
    blocks = [slice(None)] if is_dask(values) else row_blocks(*values.shape)
    return np.concatenate([limit.counts(dense(values[rows])) for rows in blocks])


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

    empty = are_empty(dense(matrix.values[:200]))
    if options.are_counts or not empty.any():
        return matrix
    empty[empty] = are_empty(dense(matrix.values[:, np.flatnonzero(empty)]))
    if empty.all() or not empty.any():
        return matrix
    caution(
        f"There is no value at all in {listing(compress(matrix.names, empty))}, so it was left out."
    )
    return matrix.keep(np.flatnonzero(~empty).tolist())


def made_continuous(study: Study | Estimates, seed: int) -> Study | Estimates:
    """The study, or table of estimates, with values that no longer lie on a coarse grid."""
    if isinstance(study, Estimates):
        refuse_rounded(study.data)
        return study
    # The logarithms of counts lie on no even grid, and differ with each library's size.
    if study.reads is not None or (grid := coarse_grid(study.data, study.design.matrix)) is None:
        return study
    sentence = (
        f"The values are rounded to steps of about {grid.step:.2g}, which is coarse beside their "
        f"standard deviation, so uniform noise one step wide was added to them (seed {seed})."
    )
    return replace(
        study,
        data=jittered(study.data, grid, study.ids, seed),
        reading=(*study.reading, sentence),
        adjustments=(*study.adjustments, grid.adjustment),
    )
