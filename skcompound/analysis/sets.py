"""Test sets of rows across the samples, so that the rows' correlation does not matter."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.comparison import Comparison
from skcompound.evidence.least_squares import summarize
from skcompound.evidence.moderated import ModeratedTest
from skcompound.evidence.summary import NUMERATOR_DF, Margin, Rows
from skcompound.evidence.t_tests import table_pvalues
from skcompound.evidence.trend import fit_trend, null_log_variances
from skcompound.guarantees.claims import weakest
from skcompound.io.annotation import SEVERAL_NAMES, names_in
from skcompound.io.keys import ANY_CASE, NO_NAME, convention, first_example, lines_of
from skcompound.io.names import tidy
from skcompound.io.numbers import is_missing
from skcompound.io.side_tables import FEWEST_MEMBERS, SET_FORMS, RowSet, SetTable
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import values_of
from skcompound.model.noise import survey
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.selection.bh import bh_qvalues

FEWEST, MOST = FEWEST_MEMBERS, 500
_PARTS = re.compile(rf"{SEVERAL_NAMES.pattern}|\s*\|\s*")
_LEADING = 10
_MOST_CENTRING_ROWS, _FEWEST_FOR_A_TYPICAL_SET = 50_000, 20
# In a row's standard errors: the bias from a tenth of the rows whose effects are too weak to find.
_LARGEST_BIAS = 0.25


@dataclass(frozen=True, eq=False)
class Membership:
    """Sets, a sparse matrix with a 1 for each of their rows, and a sentence on the match."""

    sets: Sequence[RowSet]
    matrix: Any
    sentence: str

    @classmethod
    def of(cls, given: Sequence[RowSet] | SetTable, study: Any, column: str | None) -> "Membership":
        """Find the members among the rows' ids, or in a column of their annotation."""
        cells = study.ids if column is None else names_in(study, column, "--sets-id")
        # A protein group, or a probe, may stand for several genes, and "ENSG01|TP53" has two names.
        pairs = [
            (row, name)
            for row, cell in enumerate(map(tidy, cells))
            for name in dict.fromkeys([cell, *_PARTS.split(cell)])
            if name not in NO_NAME
        ]
        names = pd.Index([name for _, name in pairs], dtype=object)
        sets = given.sets(names) if isinstance(given, SetTable) else given
        members = list(frozenset().union(*(each.members for each in sets)))
        spelled, remark = convention(names, [members], ANY_CASE)
        words = [*members, *(each.description for each in sets), *(each.name for each in sets)]
        found = lines_of(words, names, spelled)
        rows = {
            word: [pairs[n][0] for n in at] for word, at in zip(words, found, strict=True) if at
        }
        if not (share := np.mean([each in rows for each in members])):
            where = "the rows' ids" if column is None else f"the names in {column!r}"
            raise ValueError(
                f"No member of the sets, such as {min(members)!r}, is among {where}, such as "
                f"{first_example(names)}. Name the annotation that holds such names with --sets-id."
            )

        def are_rows(texts: list[str]) -> bool:
            """Whether these match rows about as often as the members do."""
            return 2 * sum(each in rows for each in texts) > share * len(sets)

        # In a GMX file every line but the first two is all genes.
        in_columns = are_rows([s.name for s in sets]) and are_rows([s.description for s in sets])
        if in_columns and rows.keys().isdisjoint(sets[0].members):
            raise ValueError(f"The sets seem to be in columns, as in a GMX file. {SET_FORMS}")
        if are_rows([s.description for s in sets if _may_be_member(s)]):
            sets = [RowSet(s.name, "", (s.members | {s.description}) - NO_NAME) for s in sets]
            members = list(frozenset().union(*(each.members for each in sets)))
            remark += " The sets have no descriptions, so the second column was read as members."
        if isinstance(given, SetTable) and given.table.shape[1] > 2:
            remark += " The table's other columns, such as weights, are not used."
        places = [rows.get(name, ()) for name in members]
        code = dict(zip(members, range(len(members)), strict=True)).__getitem__
        listed = _incidence([list(map(code, each.members)) for each in sets], len(members))
        matrix = ((listed @ _incidence(places, len(cells))) > 0).astype(float)
        matched = f"{sum(map(bool, places)):,} of the sets' {len(places):,} members"
        return cls(sets, matrix, f"{matched} are among the rows.{remark}")


def _may_be_member(each: RowSet) -> bool:
    """Whether a description is not a stand-in, the set's size, or a member that is listed again."""
    text = each.description
    return not (is_missing(text) or text in each.members or text == str(len(each.members)))


def _incidence(lists: Sequence[Sequence[int]], width: int) -> Any:
    from scipy import sparse

    starts = np.cumsum([0, *map(len, lists)])
    indices = np.fromiter(chain.from_iterable(lists), np.intp, starts[-1])
    return sparse.csr_array((np.ones(len(indices)), indices, starts), (len(lists), width))


