"""Find out whether a pipeline can be fitted at all, by fitting copies of it to invented rows.

The steps' own checks then speak, so no list of what is refused has to be kept in step with them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.pipeline import FeatureUnion
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

from skcompound.calculus.step_input import EvidenceStep
from skcompound.evalues.t_step import TTestEValues
from skcompound.exceptions import listening
from skcompound.guarantees.searches import candidates, is_search
from skcompound.guarantees.steps import Steps, steps_of
from skcompound.summary.table import COVARIATE_PREFIX, is_summary_table
from skcompound.tuning.cross_fit import CrossFitEValues

_N_ROWS = 60


def obstacle(steps: Steps) -> str | None:
    """The error that stops these steps from being fitted to any form of input; None if none."""
    if all(_is_fitted(step) for step, _ in steps):
        return None
    # A step with no seed draws from NumPy's global generator, which the caller may have seeded.
    generator = check_random_state(None)
    state, errors = generator.get_state(), []
    try:
        with listening(), np.errstate(all="ignore"):
            for data in _inputs(steps):
                try:
                    _run(steps, data)
                except Exception as error:
                    errors.append(str(error))
                else:
                    return None
    finally:
        generator.set_state(state)
    return errors[0]


def _is_fitted(step: Any) -> bool:
    return any(name.endswith("_") and not name.startswith("_") for name in vars(step))


def _leaves(steps: Steps) -> Iterator[Any]:
    """The steps, and in place of a search or a union, the steps inside it."""
    for step, _ in steps:
        if is_search(step):
            inner = candidates(step)
        elif isinstance(step, FeatureUnion):
            inner = [branch for _, branch in step.transformer_list]
        else:
            inner = []
            yield step
        for each in inner:
            yield from _leaves(steps_of(each))


def _table(steps: Steps) -> pd.DataFrame:
    """A summary table with every covariate that some step names."""
    rng = np.random.default_rng(0)
    names = ["estimate", "level"]
    for step in _leaves(steps):
        for value in step.get_params().values():
            for name in value if isinstance(value, list | tuple) else [value]:
                if isinstance(name, str) and name.startswith(COVARIATE_PREFIX):
                    names.append(name)
    names.append(f"{COVARIATE_PREFIX}0")
    table = pd.DataFrame({name: rng.normal(size=_N_ROWS) for name in names})
    return table.assign(std_error=np.sqrt(rng.chisquare(5, _N_ROWS) / 5), df=5.0)


def _matrix(design: Any) -> Any:
    """Replicates with a column for each sample of the design."""
    is_named = isinstance(design, pd.Series | pd.DataFrame | Mapping)
    if is_named:
        names = list(design) if isinstance(design, Mapping) else design.index
    else:
        names = range(len(design) if hasattr(design, "__len__") else 6)
    values = np.random.default_rng(0).normal(size=(_N_ROWS, len(names)))
    return pd.DataFrame(values, columns=names) if is_named else values


def _inputs(steps: Steps) -> Iterator[Any]:
    """The forms of input that the first step might be given, the likeliest first."""
    leaves = list(_leaves(steps))
    if leaves and isinstance(leaves[0], EvidenceStep):
        widths = (2, 1) if hasattr(leaves[0], "weights") else (1, 2)
        yield from (np.full((_N_ROWS, width), 0.5) for width in widths)
        return
    designs = [step.design for step in leaves if hasattr(step, "design")]
    yield from map(_matrix, designs)
    yield _table(steps)
    yield _matrix(None)


def _run(steps: Steps, data: Any) -> Any:
    """Fit copies of the steps in turn, and give the last one's output."""
    for position, (step, frozen) in enumerate(steps):
        if frozen:
            check_is_fitted(step)
        if is_search(step):
            return _run_search(step, steps[position + 1 :], data)
        if type(step) is FeatureUnion:
            branches = [branch for _, branch in step.transformer_list if branch != "drop"]
            data = np.hstack([_run(steps_of(branch), data) for branch in branches])
        elif type(step) is CrossFitEValues:
            data = _run_cross_fit(step, data)
        else:
            data = _run_step(clone(step), data)
    return data


def _run_step(step: Any, data: Any) -> Any:
    if getattr(step, "covariates", None) is not None:
        step.set_params(covariates=np.arange(len(data)))  # The given ones fit only the real rows.
    labels = np.arange(len(data)) % 2 if get_tags(step).target_tags.required else None
    fit = step.fit_transform if hasattr(step, "transform") else step.fit
    return fit(data, labels)


def _run_search(search: Any, rest: Steps, data: Any) -> Any:
    """The search's folds may need more rows than there are, so its candidates are fitted alone."""
    check_cv(search.cv)
    check_scoring(search.estimator, search.scoring)
    if rest and not search.refit:
        raise ValueError("A search with refit=False gives the next step nothing.")
    # A search passes over the candidates that fail, if any succeeds.
    *others, last = candidates(search)
    for each in others:
        try:
            return _run(steps_of(each) + rest, data)
        except Exception:
            continue
    return _run(steps_of(last) + rest, data)


def _run_cross_fit(step: CrossFitEValues, data: Any) -> Any:
    shell, inner = clone(step), steps_of(step.estimator)
    if hasattr(step.estimator, "score_samples"):
        shell.set_params(estimator=TTestEValues())
    evalues = shell.fit_transform(data)
    _run(inner, data if is_summary_table(data) else _table(inner))
    return evalues
