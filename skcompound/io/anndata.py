"""Choose and read the matrix of an AnnData, or of an h5ad file, that is to be tested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.io.annotation import ids_and_annotations
from skcompound.io.containers import as_array
from skcompound.io.dataset import Dataset
from skcompound.io.names import label, locate, squash
from skcompound.io.options import Reading
from skcompound.io.text import check_input
from skcompound.numerics.arrays import Array, Floats, dense, is_sparse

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


def read_h5ad(path: Path, options: Reading) -> Layer:
    """The layer that the options ask for, with the tables of its rows and its columns."""
    check_input(path)
    try:
        import anndata
        import h5py
    except ImportError as error:
        raise ValueError(
            f"h5ad files need the package anndata ({error}). Install it with "
            "`pip install --upgrade anndata`."
        ) from None

    def attempt(read: Any, *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except MemoryError:
            raise
        # anndata's error for an encoding that it does not know has no narrower public class.
        except Exception as error:
            newer = "IORegistry" in type(error).__name__
            raise ValueError(
                f"{path.name} was written by a newer anndata than this one. Upgrade anndata with "
                "`pip install --upgrade anndata`."
                if newer
                else f"{path.name} is not a sound .h5ad file of numbers ({error}). Save it again."
            ) from None

    with attempt(h5py.File, path, "r") as file:
        if file.attrs.get("encoding-type") != "anndata" or not hasattr(anndata, "io"):
            # Before anndata 0.8, the parts of a file did not say how to read them.
            return layer_of(attempt(anndata.read_h5ad, path), options)
        places = {name: f"layers/{name}" for name in file.get("layers", ())}
        places = {"X": "X", "raw": "raw/X", **places}
        places = {name: place for name, place in places.items() if _is_matrix(file.get(place))}
        name, description = choose_layer(
            list(places), lambda name: attempt(_glance, file[places[name]]), options
        )
        parts = (places[name], "obs", "raw/var" if places[name] == "raw/X" else "var")
        values, obs, var = (attempt(lambda at: anndata.io.read_elem(file[at]), at) for at in parts)
    if values.shape != (len(obs), len(var)):
        raise ValueError(
            f"{path.name} is damaged: its matrix has shape {values.shape}, but it describes "
            f"{len(obs):,} rows and {len(var):,} columns. Save it again."
        )
    return Layer(values, obs, var, description)


def _is_matrix(element: Any) -> bool:
    return element is not None and element.attrs.get("encoding-type") != "null"


def _glance(element: Any) -> Floats:
    is_dense = hasattr(element, "shape")
    return some_values(element) if is_dense else element["data"][:GLANCE].astype(float)
