"""Samples that are too much alike: lanes, copies, and a sample that resembles the other group."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import compress

import numpy as np
import pandas as pd

from skcompound.design.design import Design
from skcompound.design.subjects import Subjects
from skcompound.evidence.least_squares import PooledContrast, summarize
from skcompound.evidence.moderated import ordinary_discoveries
from skcompound.exceptions import listing
from skcompound.guarantees.claims import Finding
from skcompound.io.dataset import Dataset
from skcompound.io.matching import index_as_column
from skcompound.io.names import column_positions, tidy
from skcompound.io.pseudobulk import sum_columns
from skcompound.model.fit import MatrixFit
from skcompound.model.noise import survey
from skcompound.model.residuals import learning_rows
from skcompound.model.transforms import described
from skcompound.numerics.arrays import Floats, Integers, Mask, dense
from skcompound.numerics.projection import null_design, squares

_LANE = re.compile(r"[_. -](L0\d\d|lane[_ ]?\d+)(?![a-z\d])", re.IGNORECASE)
# Squared distances. Lanes, in units of counting noise; and copies, beside typical replicates.
_COUNTING, _NEAR, _SAME = 1.4, 0.2, 1e-4
_FEWEST_ROWS, _COUNTED_ROWS, _MOST_SAMPLES = 50, 500, 1000


def find_lanes(matrix: Dataset, design: Design) -> Subjects | None:
    """The libraries, if the samples' names or a column of the sheet show that some have lanes."""
    cells = _cells([each.values for each in design.whole.columns.values()], len(matrix.names))
    if not _fits(cells):
        return None
    pairs = cache(lambda: _counting_pairs(dense(matrix.values)))
    stems = [_LANE.sub("", name) for name in matrix.names]
    if len(set(stems)) < len(set(matrix.names)) and (found := _libraries("name", stems, cells)):
        distances, inside = pairs()[0], _alike(found.owners)
        beside = distances[_alike(cells) & ~inside]
        # Animals may be numbered L001 too, and then differ as much as any others.
        if not np.median(distances[inside]) > max(3, np.median(beside) / 2 if beside.size else 0):
            return found
    for name, column in index_as_column(matrix.samples).items():
        labels = [tidy(cell) or own for cell, own in zip(column, matrix.names, strict=True)]
        found = _libraries(str(name), labels, cells)
        if found is None or len(found.names) == cells.max() + 1:
            continue
        inside = _alike(found.owners)
        lanes = _are_lanes(*pairs(), _alike(cells) & ~inside, ratio=2)
        if lanes[inside].all() and not column_positions(name, design.model.ignore):
            return found
    return None


def check_lanes(matrix: Dataset, design: Design) -> Iterator[Finding]:
    """Lanes that would be taken for replicates."""
    if libraries := find_lanes(matrix, design):
        first = libraries.owners == libraries.sizes.argmax()
        yield Finding(
            "lanes",
            f"The {len(matrix.names):,} columns are runs of {len(libraries.names):,} libraries: "
            f"{listing(compress(matrix.names, first), 4)} are one.",
            "Use --sum-lanes.",
            repair={"sum_lanes": True},
        )


def with_summed_lanes(matrix: Dataset, design: Design) -> Dataset:
    """A column for each library."""
    if (libraries := find_lanes(matrix, design)) is None:
        raise ValueError(
            "--sum-lanes finds no lanes. It needs names such as A_L001 and A_L002, or a column of "
            "the sheet whose equal values mark columns that differ only by counting noise."
        )
    size = len(libraries.names)
    return described(
        matrix,
        f"The {len(matrix.names):,} columns were summed to {size:,} libraries.",
        values=sum_columns(matrix.values, libraries.owners, size),
        names=libraries.names,
        sheet=libraries.sheet(matrix.samples),
        sheet_rows=list(range(size)),
    )


def _libraries(column: str, labels: list[str], cells: Integers) -> Subjects | None:
    """One for each label in each condition, unless no two samples share one."""
    owners = _cells([np.array(labels, dtype=object), cells], len(labels))
    names = pd.Series(labels).groupby(owners).first()
    numbered = names + " " + (names.groupby(names).cumcount() + 1).astype(str)
    names = names.mask(names.duplicated(keep=False), numbered)
    return Subjects(column, names.tolist(), owners) if len(names) < len(labels) else None


