"""Rows at the limit of detection: tied at a floor, or too faint for one group to measure."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skcompound.design.hypotheses import Hypothesis
from skcompound.guarantees.claims import Finding
from skcompound.model.noise import NoiseModel
from skcompound.model.study import Study
from skcompound.model.weights import UNEQUAL_DEPTHS
from skcompound.numerics.arrays import Floats, Integers, Mask, rank_correlation
from skcompound.numerics.sampling import rows_at

# The logarithm of a smaller count has a mean that depends on the depth.
_FEWEST_READS = 5
# How many more of its values one group may lose than another, among rows of one level.
_MOST_LOSS = 0.1
_ROWS, _BIN_ROWS = 10_000, 50


def mend_ties(study: Study, noise: NoiseModel, table: pd.DataFrame) -> None:
    """Raise in place the standard errors of rows with values at a limit, and lower their df."""
    if (ties := study.ties) is None:
        return
    error, df, scale = (table[name].to_numpy(copy=True) for name in ("std_error", "df", "scale"))
    tied, variances = (ties > 1) & (df > 0), np.square(error / scale)
    # The rows with a single value at the limit are as faint, and have kept their variance.
    like = (ties == 1) if np.count_nonzero(ties == 1) >= _BIN_ROWS else (ties < 2)
    like &= variances > 0
    typical = np.median(variances[like] * df[like] / chdtri(df[like], 0.5)) if like.any() else 0.0
    if noise.pools and study.design.subjects is None:
        left = np.maximum(df[tied] - (ties[tied] - 1), 1)
        variances[tied] *= df[tied] / left
        df[tied] = left
    # A row that is all at the limit has nothing to test.
    tied &= ties < len(study.unaveraged.sample_names)
    error[tied] = np.sqrt(np.maximum(variances[tied], typical)) * scale[tied]
    table["std_error"], table["df"] = error, df


def beyond_reach(
    study: Study, hypothesis: Hypothesis, table: pd.DataFrame, average: Floats
) -> tuple[dict[str, Integers], tuple[Finding, ...]]:
    """Blank in place the rows that a compared group cannot measure. Give their note, and say why.

    They are chosen by their level over all samples, which does not look at the comparison.
    """
    labels = np.array(study.design.groups)
    groups = hypothesis.levels or {name: labels == name for name in dict.fromkeys(labels)}
    groups = {str(name): members for name, members in groups.items() if members.any()}
    # Where every row has the same df, no value is missing.
    if len(groups) < 2 or not (study.reads or np.ptp(table["df"].to_numpy())):
        return {}, ()
    faint, weakest, problem = (_shallow if study.reads else _lost)(study, groups, average)
    if not problem or not len(rows := np.flatnonzero(faint & table["estimate"].notna().to_numpy())):
        return {}, ()
    finding = Finding("weaker group", problem, "")
    if study.design.model.as_is:
        return {}, (finding,)
    table.iloc[rows] = np.nan
    done = f"So the {len(rows):,} rows that are too faint for it to measure were not tested."
    return {f"too faint for {weakest}": rows}, (finding.repaired(done),)


def _shallow(study: Study, groups: dict[str, Mask], average: Floats) -> tuple[Mask, str, str]:
    reads = study.reads
    assert reads is not None
    faint, subjects = np.zeros(len(average), dtype=bool), study.design.subjects
    # The reads are those of the samples, though the groups may be of subjects.
    groups = {n: m if subjects is None else m[subjects.owners] for n, m in groups.items()}
    depths = {name: np.median(reads.sizes[members]) for name, members in groups.items()}
    weakest, *_, deepest = sorted(depths, key=depths.__getitem__)
    if (ratio := depths[deepest] / depths[weakest]) <= UNEQUAL_DEPTHS:
        return faint, weakest, ""
    compared = np.any(list(groups.values()), axis=0)
    shares = reads.counts @ compared / (reads.sizes @ compared)
    faint[reads.rows] = shares * depths[weakest] < _FEWEST_READS
    problem = f"The libraries of {deepest!r} have {ratio:.0f} times the reads of {weakest!r}'s."
    return faint, weakest, problem


def _lost(study: Study, groups: dict[str, Mask], average: Floats) -> tuple[Mask, str, str]:
    """One group loses more values than another, and the faint ones most of all."""
    nothing = np.zeros(len(average), dtype=bool), "", ""
    positions = study.some(_ROWS)
    positions = positions[~np.isnan(average[positions])]
    positions = positions[np.argsort(average[positions], kind="stable")]
    missing = np.isnan(rows_at(study.data, positions))
    if len(positions) < 4 * _BIN_ROWS or missing.mean() < _MOST_LOSS / 10:
        return nothing
    rates = {name: missing[:, members].mean(axis=1) for name, members in groups.items()}
    best, *_, weakest = sorted(rates, key=lambda name: rates[name].mean())
    is_worse = rates[weakest].mean() > 1.5 * rates[best].mean() + _MOST_LOSS / 10
    if not is_worse or rank_correlation(average[positions], rates[weakest]) > -0.2:
        return nothing
    bins = np.array_split(np.arange(len(positions)), min(len(positions) // _BIN_ROWS, 50))
    excess = [rates[weakest][rows] - rates[best][rows] for rows in bins]
    if not any(each.mean() > max(_MOST_LOSS, 3 * each.std() / len(each) ** 0.5) for each in excess):
        return nothing
    # Up to the level from which the groups are about alike, whatever a few rows above it do.
    gains = np.cumsum([each.mean() - _MOST_LOSS / 2 for each in excess])
    if gains[last := int(gains.argmax())] <= 0:
        return nothing
    problem = (
        f"The samples of {weakest!r} lack {rates[weakest].mean():.0%} of their values, against "
        f"{rates[best].mean():.0%} in {best!r}, and most of all the low ones."
    )
    return average <= average[positions[bins[last][-1]]], weakest, problem
