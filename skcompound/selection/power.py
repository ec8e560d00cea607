"""The power of the stepwise rule in studies that are drawn like a pilot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.evidence.summary import Margin, Rows
from skcompound.evidence.trend import fit_trend
from skcompound.evidence.variance_mixture import VarianceMixture, fit_npmle
from skcompound.numerics.arrays import Floats
from skcompound.selection.stepwise import fit_stepwise

# Studies are drawn until they hold this many rows with an effect, within these numbers of studies.
_REAL_ROWS, _STUDIES = 8000, (1, 60)
# A larger family is decided alike.
_MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Pilot:
    """The variance of one sample in each row: its `factors` times a draw from `variances`.

    The factors are the trend at the rows' `levels`, if the analysis follows one.
    """

    variances: VarianceMixture
    factors: Floats
    levels: Floats | None

    @classmethod
    def of(cls, table: pd.DataFrame, *, trend: bool) -> "Pilot":
        """Learn from a summary table's testable rows, whose `scale` is that of their estimates."""
        table = table[Rows.of(table).testable]
        rows, factors = Rows.of(table), np.ones(len(table))
        if trend:
            factors = fit_trend(table, log_variances=np.log(rows.s2)).factors(table) ** 2
        # Where df differ, the typical noise in the log variances stands for all.
        df = 1 / np.mean(1 / rows.df)
        fit = fit_npmle(rows.s2 / factors, df, grid=None, solver="newton", tol=1e-6, max_iter=200)
        return cls(fit, factors, table["level"].to_numpy() if trend else None)

    def outcome(
        self, effect: float, share: float, scale: float, df: float, alpha: float
    ) -> tuple[float, float]:
        """The mean share of the real effects that are found, and the mean number of discoveries."""
        rng, size = np.random.default_rng(0), min(len(self.factors), _MOST_ROWS)
        n_real, found = max(1, round(share * size)), []
        for _ in range(np.clip(_REAL_ROWS // n_real, *_STUDIES)):
            rows = rng.permutation(len(self.factors))[:size]
            variances = rng.choice(self.variances.atoms, size, p=self.variances.weights)
            errors = np.sqrt(variances * self.factors[rows]) * scale
            columns = {
                "estimate": rng.normal(effect * (np.arange(size) < n_real), errors),
                "std_error": errors * np.sqrt(rng.chisquare(df, size) / df),
                "df": float(df),
            }
            levels = {} if self.levels is None else {"level": self.levels[rows]}
            fit = fit_stepwise(pd.DataFrame(columns | levels), Margin(), list(levels))
            found.append(fit.qvalues <= alpha)
        rates = np.mean(found, axis=0)
        return float(rates[:n_real].mean()), float(rates.mean() * len(self.factors))
