"""
Proteomics from MaxQuant
========================

MaxQuant's ``proteinGroups.txt`` is read as it is, with a sheet of short sample names. The same
steps serve for DIA-NN's ``report.pg_matrix.tsv`` and FragPipe's ``combined_protein.tsv``.

First, simulate the two files. The first 150 of 2,000 proteins change, and those with few peptides
are the noisiest.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skcompound as sk

rng = np.random.default_rng(0)
folder = tempfile.TemporaryDirectory()
proteins_file, sheet_file = Path(folder.name, "proteinGroups.txt"), Path(folder.name, "samples.csv")

sheet = pd.DataFrame({"group": ["ctrl"] * 4 + ["drug"] * 4})
sheet.insert(0, "sample", sheet["group"] + [f"_{number}" for number in (1, 2, 3, 4)] * 2)
sheet.to_csv(sheet_file, index=False)

peptides = rng.geometric(0.15, 2000)
change = np.where(np.arange(2000) < 150, rng.choice([-1.0, 1.0], 2000), 0)
logs = rng.normal(25, 2, (2000, 1)) + np.outer(change, sheet["group"] == "drug")
logs += rng.normal(size=(2000, 8)) * (0.1 + 0.5 / np.sqrt(peptides[:, None]))
intensities = pd.DataFrame(np.round(2**logs), columns=sheet["sample"])
intensities[rng.random((2000, 8)) < 0.03] = 0

proteins = pd.DataFrame({"Protein IDs": [f"P{number:05}" for number in range(2000)]})
proteins["Peptides"] = peptides
proteins = proteins.join(
    [(1.3 * intensities).add_prefix("Intensity "), intensities.add_prefix("LFQ intensity ")]
)
proteins.loc[1960:1979, "Reverse"] = "+"
proteins.loc[1980:, "Potential contaminant"] = "+"
proteins.to_csv(proteins_file, sep="\t", index=False)

# %%
# MaxQuant writes 0 for a protein that it did not quantify, so zeros are missing values. The
# variance may depend on the number of peptides. As a command, this is:
#
# .. code-block:: console
#
#    skcompound discover proteinGroups.txt --samples samples.csv --compare group drug ctrl \
#        --log2 --zero-is-missing --trend-by Peptides -o results.csv

result = sk.discover(
    proteins_file,
    sheet_file,
    compare=("group", "drug", "ctrl"),
    log2=True,
    zero_is_missing=True,
    trend_by=["Peptides"],
)
folder.cleanup()
print(*result.description, result, sep="\n")

# %%
# The label-free quantities (``LFQ intensity``) were chosen, and decoys and contaminants were left
# untested. Since the data is simulated, the false discoveries can be counted.

table = result.table
found = table["discovery"].to_numpy()
print(f"{found.sum()} found, of which {np.mean(change[found] == 0):.1%} are false.")

plt.scatter(table["Peptides"], table["estimate"], s=6, c=np.where(found, "tab:red", "lightgrey"))
plt.xscale("log")
plt.xlabel("Peptides")
plt.ylabel("log2 fold change (discoveries in red)")
plt.show()
