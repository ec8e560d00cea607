"""
An A/B test, from file to result
================================

An experiment platform exports one line for each metric: the estimated lift and its standard error.
Which metrics moved, if at most 5% of those reported may be false?
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skcompound as sk

folder = Path(tempfile.mkdtemp())
rng = np.random.default_rng(0)
se = rng.uniform(0.2, 0.8, 120)
truth = np.r_[rng.normal(0, 3, 20), np.zeros(100)]
export = {"metric": [f"metric_{i}" for i in range(120)], "lift": rng.normal(truth, se), "se": se}
pd.DataFrame(export).round(3).to_csv(folder / "experiment.csv", index=False)
print(*(folder / "experiment.csv").read_text().splitlines()[:4], sep="\n")

# %%
# With thousands of users in each arm, the standard errors are as good as known: say so with
# ``df="inf"``. Metrics of one experiment are correlated, and the method that is chosen for known
# errors, ``t-calibrated``, allows for that. On the command line:
#
# .. code-block:: console
#
#    skcompound discover experiment.csv --estimate lift --std-error se --df inf \
#        --alpha 0.05 -o moved.csv

columns = {"estimate": "lift", "std_error": "se", "df": "inf"}
result = sk.discover(folder / "experiment.csv", **columns, alpha=0.05, output=folder / "moved.csv")
print(result)

# %%
# The file has every metric. The intervals do not allow for having picked these.

moved = pd.read_csv(folder / "moved.csv").query("discovery").sort_values("estimate")
plt.errorbar(moved.estimate, moved.id, xerr=moved.ci_high - moved.estimate, fmt="o")
plt.axvline(0, color="grey")
plt.xlabel("Lift in percent, with its 95% interval")
plt.tight_layout()
plt.show()

# %%
# A guardrail asks another question: which metrics fell by more than 1%?

fell = sk.discover(folder / "experiment.csv", **columns, min_effect=1, alternative="less")
print(fell.table.query("discovery")[["estimate", "q_value"]])