def _cells(columns: list[np.ndarray], size: int) -> Integers:
    """A code for each combination of values, in order of appearance."""
    codes = np.zeros(size, dtype=np.intp)
    for column in columns:
        codes = pd.factorize(codes * (size + 1) + pd.factorize(column)[0] + 1)[0]
    return codes


def _fits(cells: Integers) -> bool:
    return 2 < len(cells) <= _MOST_SAMPLES


def _alike(codes: Integers) -> Mask:
    """The pairs of two samples with one code."""
    return (codes[:, None] == codes) & ~np.eye(len(codes), dtype=bool)


def _counting_pairs(counts: Floats) -> tuple[Floats, Floats]:
    """Squared distances between libraries in their commonest genes, and each pair's depth.

    The distance is 1 for counting noise alone, and what is beyond that grows with the depth.
    """
    counts = counts[np.isfinite(counts).all(axis=1) & (counts > 0).all(axis=1)]
    counts = counts[np.argsort(-counts.sum(axis=1), kind="stable")[:_COUNTED_ROWS]]
    counts = np.unique(counts, axis=0)
    if len(counts) < _FEWEST_ROWS:
        return np.full((counts.shape[1],) * 2, np.nan), np.ones((counts.shape[1],) * 2)
    # The root of a count has a variance of a quarter, whatever its mean.
    sizes = counts.sum(axis=0)
    roots, depths = np.sqrt(counts / sizes), 1 / (1 / sizes + 1 / sizes[:, None])
    return 8 * (1 - roots.T @ roots) * depths / len(counts), depths


def _are_lanes(distances: Floats, depths: Floats, replicates: Mask, ratio: float) -> Mask:
    """The pairs that differ by counting noise, where replicates would differ `ratio` times more."""
    beyond = ((distances - 1) / depths)[replicates]
    # The closest replicates count, since a few unlike ones are common in real data.
    least = np.quantile(beyond, 0.1, method="lower") if beyond.size else np.inf
    return (distances < _COUNTING) & (1 + least * depths > ratio)


def _distances(rows: Floats) -> Floats:
    """For two samples, the variance of their difference over the rows, each on its own scale."""
    seen = np.isfinite(rows)
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    values = np.where(seen, rows, 0)
    values -= values.sum(axis=1, keepdims=True) / counts
    # A copy may have been scaled.
    values -= [
        np.median(each[own]) if own.any() else 0 for each, own in zip(values.T, seen.T, strict=True)
    ]
    values *= seen
    spreads = np.sqrt(squares(values)[:, None] / counts)
    varies = spreads[:, 0] > 1e-9 * spreads.max(initial=0)
    values, seen = values[varies] / spreads[varies], seen[varies].astype(float)
    shared, own = seen.T @ seen, np.square(values).T @ seen
    return (own + own.T - 2 * values.T @ values) / np.where(shared < _FEWEST_ROWS, np.nan, shared)


def _stand_apart(distances: Floats, cells: Integers) -> Mask:
    """The pairs in a knot of samples, smaller than their group, that no other sample comes near."""
    ordered = np.sort(distances, axis=1)
    gaps = ordered[:, :-1] < _NEAR * ordered[:, 1:]
    gaps &= np.arange(len(cells) - 1) < np.maximum(np.bincount(cells)[cells] - 2, 1)[:, None]
    inside = distances <= np.where(gaps, ordered[:, :-1], -np.inf).max(axis=1, keepdims=True)
    return inside & inside.T


