"""
A factorial RNA-seq study
=========================

Two strains, each treated or not, with four libraries apiece. One run goes from the read counts to
three answers and a report. The counts are simulated, so the discoveries can be checked.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skcompound as sk

rng = np.random.default_rng(0)
sheet = pd.DataFrame(
    {
        "sample": [f"lib{i}" for i in range(1, 17)],
        "strain": pd.Categorical(np.repeat(["wt", "mut"], 8), categories=["wt", "mut"]),
        "treatment": np.tile(np.repeat(["control", "drug"], 4), 2),
        "batch": np.tile(["may", "june"], 8),
    }
)
mutant, treated = sheet["strain"] == "mut", sheet["treatment"] == "drug"

n_genes = 8000
strain, drug, interaction = (
    rng.choice([0, -1.5, 1.5], n_genes, p=[0.92, 0.04, 0.04]) for _ in range(3)
)
log_means = (
    rng.normal(6, 2.5, (n_genes, 1))
    + np.outer(strain, mutant)
    + np.outer(drug, treated)
    + np.outer(interaction, mutant & treated)
    + np.outer(rng.normal(0, 0.3, n_genes), sheet["batch"] == "june")
)
depths = rng.permutation(np.geomspace(0.4, 2.5, 16))
# The third library is of poor quality.
shapes = np.where(sheet["sample"] == "lib3", 3, 25)
reads = rng.poisson(depths * 2**log_means * rng.gamma(shapes, 1 / shapes, log_means.shape))
counts = pd.DataFrame(reads, columns=sheet["sample"]).add_prefix("gene", axis=0)

# %%
# The formula lets the drug act differently in each strain. We ask for the effects of the strain and
# of the drug, each averaged over the other, and for the genes whose response depends on the strain.

with tempfile.TemporaryDirectory() as folder:
    result = sk.discover(
        counts,
        sheet,
        counts=True,
        design="strain * treatment + batch",
        compare=[("strain", "mut", "wt"), ("treatment", "drug", "control")],
        test="strain:treatment",
        sample_weights=True,
        output=Path(folder, "results.csv"),
        report=Path(folder, "report.html"),
    )
    print(sorted(path.name for path in Path(folder).iterdir()))
print(result.counts())
print(result.guarantee)

# %%
# On the command line, that is:
#
# .. code-block:: console
#
#     skcompound discover counts.csv --samples sheet.csv --counts --sample-weights \
#         --design "strain * treatment + batch" --test strain:treatment \
#         --compare strain mut wt --compare treatment drug control \
#         -o results.csv --report report.html
#
# The description says how everything was read, and that the poor library counts for least.

print("\n".join(result.comparisons["strain:treatment"].description))

# %%
# Each comparison has its own false discovery rate. Here we know which discoveries are false.

truths = [strain + interaction / 2, drug + interaction / 2, interaction]
_, axes = plt.subplots(1, 3, figsize=(11, 3.5), sharey=True, layout="constrained")
for ax, (name, part), truth in zip(axes, result.comparisons.items(), truths, strict=True):
    table, found = part.table, part.table["discovery"].to_numpy()
    for rows, colour in ((~found, "0.75"), (found, "C3")):
        ax.scatter(table["average"][rows], table["estimate"][rows], s=3, color=colour)
    ax.set_title(f"{name}\n{found.sum()} found, {np.mean(truth[found] == 0):.0%} of them false")
    ax.set_xlabel("Average log2 counts per million")
axes[0].set_ylabel("Log2 fold change")
plt.show()
