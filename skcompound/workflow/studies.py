"""Prepare a dataset, once for each way in which questions need its samples arranged."""

from dataclasses import replace

import numpy as np

from skcompound.checks.values import check_values
from skcompound.design.design import (
    Arrangement,
    Design,
    build_design,
    check_slopes,
    one_sample_design,
)
from skcompound.design.donors import require_donors, with_repeats
from skcompound.design.hypothesis import Hypothesis
from skcompound.design.questions import arrangement_for, ask, with_levels
from skcompound.exceptions import caution, listening
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.estimates import Estimates
from skcompound.inputs.parts import with_enough_cells
from skcompound.numerics.matrices import some_rows
from skcompound.options import Model, Question, Reading, fitting_together, flags, needing
from skcompound.preprocess.prepare import prepare_study
from skcompound.preprocess.study import Study


class Studies:
    """The `first` study is made at once. Only subjects can call for another, which is then kept."""

    first: Study | Estimates

    def __init__(self, data: Dataset | Estimates, reading: Reading, model: Model) -> None:
        self.reading, self.model = reading, model
        self._made: dict[Arrangement, Study] = {}
        if isinstance(data, Estimates):
            self.first = data
            _refuse_for_estimates(needing(("matrix", "sheet"), model.implied, model, reading))
            return
        data = with_enough_cells(data, reading)
        if reading.by is not None:
            require_donors(data, reading, model.implied)
        if reading.pseudobulk is not None:
            data, self.model = with_repeats(data, reading.pseudobulk, model)
            fitting_together(reading, self.model)
        self._data = data
        if data.sheet is None:
            self._design = one_sample_design(data.names, model)
        else:
            self._design = build_design(data.samples, data.names, self.model)
        self.first = self._study(model.implied)
        if self.model.subject is None:
            del self._data
        elif model.subject is None and 2 * len(self.first.design.names) <= len(data.names):
            caution(
                f"Only {len(self.first.design.names):,} of {len(data.names):,} sums were used, "
                "since the comparison is within donors and the others have no partner. To compare "
                "between donors instead, keep each donor's cells from one condition only."
            )

    def asked(self, question: Question) -> list[tuple[Study | Estimates, list[Hypothesis]]]:
        """The question's hypotheses, with the study that they are tested in."""
        if isinstance(self.first, Estimates) or self.first.sheet is None:
            if question:
                raise ValueError("The study has no sample sheet, so it has no groups to compare.")
            first = self.first
            return [(first, [] if isinstance(first, Estimates) else ask(first.design, question))]
        study = self._study(question)
        design = with_levels(study.design, question, fixed=self.reading.are_counts)
        study = study if design is study.design else replace(study, design=design)
        return [(study, ask(design, question))]

    def _study(self, question: Question) -> Study:
        labelled = with_levels(self._design, question, fixed=self.reading.are_counts)
        arrangement = arrangement_for(labelled, question)
        if arrangement not in self._made:
            self._made[arrangement] = self._prepared(replace(self._design, arrangement=arrangement))
        return self._made[arrangement]

    def _prepared(self, design: Design) -> Study:
        # A mistake in the question is found before the work, and it skips a part.
        with listening():
            ask(design, self.model.implied)
        check_slopes(design)
        study = prepare_study(self._data, design, self.reading)
        if study.reads is not None:
            return study
        rows = some_rows(self._data.values, kept=study.kept)[:, design.used]
        rows[(rows == 0) & self.reading.zero_is_missing] = np.nan
        groups = None if study.sheet is None else design.sample_groups
        return replace(study, findings=tuple(check_values(rows, groups, logged=self.reading.log2)))


def _refuse_for_estimates(given: list[str]) -> None:
    text = (
        f"{flags(given)} can only be used on a matrix of samples, but the data has the columns "
        "'estimate' and 'std_error', so it is a table of estimates."
    )
    if {"compare", "counts", "log2", "zero_is_missing"}.intersection(given):
        raise ValueError(f"{text} Drop the option.")
    if given:
        caution(f"{text} The option was ignored.")
