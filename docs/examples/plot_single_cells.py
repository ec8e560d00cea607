"""
Single cells
============

The replicates of a single-cell study are its donors, not its cells. So the counts are summed for
each donor and condition, and each cell type is tested as a family of its own.

First, simulate an h5ad file. Cells from six donors are either stimulated or not, and only the
monocytes respond, in the first 60 of 800 genes. As is usual, ``X`` holds logarithms, and the raw
counts are in a layer.
"""

import tempfile
import warnings
from pathlib import Path

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse

import skcompound as sk

rng = np.random.default_rng(0)
folder = tempfile.TemporaryDirectory()
path = Path(folder.name, "cells.h5ad")

donor, stimulated = rng.integers(6, size=4000), rng.integers(2, size=4000)
cells = pd.DataFrame(
    {
        "donor": [f"donor{number}" for number in donor],
        "condition": np.where(stimulated, "stimulated", "control"),
        "cell_type": rng.choice(["T cell", "monocyte", "platelet"], 4000, p=[0.6, 0.39, 0.01]),
    },
    [f"cell{number}" for number in range(4000)],
)
responds = np.arange(800) < 60
change = responds * np.tile([0.5, -0.5], 400)
logs = rng.normal(-1, 0.8, 800) + rng.normal(0, 0.3, (6, 800))[donor]
logs += rng.normal(0, 0.1, (6, 2, 800))[donor, stimulated]
logs += np.outer(stimulated * (cells["cell_type"] == "monocyte"), change)
counts = sparse.csr_matrix(rng.poisson(np.exp(logs)).astype(np.float32))
genes = pd.DataFrame(index=[f"gene{number}" for number in range(800)])
anndata.AnnData(counts.log1p(), cells, genes, layers={"counts": counts}).write_h5ad(path)

# %%
# As a command, the analysis is:
#
# .. code-block:: console
#
#    skcompound discover cells.h5ad --layer counts --pseudobulk donor --by cell_type \
#        --compare condition stimulated control -o results.csv
#
# Each donor is in both conditions, so the sums are paired. There are too few platelets, and a
# warning says that they are skipped.

with warnings.catch_warnings(record=True) as caught:
    result = sk.discover(
        path,
        layer="counts",
        pseudobulk="donor",
        by="cell_type",
        compare=("condition", "stimulated", "control"),
    )
folder.cleanup()
print(*(warning.message for warning in caught), *result.description, result, sep="\n")

# %%
# The table has a row for each gene and cell type. Since the data is simulated, the false
# discoveries can be counted.

figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
for ax, (name, table) in zip(axes, result.table.groupby("comparison", observed=True), strict=True):
    found = table["discovery"].to_numpy()
    real = responds & ("monocyte" in name)
    print(f"{name}: {found.sum()} found, of which {np.sum(found & ~real)} are false.")
    ax.scatter(table["average"], table["estimate"], s=6, c=np.where(found, "tab:red", "lightgrey"))
    ax.set(title=name, xlabel="log2 counts per million")
axes[0].set_ylabel("log2 fold change (discoveries in red)")
plt.show()
