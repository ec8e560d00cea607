"""The columns of a result table, and how those of earlier releases are read."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.io.annotation import label_position
from skcompound.io.names import clear_of, fold, squash
from skcompound.numerics.arrays import Floats, Mask

ESTIMATE_PREFIX = "estimate_"
# Our columns in their order, with what a workbook says of each. A row's label follows its id,
# the estimates that an F-test joins follow `discovery`, and the other annotation comes last.
COLUMNS = {
    "id": "The row's id.",
    "comparison": "The comparison that the line belongs to.",
    "estimate": "The effect: tested minus reference, or a slope. In log2 units for counts and "
    "logged data.",
    "ci_low": "The lower end of a 95% interval for the effect, not adjusted for selection.",
    "ci_high": "Its upper end.",
    "p_value": "The moderated test's p-value. It is approximate, and q_value is not simply its "
    "adjustment.",
    "q_value": "The smallest false discovery rate (alpha) at which the row is found.",
    "discovery": "Whether the row is found at this run's alpha.",
    "direction": "For a discovery, up or down.",
    "note": "Why the row was not tested.",
    "shrunken_estimate": "The estimate less its likely share of luck: the size to expect in a new "
    "study.",
    "studies": "How many of the pooled studies tested the row.",
    "heterogeneity": "The share of the pooled estimates' variation that is beyond their errors, "
    "from 0 to 1 (I squared).",
    "mean_tested": "The tested group's mean, averaged over any covariates.",
    "mean_reference": "The same for the reference.",
    "average": "The row's mean over the samples.",
    "statistic": "The moderated t, or F, statistic.",
    "std_error": "The estimate's standard error, from this row alone.",
    "df": "The degrees of freedom of that error.",
    "e_value": "Evidence that can be averaged with other results, by combine.",
    "log10_e_value": "Its logarithm.",
    "compound_p_value": "Valid on average over the rows, and not for one row alone.",
    "method": "The method that ran.",
    "alpha": "The false discovery rate that was asked for.",
    "delta": "The part of alpha that allows for a confidence set that misses.",
    "guarantee": "How firm the bound is: exact, approximate, asymptotic or unproven.",
    "selection": "The procedure of a later selection.",
    "fdr_bound": "The bound on the false discovery rate; empty if there is none.",
    "family_size": "How many rows were tested.",
}
_TEXTS = ("id", "comparison", "discovery", "direction", "note", "method", "guarantee", "selection")
# From an F-test, or from each file that was combined.
_NUMBERED = re.compile(rf"{ESTIMATE_PREFIX}.+|e_value_\d+")
_KEYS = {squash(name): name for name in COLUMNS}
# The method of values that came from another program.
GIVEN = "given"
# Files of format versions 1 to 3 are known by this run of columns. In them, annotation could have
# one of the later names, and our own column then had the prefix "result_".
_OLD_ORDER = "qvalue discovery note method alpha delta guarantee"
_LATER = "statistic cilow cihigh average direction comparison pvalue fdrbound familysize"
_LATER += " meantested meanreference shrunkenestimate studies heterogeneity"
SET_COLUMNS = {
    "set": "The set's name.",
    "description": "Its description, as given.",
    "size": "How many of its rows were tested in it.",
    "direction": "Whether its rows are up or down on average.",
    "standing": "How far it stands from random sets of its size, as a z-score; for ranking only.",
    "p_value": "That of a test of its mean row across the samples.",
    "q_value": "The smallest alpha at which Benjamini-Hochberg finds it.",
    "discovery": "Whether it is found at this run's alpha.",
    "leading": "Its strongest rows.",
    "guarantee": "How firm the bound is: approximate at best.",
    "comparison": "The comparison that the line belongs to.",
}


def is_ours(name: object) -> bool:
    """Whether a result could have a column of this name, whatever its case and punctuation."""
    return squash(name) in _KEYS or _NUMBERED.fullmatch(str(name)) is not None


def holds_our_numbers(name: object) -> bool:
    """Whether that column would hold numbers."""
    return is_ours(name) and _KEYS.get(squash(name)) not in _TEXTS


def laid_out(
    ids: pd.Index, annotations: pd.DataFrame, columns: Mapping[str, Any], label: str | None = None
) -> pd.DataFrame:
    """Our columns among the annotation. `label` names the annotation that is to come first.

    The table takes our arrays over, and may change them. Give a Series for one that is not ours.
    """
    names, index = clear_of(annotations.columns, is_ours), ids.rename(None)
    theirs = dict(zip(names, (each for _, each in annotations.items()), strict=True))
    at = label_position(annotations, label)
    table = {"id": pd.Series(ids)} | ({} if at is None else {names[at]: theirs[names[at]]})
    for name in filter(columns.__contains__, COLUMNS):
        table[name] = columns[name]
        if name == "discovery":
            table |= {key: values for key, values in columns.items() if key not in COLUMNS}
    # This goes by position, and pandas copies such a column no later than its first change.
    own = {
        name: each.set_axis(index) if isinstance(each, pd.Series) else each
        for name, each in (table | theirs).items()
    }
    return pd.DataFrame(own, index=index, copy=False)


def todays_names(columns: Sequence[Any]) -> dict[Any, str]:
    """The migration of an earlier release's file: the columns that now have other names."""
    keys = list(map(squash, columns))
    if "guarantee" not in keys:
        return {}
    end, later = keys.index("guarantee"), set(_LATER.split())
    ours = {
        name: _KEYS[key]
        for name in columns[end:]
        if (key := re.sub("^(result)+", "", squash(name))) in later and key != squash(name)
    }
    clashing = later if _OLD_ORDER in " ".join(keys) else set(map(squash, ours.values()))
    theirs = clear_of(columns[:end], lambda name: squash(name) in clashing)
    return {old: new for old, new in zip(columns, theirs, strict=False) if new != old} | ours


def our_column(table: pd.DataFrame, name: str) -> Any:
    """What a saved result calls one of our columns. None if it has none, or is not ours.

    A selection from another program's table keeps that table's columns, and adds only the outcome.
    """
    titles = {squash(title): title for title in table.columns}
    is_foreign = "method" in titles and fold(table[titles["method"]].iloc[0]) == GIVEN
    if "guarantee" not in titles or (is_foreign and name != "family_size"):
        return None
    return titles.get(squash(name))


def constant(text: str, n_rows: int) -> pd.Categorical:
    """A column of one text, at a byte a row."""
    return pd.Categorical.from_codes(np.zeros(n_rows, dtype=np.int8), [text], validate=False)


def directions(estimate: Floats, found: Mask) -> pd.Categorical:
    """``up`` or ``down`` for each discovery that has a sign, and otherwise empty."""
    codes = (found & (estimate > 0)).view(np.int8) + 2 * (found & (estimate < 0)).view(np.int8)
    return pd.Categorical.from_codes(codes, ["", "up", "down"], validate=False)