def check_copies(fit: MatrixFit) -> Iterator[Finding]:
    """Two samples that are far more alike than replicates are."""
    study = fit.study.unaveraged
    variables, size = study.design.variables, len(study.sample_names)
    fixed = [variables.columns[name] for name in (*variables.main, *variables.adjusted)]
    cells = _cells([c.values for c in fixed if c.name in variables.main or not c.is_slope], size)
    if not _fits(cells):
        return
    others = ~np.eye(size, dtype=bool)
    # The model knows that a subject's samples are alike.
    if variables.sets is not None:
        others &= ~_alike(pd.factorize(variables.sets.values)[0])
    rows = learning_rows(study, few=True)
    distances = _distances(rows)
    others &= ~np.isnan(distances)
    if not others.any():
        return
    copies = others & (distances <= _SAME * np.median(distances[others]))
    if (replicates := _alike(cells) & others).any() and not study.design.model.hidden_factors:
        near = others & (distances < _NEAR * np.median(distances[replicates]))
        near &= _stand_apart(np.where(others, distances, np.nan), cells)
        # A quiet group, such as pooled controls, is judged by its own samples too.
        for cell in np.unique(cells[near.any(axis=1)]):
            inside = np.ix_(cells == cell, cells == cell)
            if replicates[inside].sum() > 2:
                own = _distances(rows[:, cells == cell])
                near[inside] &= own < _NEAR * np.quantile(own[replicates[inside]], 0.75)
        copies |= near
    if study.reads is not None and replicates.any():
        beyond, depths = _counting_pairs(study.reads.counts)
        unlike = replicates & (beyond >= _COUNTING)
        # With no word of it in the sheet, the evidence for lanes must be clearer.
        copies |= replicates & unlike.any() & (beyond < 1.2) & _are_lanes(beyond, depths, unlike, 4)
    if pairs := np.argwhere(np.triu(copies)).tolist():
        names = study.sample_names
        named = "; ".join(f"{names[first]!r} and {names[second]!r}" for first, second in pairs[:6])
        more = f"; and {len(pairs) - 6:,} more pairs" * (len(pairs) > 6)
        yield Finding(
            "copies",
            f"These samples are copies or near copies of each other: {named}{more}.",
            "Remove the copies from the sample sheet. If one source was measured several times, as "
            "a library is in lanes, name the sources in a column called specimen.",
        )


def check_labels(fit: MatrixFit) -> Iterator[Finding]:
    """Samples that lie with the other group, in the rows that the remaining samples tell apart."""
    if (sides := fit.hypothesis.sides) is None:
        return
    masks = [fit.hypothesis.levels[side] for side in sides]
    compared = masks[0] | masks[1]
    if min(map(np.sum, masks)) < 3 or compared.sum() > _MOST_SAMPLES:
        return
    rows = survey(fit.study, fit.noise).rows
    if len(rows := rows[np.isfinite(rows).all(axis=1)]) < _FEWEST_ROWS:
        return
    # A batch would make a sample resemble the group that most of its batch is in.
    others = null_design(fit.noise.design, fit.hypothesis.contrast)
    rows = rows - rows @ np.linalg.pinv(np.c_[others, masks[0]])[:-1].T @ others.T
    rows, tested = rows[:, compared], masks[0][compared]
    distances = np.where(np.eye(len(tested)), np.nan, _distances(rows))
    own, other = (
        pd.DataFrame(np.where(each, distances, np.nan)).median(axis=1).to_numpy()
        for each in (tested[:, None] == tested, tested[:, None] != tested)
    )
    # One that is near neither group is only noisy.
    suspects = (own > other) & (other < 1.5 * np.median(np.fmin(own, other)))
    sound = [tested & ~suspects, ~tested & ~suspects]
    if not 0 < np.sum(own > other) <= max(2, len(own) / 10) or min(map(np.sum, sound)) < 2:
        return
    model = PooledContrast(np.c_[sound[0], sound[1]][~suspects].astype(float), np.array([1.0, -1]))
    table = summarize(rows[:, ~suspects], model)
    found = ordinary_discoveries(table, level=0.01)
    if found.sum() < 20:
        return
    # From 0 at the reference's mean to 1 at the tested group's.
    places = rows[found] - rows[found][:, sound[1]].mean(axis=1, keepdims=True)
    places = np.median(places / table["estimate"].to_numpy()[found, None], axis=0)
    away = np.where(tested, 1 - places, places)
    if away[~suspects].max() < 0.3 and (wrong := suspects & (away > 0.8)).any():
        names = compress(compress(fit.study.sample_names, compared), wrong)
        yield Finding(
            "mislabelled samples",
            f"{listing(names)} clearly resemble{'s' * int(wrong.sum() == 1)} the other group.",
            "The discoveries are valid, but fewer than they could be. Check the labels.",
            "exact",
        )
