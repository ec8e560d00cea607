"""From a named method's evidence to its discoveries."""

from typing import Any

import numpy as np

from skcompound.calculus.calibrators import calibrate, calibrated_qvalues
from skcompound.claims import Claim, after_bh, after_ebh, calibrated
from skcompound.methods.problem import Evidence
from skcompound.methods.settings import Method
from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import capped_exp
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.ebh import ebh, ebh_qvalues


def decide(method: Method, evidence: Evidence) -> tuple[dict[str, Any], Claim]:
    """The result's columns from ``e_value`` to ``discovery``, and what is proven."""
    record, alpha, delta = method.record, method.alpha, method.spent_delta
    claim, pvalues, qvalues = evidence.claim, evidence.pvalues, evidence.qvalues
    columns: dict[str, Any] = {} if pvalues is None else {"compound_p_value": pvalues}
    if evidence.log_evalues is not None:
        logs = evidence.log_evalues
        columns |= {"e_value": capped_exp(logs), "log10_e_value": logs / np.log(10)}
    elif pvalues is not None and record.calibrator:
        columns |= _with_logs(calibrate(pvalues, record.calibrator, alpha=alpha, missing="drop"))
    elif qvalues is not None:
        columns |= _with_logs(_universal_evalues(qvalues, alpha))

    if qvalues is not None:
        return {**columns, "q_value": qvalues, "discovery": qvalues <= alpha}, claim
    if pvalues is not None and record.selector == "BH":
        columns["q_value"] = bh_qvalues(pvalues, missing="drop")
        columns["discovery"] = bh(pvalues, alpha, missing="drop")
        return columns, after_bh(claim, alpha, "bh")
    if pvalues is not None and record.calibrator:
        columns["q_value"] = calibrated_qvalues(pvalues, record.calibrator, missing="drop")
        claim = calibrated(claim)
    else:
        columns["q_value"] = ebh_qvalues(columns["e_value"], delta=delta, missing="drop")
    columns["discovery"] = ebh(columns["e_value"], alpha, delta=delta, missing="drop")
    return columns, after_ebh(claim, alpha, delta)


def _with_logs(evalues: Floats) -> dict[str, Floats]:
    with np.errstate(divide="ignore"):
        return {"e_value": evalues, "log10_e_value": np.log10(evalues)}


def _universal_evalues(qvalues: Floats, alpha: float) -> Floats:
    """K / (alpha R) on the R rows found, which are compound e-values (the paper's Theorem 4.4)."""
    found = qvalues <= alpha
    size = np.count_nonzero(~np.isnan(qvalues))
    evalues = qvalues * 0
    np.putmask(evalues, found, size / (alpha * max(int(np.count_nonzero(found)), 1)))
    return evalues
