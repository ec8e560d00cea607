"""
Selecting features from few samples
===================================

``SelectCompoundFdr`` takes the place of scikit-learn's ``SelectFdr``. Here both select from 2,000
simulated features, of which 40 differ between two classes by 2.5 standard deviations, before a
cross-validated classifier. Both aim at a false discovery rate of 0.1.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectFdr
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skcompound as sk

real = np.arange(2000) < 40
selectors = {
    "SelectCompoundFdr": sk.SelectCompoundFdr(alpha=0.1),
    "SelectFdr": SelectFdr(alpha=0.1),
}
# With no feature selected, a classifier cannot be fitted. A column of ones lets it guess.
with_ones = FunctionTransformer(lambda X: np.column_stack([X, np.ones(len(X))]))


def compare(per_class, spread, rng):
    y = np.repeat([0, 1], per_class)
    X = rng.normal(size=(len(y), len(real))) + 2.5 * np.outer(y, real)
    X *= rng.lognormal(sigma=spread, size=len(real))
    for name, selector in selectors.items():
        pipeline = make_pipeline(selector, with_ones, StandardScaler(), LogisticRegression())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No features were selected")
            folds = cross_validate(pipeline, X, y, cv=4, return_estimator=True)
        for accuracy, fitted in zip(folds["test_score"], folds["estimator"], strict=True):
            kept = fitted[0].get_support()
            yield {
                "selector": name,
                "Training samples": len(y) * 3 // 4,
                "Accuracy": accuracy,
                "Real features found": (kept & real).sum(),
                "False discovery rate": (kept & ~real).sum() / max(kept.sum(), 1),
            }


# %%
# The selector stands first in the pipeline, so each fold selects from its own training samples.
# In the first setting the features' standard deviations are alike, as those of logged expression
# values are. In the second they differ a thousandfold, as with mixed units.

rng = np.random.default_rng(0)
settings = {"Similar variances": 0.3, "Mixed units": 2.0}
runs = pd.DataFrame(
    {"setting": setting, **fold}
    for setting, spread in settings.items()
    for per_class in (4, 6, 8, 12)
    for _ in range(10)
    for fold in compare(per_class, spread, rng)
)
means = runs.groupby(["setting", "selector", "Training samples"]).mean()
print(means.round(2).to_string())

_, axes = plt.subplots(2, 3, figsize=(10, 6), sharex=True, sharey="col", layout="constrained")
for setting, row in zip(settings, axes, strict=True):
    for measure, ax in zip(means, row, strict=True):
        table = means.loc[setting, measure].unstack("selector")
        table.plot(ax=ax, marker="o", title=setting, ylabel=measure, legend=ax is axes[0, 0])
    row[-1].axhline(0.1, color="gray", linestyle=":")
plt.show()

# %%
# With similar variances and about ten samples or fewer, sharing variances finds several times as
# many real features, and the classifier is more accurate. With more samples both selectors find
# enough, and the classifiers tie. With mixed units there is little to share, and ``SelectFdr``
# finds as many features, or slightly more.
#
# Each point averages only ten data sets. With six samples most selections are empty or hold one
# feature, so the false discovery rate there is a rough estimate.