def set_table(part: Comparison, membership: Membership) -> tuple[pd.DataFrame, str]:
    """The table of one comparison's sets, and a sentence on it."""
    if not isinstance(fit := part.fit, MatrixFit):
        raise ValueError("--sets tests across the samples, so it needs a matrix and not estimates.")
    # Sets are tested against zero, whatever the rows' minimum effect.
    usual = ModeratedTest.of(part.summary, part.problem.rows, part.problem.trend_by).statistics()
    statistic, pvalues = usual["statistic"], usual["p_value"]
    usable = complete_rows(fit) & ~np.isnan(statistic)
    members = membership.matrix.multiply(usable[None]).tocsr()
    members.eliminate_zeros()
    sizes = np.diff(members.indptr)
    chosen = np.flatnonzero((sizes >= FEWEST) & (sizes <= MOST))
    members, sizes, is_signed = members[chosen], sizes[chosen], NUMERATOR_DF not in fit.summary
    estimate, found = np.zeros(0), np.zeros(0)
    if len(chosen):
        unchanged = usable & ~(bh_qvalues(pvalues, missing="drop") <= 0.1)
        summary = set_summary(fit, members, usable, unchanged)
        # An estimate that was moved to zero is left with only the sign of its rounding.
        estimate = summary["estimate"].to_numpy()
        estimate = estimate * (np.abs(estimate) > 1e-8 * summary["std_error"].to_numpy())
        found = table_pvalues(summary, Margin(0.0, part.method.margin.alternative))
    qvalues = bh_qvalues(found, missing="drop") if np.any(found >= 0) else found
    scores = np.where(usable, statistic if is_signed else np.sqrt(np.abs(statistic)), 0)
    table = pd.DataFrame(
        {
            "set": [membership.sets[at].name for at in chosen.tolist()],
            "description": [membership.sets[at].description for at in chosen.tolist()],
            "size": sizes,
            "direction": np.select([estimate > 0, estimate < 0], ["up", "down"], "")
            if is_signed
            else "",
            "standing": _standing(members @ scores / sizes, sizes, scores[usable]),
            "p_value": found,
            "q_value": qvalues,
            "discovery": qvalues <= part.method.alpha,
            "leading": _leading(part, members, scores, np.where(estimate < 0, -1, 1)),
            "guarantee": weakest(["approximate", part.guarantee.kind]),
        }
    )
    sentence = (
        f"Sets: {membership.sentence} {len(table):,} sets have {FEWEST} to {MOST} tested rows"
        f"{' with no missing value' * fit.study.has_gaps}, and {table['discovery'].sum():,} were "
        f"found"
        f"{', of any size of effect' * bool(part.method.margin.min_effect)}."
    )
    return table, sentence


def _standing(means: Floats, sizes: Integers, scores: Floats) -> Floats:
    """Each mean as a z-score against those of as many rows drawn at random."""
    if not len(means):
        return means
    variance = scores.var() / sizes * (len(scores) - sizes) / (len(scores) - 1)
    return (means - scores.mean()) / np.sqrt(np.where(variance > 0, variance, np.nan))


def _leading(part: Comparison, members: Any, scores: Floats, signs: Integers) -> list[str]:
    """The names of each set's strongest rows in its own direction."""
    owners = np.repeat(np.arange(len(signs)), np.diff(members.indptr))
    strength = scores[members.indices] * signs[owners]
    # One key sorts by set and then by strength, in a quarter of the time that two take.
    ranks = np.argsort(np.argsort(-scores))[members.indices] * signs[owners]
    order = np.argsort(owners * 2 * len(scores) + ranks)
    kept = (np.arange(len(order)) - members.indptr[owners] < _LEADING) & (strength[order] > 0)
    rows, which = np.unique(members.indices[order[kept]], return_inverse=True)
    names = np.array(part.labels(rows), dtype=object)[which]
    ends = np.cumsum(np.bincount(owners[kept], minlength=len(signs)))
    return ["; ".join(dict.fromkeys(each)) for each in np.split(names, ends)[:-1]]


def complete_rows(fit: MatrixFit) -> Mask:
    """The rows with no missing value."""
    return fit.study.n_missing == 0


def set_summary(fit: MatrixFit, members: Any, usable: Mask, unchanged: Mask) -> pd.DataFrame:
    """The summary table of the sets' mean rows. `members` is sparse, with a line for each set."""
    # The trend of the totals does not use the labels.
    logs = np.where(usable, null_log_variances(Rows.of(fit.summary, f_tests=True)), np.nan)
    scales = fit_trend(fit.summary, log_variances=logs).factors(fit.summary)
    # A mean of many rows magnifies any bias of the normalisation, so each sample is centred on the
    # rows that show no effect.
    quiet = np.flatnonzero(unchanged if unchanged.sum() >= 0.05 * usable.sum() else usable)
    quiet = quiet[:: len(quiet) // _MOST_CENTRING_ROWS + 1]
    rows = np.union1d(members.indices, quiet)
    values = values_of(fit.study, rows, weighted_counts=fit.noise.counts is not None)
    values /= scales[rows, None]
    means = members[:, rows] @ values / np.diff(members.indptr)[:, None]
    background = values[np.searchsorted(rows, quiet)]
    means -= background.mean(axis=0)
    # A set has no one count or level, so each sample weighs as it does on average.
    weights = np.atleast_2d(survey(fit.study, fit.noise).known).mean(axis=0)
    noise = replace(fit.noise, weights=weights, counts=None, by_level=None)
    model = noise.row_model(fit.hypothesis.contrast)
    if len(means) < _FEWEST_FOR_A_TYPICAL_SET:
        return summarize(means, model)
    # Effects too weak to find bias that centre, which shifts every idle set alike. If most sets
    # agree with the median one, zero may lie anywhere between the two, so take the nearest point.
    design = noise.design
    estimator = np.atleast_2d(fit.hypothesis.contrast) @ np.linalg.pinv(design)
    estimates, as_samples = means @ estimator.T, np.linalg.pinv(estimator).T
    limit = _LARGEST_BIAS * (background @ estimator.T).std(axis=0)
    typical = np.clip(np.median(estimates, axis=0), -limit, limit)
    pvalues = table_pvalues(summarize(means - typical @ as_samples, model), Margin())
    if 2 * np.mean(pvalues > 0.5) >= 0.5:
        means -= np.clip(estimates, np.minimum(typical, 0), np.maximum(typical, 0)) @ as_samples
    return summarize(means, model)
