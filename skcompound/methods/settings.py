"""The named methods.

The t and rotation p-values are computed by the same functions that their estimators call, without
importing scikit-learn: that import alone takes longer than a typical analysis.
"""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

import skcompound
from skcompound.calculus.calibrators import calibrate, calibrated_qvalues
from skcompound.claims import (
    Claim,
    after_bh,
    after_ebh,
    calibrated,
)
from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import capped_exp
from skcompound.pvalues.rotation import learn_score, rotated_dfs, rotation_claim, rotation_pvalues
from skcompound.pvalues.t import T_PVALUES, t_pvalues
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows

NAMES = ("auto", "rotation", "rotation-bh", "t-calibrated", "t", "cui", "odp", "odp-calibrated")
_CALIBRATORS = {"rotation": "window", "odp-calibrated": "window", "t-calibrated": "by"}
_CENSORING = {"rotation": 0.05, "rotation-bh": 0.0}
_MIN_ROTATION_ROWS = 100


@dataclass(frozen=True)
class Method:
    """A named method with its settings. Untestable rows are outside its family."""

    name: str = "auto"
    alpha: float = 0.1
    delta: float | None = None
    seed: int = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise ValueError(f"There is no method {self.name!r}. {suggestion(self.name, NAMES)}")
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1; got {self.alpha!r}.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise ValueError(f"seed must be a whole number, 0 or more; got {self.seed!r}.")
        if self.delta is not None and self.name != "cui":
            raise ValueError(f"delta applies only to the method 'cui', not to {self.name!r}.")
        if self.delta is not None and not 0 < self.delta < self.alpha:
            raise ValueError(
                f"delta must lie strictly between 0 and alpha ({self.alpha:g}); got {self.delta!r}."
            )

    @property
    def spent_delta(self) -> float:
        """The part of alpha that pays for a confidence set."""
        if self.name != "cui":
            return 0.0
        return float(f"{self.alpha / 10:.15g}") if self.delta is None else self.delta

    def steps(self) -> list[Any]:
        """The estimators from the summary table to discoveries."""
        steps = [self._evidence_step()]
        if self.name == "rotation-bh":
            return [*steps, skcompound.BHSelector(self.alpha, missing="drop")]
        if kind := _CALIBRATORS.get(self.name):
            steps.append(skcompound.Calibrator(kind, alpha=self.alpha, missing="drop"))
        return [*steps, skcompound.EBHSelector(self.alpha, delta=self.spent_delta, missing="drop")]

    def _evidence_step(self) -> Any:
        if self.name in _CENSORING:
            return skcompound.RotationPValues(censoring=_CENSORING[self.name], n_jobs=self.n_jobs)
        if self.name == "cui":
            return skcompound.CUIEValues(
                delta=self.spent_delta, cv=2, random_state=self.seed, n_jobs=self.n_jobs
            )
        name = {
            "t-calibrated": "TTestPValues",
            "t": "TTestEValues",
            "odp": "ODPEValues",
            "odp-calibrated": "ODPPValues",
        }[self.name]
        return getattr(skcompound, name)(n_jobs=self.n_jobs)

    def evidence(self, table: pd.DataFrame) -> tuple[Floats, Claim]:
        """Each row's p-value or log e-value, and what is proven of them."""
        if self.name == "t-calibrated":
            return t_pvalues(Rows.of(table), n_jobs=self.n_jobs), T_PVALUES
        if self.name in _CENSORING:
            rows, censoring = Rows.of(table), _CENSORING[self.name]
            score = learn_score(rows)
            pvalues = rotation_pvalues(rows, score, censoring=censoring, n_jobs=self.n_jobs)
            return pvalues, rotation_claim(censoring)

        step = self._evidence_step().set_output(transform="default").fit(table)
        claim = step._claim(Setting())
        if claim.about == "p-values":
            return step.transform(table)[:, 0], claim
        return step.score_samples(table), claim

    def select(self, evidence: Floats, claim: Claim) -> tuple[dict[str, Any], Claim]:
        """The result's columns from ``e_value`` to ``discovery``, and what is proven."""
        if self.name == "rotation-bh":
            columns = {
                "compound_p_value": evidence,
                "q_value": bh_qvalues(evidence, missing="drop"),
                "discovery": bh(evidence, self.alpha, missing="drop"),
            }
            return columns, after_bh(claim, self.alpha, "bh")
        if kind := _CALIBRATORS.get(self.name):
            evalues = calibrate(evidence, kind, alpha=self.alpha, missing="drop")
            with np.errstate(divide="ignore"):
                columns = {"e_value": evalues, "log10_e_value": np.log10(evalues)}
            columns["compound_p_value"] = evidence
            columns["q_value"] = calibrated_qvalues(evidence, kind, missing="drop")
            claim = calibrated(claim)
        else:
            evalues = capped_exp(evidence)
            columns = {"e_value": evalues, "log10_e_value": evidence / np.log(10)}
            columns["q_value"] = ebh_qvalues(evalues, delta=self.spent_delta, missing="drop")
        columns["discovery"] = ebh(evalues, self.alpha, delta=self.spent_delta, missing="drop")
        return columns, after_ebh(claim, self.alpha, self.spent_delta)


def automatic_method(rows: Rows, *, welch: bool) -> str:
    """Rotation where enough rows can share a score, and otherwise calibrated t tests."""
    n_rotated = rows.df_counts.loc[rotated_dfs(rows)].sum()
    return "rotation" if n_rotated >= _MIN_ROTATION_ROWS and not welch else "t-calibrated"
