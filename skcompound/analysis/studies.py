"""Prepare a dataset, once for each way in which questions need its samples arranged."""

from dataclasses import replace
from itertools import count

import numpy as np

from skcompound.analysis.comparison import Comparison
from skcompound.analysis.methods import Method
from skcompound.analysis.options import fitting_together, needing
from skcompound.analysis.run_study import run_study
from skcompound.design.design import (
    Arrangement,
    Design,
    build_design,
    one_sample_design,
)
from skcompound.design.donors import require_donors, require_replicated, with_repeats
from skcompound.design.hypotheses import Hypothesis
from skcompound.design.options import Model, Question
from skcompound.design.questions import (
    arrangement_for,
    ask,
    no_replicates,
    read_hypotheses,
    with_levels,
)
from skcompound.design.sheet_checks import check_sheet
from skcompound.exceptions import caution, listening
from skcompound.guarantees.claims import Judge
from skcompound.io.dataset import Dataset
from skcompound.io.estimates import Estimates
from skcompound.io.options import Reading, flags
from skcompound.io.pseudobulk import with_enough_cells
from skcompound.model.likeness import check_lanes, with_summed_lanes
from skcompound.model.study import Study, prepare_study, rearranged, without_empty_samples


class Studies:
    """The `first` study is made at once. Only subjects can call for another, which is then kept."""

    first: Study | Estimates

    def __init__(
        self, data: Dataset | Estimates, reading: Reading, model: Model, judge: Judge
    ) -> None:
        self.given, self.reading, self.model, self._judge = data, reading, model, judge
        fitting_together(reading, model)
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
        if data.sheet is None:
            self._design = one_sample_design(data.names, model)
        else:
            data = without_empty_samples(data, reading)
            self._design = build_design(data.samples, data.names, self.model)
            if reading.sum_lanes:
                data = with_summed_lanes(data, self._design)
                self._design = build_design(data.samples, data.names, self.model)
        self._data, self._findings = data, list(check_sheet(self._design))
        if reading.counts and not reading.sum_lanes and self.model.subject is None:
            self._findings += check_lanes(data, self._design)
        judge(self._findings)
        question = model.implied or Question(
            test=self._design.variables.main * bool(self.model.subject)
        )
        arrangements = set(self._arrangements(question))
        self.first = self._study(arrangements.pop() if len(arrangements) == 1 else "samples")
        if model.implied and reading.by is not None:
            # A part that cannot answer is skipped.
            with listening():
                self.asked(model.implied)

    def under(self, reading: Reading, model: Model) -> "Studies":
        """The same data, prepared with these options."""
        if reading is self.reading and model is self.model:
            return self
        return Studies(self.given, reading, model, self._judge)

    def asked(self, question: Question) -> list[tuple[Study | Estimates, dict[int, Hypothesis]]]:
        """The studies that a question needs, each with its hypotheses by their places in it."""
        if isinstance(first := self.first, Estimates) or first.sheet is None:
            if question:
                raise ValueError("The study has no sample sheet, so it has no groups to compare.")
            return [
                (first, {} if isinstance(first, Estimates) else {0: ask(first.design, question)[0]})
            ]
        arrangements = self._arrangements(question)
        found: list[tuple[Study | Estimates, dict[int, Hypothesis]]] = []
        for arrangement in dict.fromkeys(arrangements):
            study = self._study(arrangement)
            design = with_levels(study.design, question, fixed=self.reading.are_counts)
            chosen = [at for at, each in enumerate(arrangements) if each == arrangement]
            hypotheses = ask(design, question, chosen if self.model.subject else None)
            if self.reading.by is not None:
                sets = (
                    design.variables.sets
                    if design.subjects is None and self.reading.pseudobulk
                    else None
                )
                require_replicated(
                    hypotheses, np.arange(len(design.matrix)) if sets is None else sets.values
                )
            study = study if design is study.design else replace(study, design=design)
            found.append(
                (
                    study,
                    dict(zip(chosen if self.model.subject else count(), hypotheses, strict=False)),
                )
            )
        return found

    def answers(self, question: Question, method: Method) -> list[Comparison]:
        """The comparison of each of the question's hypotheses, in its order."""
        found: dict[int, Comparison] = {}
        for study, hypotheses in self.asked(question):
            parts = run_study(
                study,
                list(hypotheses.values()),
                self.model,
                method,
                self.reading.label or question.sets_id,
                self._judge,
                tests_zero=self.reading.tests_zero,
            )
            found |= zip(hypotheses or [0], parts, strict=True)
        return [found[at] for at in sorted(found)]

    def _arrangements(self, question: Question) -> list[Arrangement]:
        if self.model.subject is None:
            return ["samples" if self.model.pair is None else "pairs"]
        design = with_levels(self._design, question, fixed=self.reading.are_counts)
        with listening():
            hypotheses = read_hypotheses(design, question)
        relabels = Method.of(question).record.reads_matrix
        return [
            arrangement_for(
                design, each, lambda: self._study("samples").has_gaps, relabels=relabels
            )
            for each in hypotheses
        ]

    def _study(self, arrangement: Arrangement) -> Study:
        if arrangement not in self._made:
            design = replace(self._design, arrangement=arrangement)
            # The filter of counts follows the design, in which each pair has a mean of its own.
            own = arrangement == "pairs" and (
                self.model.pair
                or self.reading.are_counts
                or design.left_out != self._design.left_out
            )
            if own or arrangement == "samples":
                self._made[arrangement] = self._prepared(design)
            else:
                self._made[arrangement] = rearranged(self._study("samples"), design)
        return self._made[arrangement]

    def _prepared(self, design: Design) -> Study:
        if self.model.implied and self.model.subject is None:
            # A mistake in the question is found before the work.
            with listening():
                ask(design, self.model.implied)
        if design.independent.sum() == len(design.matrix):
            raise ValueError(no_replicates(design))
        study = prepare_study(self._data, design, self.reading, self._judge)
        return replace(study, findings=(*self._findings, *study.findings))


def _refuse_for_estimates(given: list[str]) -> None:
    text = (
        f"{flags(given)} can only be used on a matrix of samples, but the data has the columns "
        "'estimate' and 'std_error', so it is a table of estimates."
    )
    if {"compare", "counts", "log2", "zero_is_missing", "sets", "comparisons"}.intersection(given):
        raise ValueError(f"{text} Drop the option.")
    if given:
        caution(f"{text} The option was ignored.")
