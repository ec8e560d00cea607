"""A study that has been read and fitted, and the answers that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcompound.checks.comparison import announce
from skcompound.exceptions import gathered
from skcompound.files.sets import read_sets
from skcompound.files.side_tables import with_comparisons
from skcompound.methods.settings import Method
from skcompound.model.frames import corrected_values, sample_frame, value_frame
from skcompound.options import Question, sort_options
from skcompound.preprocess.study import Study
from skcompound.results.run import Run
from skcompound.results.sets import Membership, RowSet, set_table
from skcompound.workflow.result import Result, result_of
from skcompound.workflow.signatures import taking
from skcompound.workflow.studies import Studies


@dataclass(frozen=True, eq=False, repr=False)
class FittedStudy:
    """A study that has been read, filtered and normalised, and is ready for questions.

    :func:`fit_study` makes one, and each :class:`Result` has one. A matrix that needed no
    transformation is not copied, so do not change it between questions.

    See Also
    --------
    discover : Fits a study and asks one question.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import fit_study
    >>> X = np.random.default_rng(0).normal(size=(1000, 9))
    >>> X[:20, 6:] += 8
    >>> study = fit_study(X, pd.DataFrame({"group": list("aaabbbccc")}), design="group")
    >>> bool(study.test(compare=("group", "c", "a")).table["discovery"][:20].all())
    True
    >>> study.test(test="group").guarantee.kind
    'exact'
    """

    _studies: Studies
    _sources: Mapping[str, str | None]
    _options: Mapping[str, Any]
    _cautions: tuple[str, ...]
    _remarks: tuple[str, ...]

    @taking(Question)
    def test(self, **options: Any) -> Result:
        """Put a question to the study.

        Parameters
        ----------
        {options}

        Returns
        -------
        Result
            What :func:`discover` gives with the same design.
        """
        asked = Asked.of(*sort_options(options, Question))
        if self._studies.reading.uses_sheet and not asked.question:
            raise ValueError("Say what to test, with compare, test, contrast or comparisons.")
        self._studies.model.check(asked.question)
        return answer({self._studies.first.part: self}, asked)

    @property
    def values(self) -> pd.DataFrame:
        """The matrix that the default method tests, with a column for each sample."""
        return value_frame(self._matrix("values"))

    @property
    def samples(self) -> pd.DataFrame:
        """The sample sheet's row for each of those columns and, for counts, the library's size."""
        return sample_frame(self._matrix("samples"))

    def corrected(self, keep: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The values without the effects of the other terms, for plots only.

        Tests of corrected values overstate the evidence, since they forget what was estimated.

        Parameters
        ----------
        keep : str or sequence of str, optional
            The columns or terms whose effects stay. By default, those that :func:`discover` was
            asked about, or else all of `design`; so `adjust`, `pair` and `subject` are removed.

        Returns
        -------
        DataFrame
            As `values`. Each row keeps its average.
        """
        return corrected_values(self._matrix("corrected"), keep)

    def _matrix(self, wanted: str) -> Study:
        if not isinstance(study := self._studies.first, Study):
            raise ValueError(f"'{wanted}' needs a matrix, but this is a table of estimates.")
        return study

    def __repr__(self) -> str:
        study = self._studies.first
        samples = (
            f" and {len(study.unaveraged.sample_names):,} samples"
            if isinstance(study, Study)
            else ""
        )
        return f"FittedStudy of {len(study.ids):,} rows{samples}"


@dataclass(frozen=True, eq=False)
class Asked:
    """A question with its files read, and its options as they were `given`."""

    question: Question
    method: Method
    sets: list[RowSet] | None
    given: dict[str, Any]

    @classmethod
    def of(cls, question: Question) -> "Asked":
        """Read and check it, before any work is done."""
        method = Method.of(question)
        given = {name: value for name, value in question.given.items() if name != "n_jobs"}
        sets = None if question.sets is None else read_sets(question.sets)
        return cls(with_comparisons(question), method, sets, given)


def answer(studies: Mapping[str, FittedStudy], asked: Asked) -> Result:
    """Put one question to each part of a study."""
    method, parts, first = asked.method, [], next(iter(studies.values()))
    membership = asked.sets and Membership.of(
        asked.sets, first._studies.first, asked.question.sets_id
    )
    with gathered() as cautions:
        for level, fitted in studies.items():
            own = fitted._studies.answers(asked.question, method)
            findings = [part.history.findings for part in own]
            shared = [each for each in findings[0] if all(each in others for others in findings)]
            announce(shared, level)
            for part in own:
                name = ": ".join(filter(None, [level, part.name * (len(own) > 1)]))
                announce((each for each in part.history.findings if each not in shared), name)
                description = (*part.description, *fitted._remarks)
                part = replace(part, name=name or part.name, description=description)
                if membership:
                    sets, sentence = set_table(part, membership)
                    part = replace(part, sets=sets, description=(*description, sentence))
                parts.append(part)
    # These are given even at their defaults, so that the call still says what was done.
    usual = {"method": method.name, "alpha": method.alpha, "seed": method.seed}
    options = {k: v for k, v in {**asked.given, **first._options}.items() if k not in usual} | usual
    run = Run(tuple(parts), first._sources, options, (*first._cautions, *cautions))
    return result_of(run, studies)
