"""Choose and read the matrix of an AnnData, or of an h5ad file, that is to be tested."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.io.annotation import read_rows
from skcompound.io.containers import as_array
from skcompound.io.dataset import Dataset
from skcompound.io.matching import Names, best_match, index_as_column
from skcompound.io.names import column_positions, find_column, label, locate, squash
from skcompound.io.options import Reading
from skcompound.io.pseudobulk import GLANCE, are_counts, level_codes, look_logged, some_values
from skcompound.io.table import FrameTable
from skcompound.io.text import reading_as
from skcompound.numerics.arrays import Array, Floats

_COUNTS = ("counts", "count", "rawcounts", "countsraw", "umi", "umis", "umicounts", "raw")


def from_anndata(data: Any, sheet: pd.DataFrame | None, options: Reading) -> Dataset:
    """The layer of an AnnData object that the options ask for."""
    matrices = {name: values for name, values in data.layers.items() if name is not None}
    if data.X is not None:
        matrices = {"X": data.X, **matrices}
    if data.raw is not None:
        matrices.setdefault("raw", data.raw.X)
    name, how = _choose_layer(list(matrices), lambda at: some_values(matrices[at]), options)
    values = matrices[name]
    var = data.raw.var if name == "raw" and name not in data.layers else data.var
    values = values.to_memory() if hasattr(values, "to_memory") else values
    return annotated_matrix(values, data.obs, var, how, sheet, options)


def read_h5ad(path: Path, sheet: pd.DataFrame | None, options: Reading) -> Dataset:
    """The same from a file, of which no other layer is read."""
    try:
        import h5py
        from anndata import io
    except ImportError as error:
        raise ValueError(
            f"h5ad files need the package anndata ({error}). Install it with "
            "`pip install --upgrade anndata`."
        ) from None

    # anndata's error for an encoding that it does not know has no narrower public class.
    advice = "Upgrade anndata if a newer one wrote it, or else save it again."
    explained = reading_as(".h5ad file", path.name, (Exception,), advice)
    with explained(h5py.File)(path, "r") as file:
        if file.attrs.get("encoding-type") != "anndata":
            # Before anndata 0.8, the parts of a file did not say how to read them.
            return from_anndata(explained(io.read_h5ad)(path), sheet, options)
        stored = {"X": file.get("X"), "raw": file.get("raw/X"), **file.get("layers", {})}
        names = [
            name
            for name, element in stored.items()
            if element is not None and element.attrs.get("encoding-type") != "null"
        ]
        name, how = _choose_layer(names, lambda name: explained(_glance)(stored[name]), options)
        genes = "raw/var" if stored[name].name == "/raw/X" else "var"
        parts = stored[name], file.get("obs"), file.get(genes)
        values, obs, var = map(explained(io.read_elem), parts)
    if values.shape != (len(obs), len(var)):
        raise ValueError(
            f"{path.name} is damaged: its matrix has shape {values.shape}, but it describes "
            f"{len(obs):,} rows and {len(var):,} columns. Save it again."
        )
    return annotated_matrix(values, obs, var, how, sheet, options)


def annotated_matrix(
    values: Array,
    obs: pd.DataFrame,
    var: pd.DataFrame,
    description: tuple[str, ...],
    sheet: pd.DataFrame | None,
    options: Reading,
) -> Dataset:
    """A matrix with samples or cells in rows, and tables on its two axes. It is not copied."""
    _, ids, annotations = read_rows(FrameTable(var), [], list(range(var.shape[1])), options)
    names, rows = [label(name) for name in obs.index], list(range(len(obs)))
    matrix = Dataset(as_array(values).T, names, ids, annotations, rows, description)
    if sheet is None:
        return replace(matrix, sheet=obs)
    if options.pseudobulk is None:
        return matrix.pick(best_match(sheet, [Names(label(obs.index.name), names)], options))
    cells, how = _join_sheet(obs, sheet, options)
    return replace(matrix, sheet=cells, description=(*description, *how))


def _join_sheet(
    obs: pd.DataFrame, sheet: pd.DataFrame, options: Reading
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Add the columns of a sheet of donors, or of cells. Cells that it lacks lose their donor."""
    at = column_positions(options.pseudobulk, list(obs.columns))
    codes, names = np.arange(len(obs)), Names("", [label(name) for name in obs.index])
    if at:
        donors, levels = level_codes(obs.iloc[:, at[0]])
        as_cells = best_match(sheet, [names], options, lambda column, among, exactly: exactly)
        if len(sheet) <= len(levels) or not as_cells.is_majority:
            codes, names = donors, Names(label(obs.columns[at[0]]), levels)
    match = best_match(sheet, [names], options)
    # The last entry is for the code -1, a cell without a donor.
    sheet_rows = np.full(len(names.cells) + 1, -1)
    sheet_rows[match.positions] = np.arange(len(sheet))
    added = index_as_column(sheet).reset_index(drop=True).reindex(sheet_rows[codes])
    is_own = [not column_positions(name, list(added.columns)) for name in obs.columns]
    joined = pd.concat([obs.loc[:, is_own], added.set_axis(obs.index)], axis=1)
    donor = joined.columns[find_column(options.pseudobulk, list(joined.columns), "the cells")]
    if names.title:
        joined[donor] = obs.iloc[:, at[0]].array
    joined[donor] = joined[donor].where(sheet_rows[codes] >= 0)
    return joined, match.describe()


def _choose_layer(
    names: Sequence[str], glance: Callable[[str], Floats], options: Reading
) -> tuple[str, tuple[str, ...]]:
    """The name of the matrix to test, and a sentence if it is not X. `glance` gives some values."""
    if options.layer is not None:
        found = locate([options.layer], names)[0]
        if len(found) != 1:
            raise ValueError(
                f"The AnnData has no layer {options.layer!r}. {suggestion(options.layer, names)}"
            )
        return names[found[0]], (f"The values are from the layer {names[found[0]]!r}.",)
    if "X" not in names:
        raise ValueError(f"The AnnData object has no X. {_advice(names, glance, options)}")
    if not options.are_counts or len(names) == 1 or are_counts(values := glance("X")):
        return "X", ()
    customary = {name: glance(name) for name in names if squash(name) in _COUNTS}
    whole = sorted((name for name in customary if are_counts(customary[name])), key="raw".__eq__)
    # Counts that were corrected for ambient RNA have fractions. So has a normalised "raw".
    corrected = [name for name in customary if name != "raw" and not look_logged(customary[name])]
    for name in (*whole, *corrected):
        return name, (
            f"X does not hold counts, so the values are from the layer {name!r}. Choose another "
            "with --layer.",
        )
    if look_logged(values):
        advice = _advice([name for name in names if name != "X"], glance, options)
        raise ValueError(f"Raw counts are needed, but X looks logged or scaled. {advice}")
    return "X", ()


def _advice(names: Sequence[str], glance: Callable[[str], Floats], options: Reading) -> str:
    """Which layers can be used, and which cannot."""
    logged = [name for name in names if options.are_counts and look_logged(glance(name))]
    sentences = [f"The values in {listing(logged, 30)} do not look like counts."] * bool(logged)
    if usable := [name for name in names if name not in logged]:
        return " ".join([f"Name the right layer with --layer: {listing(usable, 30)}.", *sentences])
    return " ".join([*sentences, f"Save the {'raw counts' if logged else 'values'} in X."])


def _glance(element: Any) -> Floats:
    is_dense = hasattr(element, "shape")
    return some_values(element) if is_dense else element["data"][:GLANCE].astype(float)
