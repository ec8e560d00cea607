"""Guards against input that is not what an estimator takes it for."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing

# With more columns than this, a matrix that comes with a y more likely holds features.
_MOST_REPLICATES = 20
_TO_SELECT_FEATURES = "To select features with samples in rows, use SelectCompoundFdr."

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_RESULT = re.compile(
    r"(up)?lift|est|estimate|effect(size)?|beta|coef(ficient)?|slope|diff(erence)?|delta|"
    r"(log)?(fc|foldchange|oddsratio)|lfc|(mu|se|beta|theta)hat|(base)?mean|average|avg|aveexpr|"
    r"(lfc)?se|sem|(std|standard)?err(or)?|sd|std(ev)?|var|variance|sigma|df|dof|"
    r"ci|lower|upper|(conf|ci)(low|high)|(adj)?[pqetz]val(ue)?s?|padj|fdr|"
    r"[tf]?stat(istic)?|[tz]score"
)


def check_target(y: Any, shape: tuple[int, ...], *, columns_are_known: bool) -> None:
    """Refuse a y that could be the samples' groups, and warn of one that may be a model's target.

    `columns_are_known` says that a design, or a summary table's names, settle what X holds.
    """
    if y is None:
        return
    labels = np.asarray(y).ravel()
    n_rows, n_columns = shape
    is_text = labels.size > 0 and isinstance(labels[0], str)
    if is_text or len(labels) != n_rows or 1 < n_rows <= n_columns:
        raise ValueError(
            "y looks like group labels, but these estimators take no y. Put hypotheses in rows and "
            "samples in columns, and start the pipeline with LinearContrast(design=labels). "
            + _TO_SELECT_FEATURES
        )
    # A simulation's truth, for a scorer, says yes or no, or is 0 wherever there is no effect.
    could_be_truth = len(pd.unique(labels)) <= 2 or 2 * pd.Series(labels).eq(0).sum() >= n_rows
    if not columns_are_known and (n_columns > _MOST_REPLICATES or not could_be_truth):
        caution(
            f"y is ignored, and each of the {n_rows:,} rows of X is tested as a hypothesis with "
            f"{n_columns:,} replicates. {_TO_SELECT_FEATURES} If y is the truth of a simulation, "
            "for a scorer, start the pipeline with LinearContrast and give it a design."
        )


def _result_words(name: str, *, whole: bool) -> frozenset[str]:
    """The words of a column's name that customarily name a result, such as "se" in "lift_se"."""
    words = [word.lower() for word in _WORD.findall(name)]
    parts = ["".join(words)] if whole else [*words, *map("".join, pairwise(words))]
    return frozenset(filter(_RESULT.fullmatch, parts))


def warn_if_results(columns: Iterable[object]) -> None:
    """Warn of columns that are read as samples, but are named like estimates, errors or tests."""
    names = [name for name in columns if isinstance(name, str)]
    # Among many barcodes, some have a part such as "SE" by chance.
    whole = len(names) > _MOST_REPLICATES
    found = {name: words for name in names if (words := _result_words(name, whole=whole))}
    # Columns that share their word, such as "lift_1" and "lift_2", are replicates of one thing.
    if len(found) > 1 and len(set(found.values())) == 1:
        found = {}
    letters = {name for name in names if len(name) == 1}
    # "x", "y", "z" are no statistics, but a "z" among longer names is.
    if {name.lower() for name in letters} <= set("pqtzn"):
        found |= dict.fromkeys(letters, frozenset())
    if found:
        caution(
            f"Each column of X is read as a sample, but {listing(n for n in names if n in found)} "
            "may hold results. For a table of estimates, name its columns estimate, std_error and "
            "df (inf for known standard errors). For p-values, use BHSelector. If they are "
            "samples, rename them."
        )
