"""What the steps that take a variance prior for the truth have in common."""

from typing import Any

import pandas as pd

from skcompound.claims import KNOWN_VARIANCES, NORMAL_MODEL, Claim
from skcompound.evalues.prior_step import PriorStep
from skcompound.evalues.variance_watch import VarianceWatch, unless_fired
from skcompound.exceptions import caution
from skcompound.priors.bands import misfits
from skcompound.summary.table import MIN_STRATUM_ROWS, Rows


class PlugInStep(PriorStep):
    """A step that takes its variance prior for the truth, and so checks it."""

    _trusted_df = 3

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self._fit_numerator(table, rows)
        known = {df: mixture for df, mixture in self.strata_.items() if mixture.known}
        self._watch = VarianceWatch(rows, self.strata_, known)
        self.misfit_ = False
        for df, members in rows.strata(self.strata_):
            s2, mixture = rows.s2[members], self.strata_[df]
            if misfits(mixture, s2, df):
                self.misfit_ = True
                self._warn(f"The variance prior does not fit the sample variances at df = {df:g}")
            elif not mixture.known and (len(s2) < MIN_STRATUM_ROWS or df < self._trusted_df):
                self._warn(
                    f"An estimated variance prior needs {MIN_STRATUM_ROWS:,} rows and df of "
                    f"{self._trusted_df} to be trusted, and here are {len(s2):,} rows "
                    f"with df = {df:g}"
                )

    def _if_variances_are_known(self, about: Any) -> Claim:
        return Claim(about, "exact", (*NORMAL_MODEL, KNOWN_VARIANCES))

    def _if_prior_fits(self, claim: Claim) -> Claim:
        if getattr(self, "misfit_", False):
            return claim.weakened(
                "unproven", "The variance prior does not fit the sample variances."
            )
        return unless_fired(self, claim)

    def _warn(self, cause: str) -> None:
        caution(
            f"{cause}, so the false discovery rate may exceed alpha. The methods 'stepwise' "
            "(StepwiseSelector) and 'cui' (CUIEValues with cv=2) hold in finite samples."
        )
