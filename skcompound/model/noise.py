"""How a row's errors vary between its samples, and what that does to a test that pools them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, fdtri, stdtr

from skcompound.design.hypotheses import Hypothesis
from skcompound.evidence.least_squares import PooledContrast, RowModel, Summaries, WelchContrast
from skcompound.evidence.moderated import ordinary_discoveries
from skcompound.evidence.trend import Trend
from skcompound.guarantees.claims import Adjustment, Finding
from skcompound.model.counts import CountVariance
from skcompound.model.residuals import Residuals, fitted_values, learn_weights, learning_rows
from skcompound.model.sandwich import Working
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.projection import Basis, null_design, row_space, squares

# The chance of a false alarm, which is about that of STANDARD_ERRORS in the other checks.
_FALSE_ALARMS = 5e-6
# Harm is judged at a p-value where discoveries begin, for a test with a typical prior.
_TAIL, _PRIOR_DF = 1e-3, 4.0
# How many times more null rows may reach it before that is noticeable, and before it is harmful.
NOTICEABLE, HARMFUL = 1.2, 1.4
_MOST_GROUPS = 200
# With two samples a group, weights give more false discoveries than pooling does.
FEWEST_DF_TO_WEIGH = 3


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What is known of the errors. At first that is one variance for each row, pooled."""

    # The design that is fitted, and the samples' inverse variances up to a factor.
    design: Floats
    weights: Floats
    # What gives each value a weight of its own: its count, or a line in its fitted level.
    counts: CountVariance | None = None
    by_level: Trend | None = None
    # From the design, the contrasts and the weights, what gives standard errors and df.
    errors: Callable[..., RowModel] = PooledContrast
    # For repeated measures, which samples belong together and how closely.
    working: Working | None = None
    # How many of the design's columns, the last ones, are hidden factors.
    n_factors: int = 0
    # What every standard error is multiplied by.
    widening: float = 1.0
    # What has a learned weight: each "sample", each "group", or nothing.
    learned: str = ""
    # What a proof must allow for, sentences on what was done, and why if it was not asked for.
    adjustments: tuple[Adjustment, ...] = ()
    description: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    def with_(self, adjustment: Adjustment, *notes: str | Finding, **changes: Any) -> "NoiseModel":
        """The noise after one more thing has been learned, with sentences or findings on it."""
        return replace(
            self,
            adjustments=tuple(dict.fromkeys((*self.adjustments, adjustment))),
            description=(*self.description, *(n for n in notes if isinstance(n, str))),
            findings=(*self.findings, *(n for n in notes if isinstance(n, Finding))),
            **changes,
        )

    def mending(
        self, study: Study, finding: Finding, done: str, adjustment: Adjustment, **changes: Any
    ) -> "NoiseModel":
        """The noise after a repair that was not asked for; under `as_is`, with only its finding."""
        if study.design.model.as_is:
            return replace(self, findings=(*self.findings, finding))
        return self.with_(adjustment, finding.repaired(done), **changes)

    @property
    def estimates_df(self) -> bool:
        """Whether each row's df are estimated from its own values, as Welch's are."""
        return self.errors is WelchContrast

    @property
    def pools(self) -> bool:
        """Whether the standard errors rest on one variance for the whole row."""
        return self.working is None and not self.estimates_df

    @property
    def df(self) -> int:
        """The residual degrees of freedom of a row with every value."""
        return len(self.design) - self.design.shape[1]

    @property
    def is_least_squares(self) -> bool:
        """Whether `errors` and the samples' weights are all there is to the fit."""
        return self.widening == 1 and self.by_level is None and self.counts is None

    @property
    def factors(self) -> Floats:
        """The hidden factors, in columns."""
        return self.design[:, self.design.shape[1] - self.n_factors :]

    def padded(self, contrast: Floats) -> Floats:
        """A contrast of the study's design, as one of this design."""
        more = self.design.shape[1] - contrast.shape[-1]
        return np.pad(contrast, [(0, 0)] * (contrast.ndim - 1) + [(0, more)])

    def row_model(
        self, *contrasts: Floats, baselines: Sequence[Floats | None] = (None,)
    ) -> RowModel:
        """The fit to apply to each row."""
        weighted = {} if (self.weights == 1).all() else {"sample_weights": self.weights}
        model = self.errors(self.design, *contrasts, baselines=baselines, **weighted)
        return model if self.is_least_squares else _Adjusted(model, self, contrasts)

    def own_weights(self, rows: Floats, design: Floats) -> Floats | None:
        """Each value's own weight, from its fit to this design, if the values have such."""
        if self.by_level is not None:
            logs = self.by_level.at(fitted_values(rows, design))
            return np.exp(logs.mean(axis=1, keepdims=True) - logs)
        return None if self.counts is None else self.counts.weights(rows, design, self.weights)

    def value_weights(self, rows: Floats, design: Floats | None = None) -> Floats:
        """The weight of each sample, times any that each value has of its own."""
        own = self.own_weights(rows, self.design if design is None else design)
        return self.weights if own is None else own * self.weights

    def found_in(self, rows: Floats, contrast: Floats, level: float) -> Floats:
        """For each row in which the ordinary test finds an effect, its sign; otherwise 0."""
        model = self.row_model(contrast)
        columns = model(rows)[0]
        table = pd.DataFrame({n: np.broadcast_to(columns[n], len(rows)) for n in model.columns[0]})
        found = ordinary_discoveries(table, ["level"] if "level" in table else [], level)
        return np.where(found, np.sign(table["estimate"]), 0)


