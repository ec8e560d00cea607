"""
Cross-validating a variance prior
=================================

A selector's score counts discoveries, and a null that is too narrow inflates it. The likelihood
scorer includes the null density, and is not fooled.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcompound as sk

rng = np.random.default_rng(0)
X = rng.normal(size=(3000, 5))
X[:200] += 2
folds = KFold(3, shuffle=True, random_state=0)
variances = np.geomspace(0.25, 4, 9)

# %%
# The true variance is 1. Each wrong candidate warns that it misfits; here that is intended.

_, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
scorings = {"The selector's score": None, "likelihood_scorer": sk.likelihood_scorer}
for ax, (name, scoring) in zip(axes, scorings.items(), strict=True):
    scores = []
    for variance in variances:
        prior = sk.FixedVariancePrior(variance)
        pipeline = make_pipeline(prior, sk.ODPEValues(), sk.EBHSelector())
        with warnings.catch_warnings(action="ignore", category=sk.AssumptionWarning):
            scores.append(cross_val_score(pipeline, X, cv=folds, scoring=scoring).mean())
    print(f"{name} prefers a variance of {variances[np.argmax(scores)]:.2f}")
    ax.semilogx(variances, scores, "o-")
    ax.set(title=name, xlabel="Assumed variance", ylabel="Held-out score")
plt.show()
