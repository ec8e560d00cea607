"""Join a table of annotation to the rows, which neither multiplies them nor drops any."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.text.names import column_positions, label, tidy

_VERSIONED = re.compile(r"^(ENS[A-Z]*\d{6,})\.\d+(?=$|_PAR_Y$)")


def unversioned(name: str) -> str:
    """An Ensembl id without its version, which changes from release to release."""
    return _VERSIONED.sub(r"\1", name) if name.startswith("ENS") else name


def first_example(names: Iterable[str]) -> str:
    """The first name that is not empty, quoted."""
    return repr(next(filter(None, names), ""))


def joined(ids: pd.Index, own: pd.DataFrame, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows' `own` annotation with the table's beside it, and a sentence on the match."""
    names, keys = [tidy(each) for each in ids], [tidy(each) for each in table.iloc[:, 0]]
    if tidy(table.columns[0]) in set(names).difference(keys) - {""}:
        raise ValueError(
            f"The annotation begins with {label(table.columns[0])!r}, which is a row's id, so it "
            "seems to have no header. Add a first line that names its columns."
        )
    exact, loose = (
        {key: at for at, key in reversed(list(enumerate(each))) if key}
        for each in (keys, map(unversioned, keys))
    )
    places = np.array([exact.get(name, loose.get(unversioned(name), -1)) for name in names])
    if (places < 0).all():
        raise ValueError(
            f"No id in the annotation's first column, such as {first_example(keys)}, is among the "
            f"rows' ids, such as {first_example(names)}. Put the column with the rows' ids first."
        )
    columns = table.iloc[:, 1:].reset_index(drop=True)
    distinct = pd.concat(
        [pd.Series(keys), columns.map(label)], axis=1, ignore_index=True
    ).drop_duplicates()[0]
    if twice := sorted(
        set(distinct[distinct.duplicated()]) & {keys[at] for at in places[places >= 0]}
    ):
        caution(
            f"The annotation has different lines for {listing(twice, 4)}. The first of each was "
            "used, so that no row is repeated."
        )
    # Whole numbers, such as Entrez ids, must not become fractions for the sake of a missing one.
    whole = {name: object for name, column in columns.items() if column.dtype.kind in "iub"}
    added = columns.astype(whole).reindex(places).set_axis(own.index)
    added.columns = pd.Index(
        f"annotation_{name}" if column_positions(name, list(own.columns)) else name
        for name in added
    )
    sentence = f"The annotation has {np.count_nonzero(places >= 0):,} of the {len(names):,} ids."
    return pd.concat([own, added], axis=1), sentence
