"""Read one matrix of an h5ad file, and none of the rest."""

from pathlib import Path
from typing import Any

from skcompound.files.text import check_input
from skcompound.inputs.layers import GLANCE, Layer, choose_layer, layer_of, some_values
from skcompound.numerics.arrays import Floats
from skcompound.options import Reading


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
