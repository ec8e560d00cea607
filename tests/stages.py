"""The stages of `discover`, one at a time, from its own arguments."""

from dataclasses import replace

from skcompound.checks.comparison import check_matrix
from skcompound.design.questions import ask
from skcompound.model.fit import fit_hypotheses
from skcompound.model.noise.base import Task
from skcompound.options import Model, Question, Reading, sort_options
from skcompound.workflow.discover import _fit


def studies_of(data, samples=None, **options):
    question, model, reading = sort_options(options, Question, Model, Reading)
    model.check(question)
    fitted = _fit(data, samples, reading, replace(model, implied=question))
    return [each._studies.first for each in fitted.values()]


def study_of(data, samples=None, **options):
    (study,) = studies_of(data, samples, **options)
    return study


def hypotheses_of(study):
    return ask(study.design, study.design.model.implied)


def fits_of(study, weighs_counts=False):
    return fit_hypotheses([Task(study, each, weighs_counts) for each in hypotheses_of(study)])


def findings_of(study, weighs_counts=False):
    return check_matrix(fits_of(study, weighs_counts)[0]).findings
