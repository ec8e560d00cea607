"""Choose the matrix of an AnnData that is to be tested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.inputs.containers import as_array
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.rows import ids_and_annotations
from skcompound.numerics.arrays import Floats
from skcompound.numerics.matrices import Array, dense, is_sparse
from skcompound.options import Reading
from skcompound.text.names import label, locate, squash

# How many values tell counts from other numbers.
GLANCE = 100_000
_COUNTS = ("counts", "count", "rawcounts", "countsraw", "umi", "umis", "umicounts", "raw")


@dataclass(frozen=True, eq=False)
class Layer:
    """One matrix of an AnnData, with samples or cells in rows, and the tables on its two axes."""

    values: Array
    obs: pd.DataFrame
    var: pd.DataFrame
    description: tuple[str, ...]

    def as_matrix(self, options: Reading) -> Dataset:
        """The matrix with samples in columns, which shares the layer's memory."""
        spare = range(self.var.shape[1])
        ids, annotations = ids_and_annotations(
            self.var, spare, options.id, options.annotation_columns
        )
        names = [label(name) for name in self.obs.index]
        rows = list(range(len(names)))
        return Dataset(as_array(self.values).T, names, ids, annotations, rows, self.description)


def layer_of(data: Any, options: Reading) -> Layer:
    """The layer of an AnnData object that the options ask for."""
    matrices = {name: values for name, values in data.layers.items() if name is not None}
    if data.X is not None:
        matrices = {"X": data.X, **matrices}
    if data.raw is not None:
        matrices.setdefault("raw", data.raw.X)
    name, description = choose_layer(list(matrices), lambda at: some_values(matrices[at]), options)
    values = matrices[name]
    var = data.raw.var if name == "raw" and name not in data.layers else data.var
    values = values.to_memory() if hasattr(values, "to_memory") else values
    return Layer(values, data.obs, var, description)


def choose_layer(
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


def some_values(values: Array) -> Floats:
    """Some of the values in the first rows and columns of a matrix, leaving out zeros."""
    if is_sparse(values) and hasattr(values, "data"):
        block = np.asarray(values.data[:GLANCE], dtype=float)
    else:
        block = dense(values[:2000, : max(GLANCE // min(values.shape[0], 2000), 1) * 10]).ravel()
    return block[np.isfinite(block) & (block != 0)]


def are_counts(values: Floats) -> bool:
    """Whether all are whole numbers, and none is negative."""
    return bool(np.all((values >= 0) & (values == np.round(values))))


def look_logged(values: Floats) -> bool:
    """Whether these are negative or small fractions, as logged and scaled values are."""
    return not are_counts(values) and bool(values.min() < 0 or values.max() < 20)
