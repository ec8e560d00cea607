"""What `select` and `combine` return, and how a new selection is recorded in a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import Guarantee, of_each
from skcompound.numerics.arrays import Floats, Mask
from skcompound.results.provenance import Provenance


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The outcome of :func:`select` and :func:`combine`.

    Attributes
    ----------
    table : DataFrame
        The rows, with the columns ``q_value`` and ``discovery``.
    procedure : str
        What selected them, such as ``"e-BH"``.
    guarantee : Guarantee
        What is proven of the discoveries.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import select
    >>> select(pd.DataFrame({"e_value": [90.0, 0.5, 1.0]}), e_values="e_value").procedure
    'e-BH'
    """

    table: pd.DataFrame
    procedure: str
    guarantee: Guarantee
    # The columns that identify a row and show its evidence.
    shown: tuple[str, ...]
    # Orders rows whose q-values tie; smaller is stronger.
    ranking: Floats
    advice: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"{self.table['discovery'].sum():,} found by {self.procedure}.\n{self.guarantee}"


def outcome_columns(
    qvalues: Floats,
    found: Mask,
    provenance: Provenance,
    alpha: float,
    procedure: str,
    guarantee: Guarantee,
) -> dict[str, Any]:
    """The columns that record a selection, from which `read_provenance` recovers the rest."""
    return {
        "q_value": qvalues,
        "discovery": found,
        "method": provenance.method,
        "alpha": alpha,
        "delta": provenance.delta,
        "guarantee": guarantee.kind,
        "selection": procedure,
        "fdr_bound": guarantee.fdr_bound or np.nan,
        "family_size": int(np.count_nonzero(~np.isnan(qvalues))) + provenance.n_removed,
    }


def joined(parts: Mapping[str, Selection]) -> Selection:
    """The selections from several comparisons, one after another."""
    first, *others = parts.values()
    if not others:
        return first
    return replace(
        first,
        table=pd.concat([each.table for each in parts.values()]),
        procedure=", ".join(dict.fromkeys(each.procedure for each in parts.values())),
        guarantee=of_each({name: each.guarantee for name, each in parts.items()}),
        ranking=np.concatenate([each.ranking for each in parts.values()]),
    )
