"""Peak memory of summing single cells, beside the size of the stored matrix, on Linux."""

import argparse
import sys
import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.speed import launch

GENES, FILLED, DONORS, TYPES = 20_000, 0.05, 20, 10


def write_cells(path, n_cells, layout):
    """Each cell has counts for one gene in every twenty. Returns the matrix's megabytes."""
    rng = np.random.default_rng(0)
    step = round(1 / FILLED)
    genes = rng.integers(step, size=(n_cells, GENES // step), dtype=np.int32)
    genes += np.arange(0, GENES, step, dtype=np.int32)
    counts = rng.integers(1, 5, genes.size, dtype=np.int8).astype(np.float32)
    starts = np.arange(0, genes.size + 1, genes.shape[1])
    matrix = sparse.csr_matrix((counts, genes.ravel(), starts), (n_cells, GENES)).asformat(layout)
    donor = rng.integers(DONORS, size=n_cells)
    columns = {"donor": donor, "group": donor % 2, "type": rng.integers(TYPES, size=n_cells)}
    cells = pd.DataFrame(columns).add_prefix("cell", axis=0)
    anndata.AnnData(matrix, cells).write_h5ad(path)
    return (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100_000)
    n_cells = parser.parse_args().cells
    options = ["--pseudobulk", "donor", "--by", "type", "--compare", "group", "1", "0"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cells.h5ad")
        for layout in ("csr", "csc"):
            stored = write_cells(path, n_cells, layout)
            _, seconds, peak = launch(
                [sys.executable, "-m", "skcompound", "discover", path, *options]
            )
            print(
                f"{layout}: stored {stored:,.0f} MB, peak {peak:,.0f} MB ({peak / stored:.2f} "
                f"times), {seconds:.0f} s"
            )


if __name__ == "__main__":
    main()
