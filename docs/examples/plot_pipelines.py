"""
Composing pipelines
===================

One two-group study, three ways to weigh its evidence, and what each way guarantees.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

import skcompound as sk

rng = np.random.default_rng(0)
groups = ["control"] * 4 + ["treated"] * 4
real = np.arange(4000) < 300
X = rng.normal(size=(4000, 8))
X[real, 4:] += rng.choice([-3.5, 3.5], (300, 1))
X *= rng.lognormal(sigma=0.3, size=(4000, 1))

# %%
# Every pipeline starts from the same contrast. CUI may fail with chance ``delta``, so its
# selector is told to allow for that.

endings = {
    "ODP": [sk.NPMLEVariancePrior(), sk.ODPEValues(), sk.EBHSelector()],
    "CUI": [sk.CUIEValues(), sk.EBHSelector()],
    "rotation": [sk.RotationPValues(censoring=0.05), sk.Calibrator(), sk.EBHSelector()],
}
pipelines = {}
for name, steps in endings.items():
    pipelines[name] = make_pipeline(sk.LinearContrast(groups, ("treated", "control")), *steps)
    found = pipelines[name].fit_predict(X)
    kind = sk.guarantee(pipelines[name]).kind
    print(f"{name}: {(found & real).sum()} true, {(found & ~real).sum()} false; {kind}")

# %%
# Each plot finds the step that it needs in a fitted pipeline.

_, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
displays = sk.VolcanoDisplay, sk.ThresholdDisplay, sk.VariancePriorDisplay, sk.LocalizationDisplay
for display, ax in zip(displays, axes.flat, strict=True):
    display.from_estimator(pipelines["CUI"], X, ax=ax)
plt.show()
