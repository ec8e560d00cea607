"""
Searching over effect priors
============================

The effect prior decides which effects an e-value is best at finding. A search can pick it, in a
pipeline that starts from raw counts.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import skcompound as sk

rng = np.random.default_rng(0)
sheet = pd.DataFrame({"group": ["control"] * 4 + ["treated"] * 4})
real = np.arange(6000) < 300
means = rng.lognormal(6, 1, (6000, 1)) * rng.uniform(0.8, 1.2, 8)
means[real, 4:] *= 2.0 ** rng.choice([-1.3, 1.3], (300, 1))
counts = rng.poisson(means * rng.gamma(25, 1 / 25, means.shape))

# %%
# Each candidate is scored by what it finds in held-out genes. These are sorted, so the folds must
# be shuffled.

study = sk.StudyContrast(sheet, compare=("group", "treated", "control"), counts=True)
pipeline = make_pipeline(study, sk.ODPEValues(sk.PointEffect()), sk.EBHSelector())
folds, sizes = KFold(3, shuffle=True, random_state=0), [2, 3, 4, 6, 8, 12]
search = GridSearchCV(pipeline, {"odpevalues__effect_prior__size": sizes}, cv=folds).fit(counts)
found = search.predict(counts)
print(search.best_params_, f"{(found & real).sum()} true, {(found & ~real).sum()} false")

plt.plot(sizes, search.cv_results_["mean_test_score"], "o-")
plt.xlabel("Effect size of the prior, in standard errors")
plt.ylabel("Share of held-out genes found")
plt.show()

# %%
# ODP's theorem does not cover the trend of variance that counts need, so that search is unproven.
# The t e-values keep their guarantee, if each gene's prior is chosen on other genes.

priors = {"effect_prior": [sk.PointEffect(size) for size in sizes]}
crossed = sk.CrossFitEValues(GridSearchCV(sk.TTestEValues(), priors, cv=folds))
proven = make_pipeline(study, crossed, sk.EBHSelector())
found = proven.fit_predict(counts)
print(f"{(found & real).sum()} true, {(found & ~real).sum()} false")
print(sk.guarantee(search).kind, "against", sk.guarantee(proven).kind)
