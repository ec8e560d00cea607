"""How a variance prior travels down a pipeline: in the names of the posterior columns.

The names hold the weights as well as the atoms. The posteriors alone would not do: they underflow
to zero on the large atoms, which are the ones that keep a noisy null row's e-value small.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats
from skcompound.priors.mixture import Strata, VarianceMixture
from skcompound.summary.table import POSTERIOR_PREFIX, Rows, float_column

_NAME = re.compile(POSTERIOR_PREFIX + r"([^_]+)_(fitted|known)_weight_([^_]+)_atom_([^_]+)")


def posterior_names(strata: Strata) -> list[str]:
    """One name for each atom of each stratum."""
    return [
        f"{POSTERIOR_PREFIX}{df!r}_{'known' if mixture.known else 'fitted'}"
        f"_weight_{weight!r}_atom_{atom!r}"
        for df, mixture in strata.items()
        for atom, weight in zip(mixture.atoms.tolist(), mixture.weights.tolist(), strict=True)
    ]


def posterior_values(rows: Rows, strata: Strata) -> Floats:
    """Posteriors under each row's own stratum, 0 under the others, and NaN if it has none."""
    values = np.full((len(rows), sum(len(mixture.atoms) for mixture in strata.values())), np.nan)
    start = 0
    for df, mixture in strata.items():
        members, stop = rows.at_df(df), start + len(mixture.atoms)
        values[members] = 0
        values[members, start:stop] = mixture.posterior(rows.s2[members], df)
        start = stop
    return values


def received_strata(frame: Any, table: pd.DataFrame) -> Strata | None:
    """The prior in a frame's posterior columns, or None if it has no such columns."""
    found = defaultdict(list)
    for name in getattr(frame, "columns", ()):
        if match := _NAME.fullmatch(str(name)):
            found[float(match[1]), match[2] == "known"].append((float(match[4]), float(match[3])))
    if not found:
        return None
    strata = {}
    for (df, known), pairs in found.items():
        atoms, weights = np.array(sorted(pairs)).T.copy()
        if abs(weights.sum() - 1) > 1e-9:
            raise ValueError(f"Some posterior columns for df = {df:g} are missing. Keep them all.")
        strata[df] = VarianceMixture(atoms, weights, known=known)

    sample = slice(None, None, max(1, len(table) // 200))
    given = np.transpose([float_column(frame, name)[sample] for name in posterior_names(strata)])
    expected = posterior_values(Rows.of(table.iloc[sample]), strata)
    if not np.allclose(given, expected, atol=1e-4, equal_nan=True):
        raise ValueError(
            "The posterior columns do not match the standard errors beside them. Put no step that "
            "changes the table after the variance prior."
        )
    return strata
