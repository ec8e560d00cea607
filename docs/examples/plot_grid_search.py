"""
Searching over effect priors
============================

The effect prior decides which effects an e-value is best at finding. A search can pick it.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import skcompound as sk

rng = np.random.default_rng(0)
real = np.arange(3000) < 300
X = rng.normal(size=(3000, 8))
X[real] += 5 / np.sqrt(8)

# %%
# The real effects are 5 standard errors. The rows are sorted, so the folds must be shuffled.

folds = KFold(3, shuffle=True, random_state=0)
sizes = np.arange(1, 9)
pipeline = make_pipeline(sk.ODPEValues(sk.PointEffect()), sk.EBHSelector())
search = GridSearchCV(pipeline, {"odpevalues__effect_prior__size": sizes}, cv=folds).fit(X)
found = search.predict(X)
print(search.best_params_, f"{(found & real).sum()} true, {(found & ~real).sum()} false")
print(sk.guarantee(search))

plt.plot(sizes, search.cv_results_["mean_test_score"], "o-")
plt.xlabel("Effect size of the prior")
plt.ylabel("Held-out score")
plt.show()

# %%
# A finite-sample guarantee survives only if each row's prior is chosen on other rows. CUI's own
# folds do that for an estimated prior, and ``CrossFitEValues`` does it for a search.

priors = {"effect_prior": [sk.NormalEffect(5), sk.PointEffect(5), sk.PointEffect(5, "greater")]}
for step, delta in (
    (sk.CUIEValues(sk.NPMLEEffect(), cv=2), 0.01),
    (sk.CrossFitEValues(GridSearchCV(sk.UIEValues(), priors, cv=folds)), 0.0),
):
    exact = make_pipeline(step, sk.EBHSelector(delta=delta))
    print(type(step).__name__, exact.fit_predict(X).sum(), sk.guarantee(exact).kind)