class _Adjusted:
    """A row model with wider standard errors, or with weights that follow each value's null fit."""

    def __init__(self, inner: RowModel, noise: NoiseModel, contrasts: tuple[Floats, ...]) -> None:
        self._inner, self._noise = inner, noise
        self._null = null_design(noise.design, np.vstack(contrasts))
        self.width, self.columns = inner.width, inner.columns

    def __call__(self, values: Floats, weights: None = None) -> Summaries:
        return [
            each | {name: each[name] * self._noise.widening for name in ("std_error", "scale")}
            for each in self._inner(values, self._noise.own_weights(values, self._null))
        ]


def tested_directions(design: Floats, contrast: Floats) -> Floats:
    """Orthonormal columns, over the samples, that span what a contrast tests."""
    contrast = np.atleast_2d(contrast)
    basis = Basis(design, contrast)
    return basis.shared @ row_space(basis.coordinates(contrast))[0].T


def pooled_law(design: Floats, contrast: Floats, variances: Floats) -> tuple[float, float, float]:
    """Under these variances of the samples, a null F is about a factor times an F(q, df).

    Returns the factor, q and df. Each sum of squares is matched to a chi-square by two moments.
    """
    tested, whole = tested_directions(design, contrast), Basis(design).whole
    on_tested, on_fit = ((each.T * variances) @ each for each in (tested, whole))
    leverages = squares(whole)
    between, within = np.trace(on_tested), variances @ (1 - leverages)
    within_squares = variances**2 @ (1 - 2 * leverages) + np.square(on_fit).sum()
    factor = between / tested.shape[1] / (within / (1 - leverages).sum())
    return factor, between**2 / np.square(on_tested).sum(), within**2 / within_squares


def tail_inflation(
    nominal: tuple[float, float], factor: Floats | float, q: float, df: float, tail: float = _TAIL
) -> float:
    """How many times more null rows reach a small p-value than the `nominal` q and df promise.

    Groups of one size are not safe: the pooled variance then has the right mean, but fewer degrees
    of freedom than it is given.
    """
    critical = fdtri(nominal[0], nominal[1] + _PRIOR_DF, 1 - tail)
    return float(np.mean(fdtrc(q, df + _PRIOR_DF, critical / factor)) / tail)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each sample's position among some named groups."""

    codes: Integers
    names: list[str]

    @classmethod
    def of(cls, labels: object) -> "Grouping":
        """The groups of equal labels."""
        codes, names = pd.factorize(np.asarray(labels, dtype=object))
        return cls(codes, list(names))

    @property
    def sizes(self) -> Integers:
        """How many samples each group has."""
        return np.bincount(self.codes)

    def describe(self, variances: Floats) -> str:
        """A sentence on the noisiest group and the quietest, from each sample's variance."""
        sizes, names = self.sizes[self.codes], [self.names[code] for code in self.codes]
        known = np.flatnonzero(sizes > 1)
        quiet, noisy = known[np.argsort(variances[known])[[0, -1]]]
        return (
            f"The {sizes[noisy]} samples {names[noisy]} typically have "
            f"{variances[noisy] / variances[quiet]:.1f} times the variance of the {sizes[quiet]} "
            f"{names[quiet]}."
        )


def groupings(study: Study, hypothesis: Hypothesis) -> list[Grouping]:
    """Ways in which the design groups the samples, the most natural first."""
    design, names = study.design.matrix, study.sample_names
    ways = [Grouping.of([f"of {name!r}" for name in study.design.groups])]
    if hypothesis.column:
        labels = np.full(len(design), "of no one level", dtype=object)
        for level, members in hypothesis.all_levels.items():
            labels[members] = f"of {level!r}"
        # A variance that rests on two samples is poorly known, so larger groups are preferred.
        ways.insert(int(np.median(ways[0].sizes) >= 3), Grouping.of(labels))
    firsts, cells = np.unique(design, axis=0, return_index=True, return_inverse=True)[1:]
    conditions = [f"in the same condition as {names[at]!r}" for at in firsts]
    ways.append(Grouping(cells.ravel(), conditions))
    usable = (way for way in ways if (way.sizes > 1).sum() > 1 and len(way.names) <= _MOST_GROUPS)
    # Of ways that group the samples alike, the first is kept.
    distinct: dict[bytes, Grouping] = {}
    for way in usable:
        distinct.setdefault(pd.factorize(way.codes)[0].tobytes(), way)
    return list(distinct.values())


