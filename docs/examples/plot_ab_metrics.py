"""
An A/B test randomised by region
================================

An experiment randomised by region has few replicates and hundreds of correlated metrics. The
method ``t-calibrated`` needs no independence between metrics, and does not care about their units.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skcompound as sk

rng = np.random.default_rng(0)
regions = pd.DataFrame({"sample": [f"region{i}" for i in range(24)], "arm": ["A", "B"] * 12})
regions["baseline"] = rng.normal(size=24)

lift = np.where(np.arange(300) < 25, 0.06, 0.0)
shared_shock, own_noise = rng.normal(size=24), rng.normal(size=(300, 24))
log_metrics = (
    0.2 * regions["baseline"].to_numpy()
    + np.outer(lift, regions["arm"] == "B")
    + 0.012 * shared_shock
    + 0.02 * own_noise
)
metrics = pd.DataFrame(log_metrics, columns=regions["sample"]).add_prefix("metric", axis=0)

# %%
# Adjusting for each region's baseline removes most of the noise.

result = sk.discover(
    metrics, regions, compare=("arm", "B", "A"), adjust=["baseline"], method="t-calibrated"
)
print(result)
print(result.strongest(5)[["estimate", "std_error", "q_value"]])

sk.VolcanoDisplay.from_estimator(result.pipeline, metrics.to_numpy())
plt.show()