@dataclass(frozen=True, eq=False)
class Survey:
    """Some of a study's rows, with their `known` weights and those of the `samples` alone."""

    rows: Floats
    design: Floats
    known: Floats
    samples: Floats
    # What was learned from them, for the comparisons that group the samples alike to share.
    learned: dict[tuple[str, bytes], Any] = field(default_factory=dict)

    @cached_property
    def residuals(self) -> Residuals:
        """Their residuals under the full model."""
        return Residuals.of(self.rows, self.design, self.known)

    @property
    def whitened(self) -> Floats:
        """The weighted design."""
        return self.design * np.sqrt(self.samples)[:, None]

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span it."""
        return Basis(self.whitened).whole

    def tested(self, contrast: Floats) -> Floats:
        """Those that span what a contrast tests."""
        return tested_directions(self.whitened, contrast)

    def shares(self, contrast: Floats) -> tuple[Floats, Floats]:
        """Each sample's share of the test, and of the residual degrees of freedom."""
        sway, room = squares(self.tested(contrast)), 1 - squares(self.basis)
        return sway / sway.sum(), room / room.sum()

    def differ(self, codes: Integers) -> bool:
        """Whether some group's share of the residuals is beyond what independent rows allow.

        With equal variances its mean is known in any design, and it varies at most as a Beta.
        """
        residuals, order = self.residuals, np.argsort(codes, kind="stable")
        starts, df = np.unique(codes[order], return_index=True)[1], residuals.df[:, None]
        each = np.add.reduceat(residuals.expected[:, order], starts, axis=1)
        mean, variance = each.sum(axis=0), (2 * each * (df - each) / (df + 2)).sum(axis=0)
        known = variance > 1e-6
        shape = 2 * mean[known] ** 2 / variance[known]
        ratios = np.add.reduceat(residuals.shares.sum(axis=0)[order], starts)[known] / mean[known]
        above = chdtrc(shape, shape * ratios)
        return bool(np.any(np.minimum(above, 1 - above) < _FALSE_ALARMS / len(starts)))

    def variances(self, codes: Integers | None = None) -> Floats:
        """The variance of each sample, or of its group, beyond what the weights allow for."""
        key = "variances", b"" if codes is None else codes.tobytes()
        if key not in self.learned:
            self.learned[key] = 1 / learn_weights(self.rows, self.design, self.known, codes)
        return np.array(self.learned[key])

    def unevenness(self, grouping: Grouping, contrast: Floats) -> tuple[Floats, float]:
        """The variance of each sample's group, and the `tail_inflation` from pooling them."""
        variances, sizes = self.variances(grouping.codes), grouping.sizes[grouping.codes]
        # One sample alone has no variance, and gets the others' average.
        variances[sizes == 1] = variances[sizes > 1].mean()
        nominal = pooled_law(self.whitened, contrast, np.ones(len(variances)))[1:]
        return variances, tail_inflation(nominal, *pooled_law(self.whitened, contrast, variances))

    def chance(self, grouping: Grouping, contrast: Floats) -> float:
        """The chance of so clear a difference, given how much the samples of one group differ.

        Real rows are correlated, so thousands of them show little more than each sample's own
        variance. This sets the samples that weigh in the test against those that give its df or,
        where those are the same, the groups against one another.
        """
        logs, codes = np.log(self.variances()), grouping.codes
        means = (np.bincount(codes, logs) / np.bincount(codes))[codes]
        n_groups = codes.max() + 1
        df = len(logs) - n_groups
        if df < 1 or n_groups < 2:
            return 1.0
        within = np.square(logs - means).sum() / df + 1e-12
        lean = np.subtract(*self.shares(contrast))
        t = lean @ means / np.sqrt(within * (lean @ lean) + 1e-20)
        between = np.square(means - logs.mean()).sum() / (n_groups - 1)
        return float(min(stdtr(df, -abs(t)), fdtrc(n_groups - 1, df, between / within)))


_SURVEYS: WeakKeyDictionary[NoiseModel, Survey] = WeakKeyDictionary()


def survey(study: Study, noise: NoiseModel) -> Survey:
    """The survey of a study under some noise, made once for all who ask."""
    if noise not in _SURVEYS:
        rows = learning_rows(study, weighted_counts=noise.counts is not None, few=True)
        _SURVEYS[noise] = Survey(rows, noise.design, noise.value_weights(rows), noise.weights)
    return _SURVEYS[noise]
