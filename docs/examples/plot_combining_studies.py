"""
Combining studies
=================

Compound e-values can be averaged over studies that overlap in any way, and multiplied by the
ordinary e-values of a follow-up on new samples.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skcompound as sk

rng = np.random.default_rng(0)
effect = pd.Series(np.where(rng.random(4000) < 0.08, 1.5, 0.0)).add_prefix("gene")


def study(genes, n):
    return pd.DataFrame(rng.normal(effect[genes].to_numpy()[:, None], 1, (len(genes), n)), genes)


def evalues(step, X):
    return step.set_output(transform="pandas").fit_transform(X)["e_value"]


first = evalues(sk.ODPEValues(), study(effect.index[:3500], 5))
second = evalues(sk.ODPEValues(), study(effect.index[500:], 5))

# %%
# The average is aligned by id, with 1 where a study lacks a gene. It asks whether there is an
# effect in either study.

average = sk.merge_evalues([first, second])

# %%
# The follow-up measures only the 400 most promising genes. Its e-values must be valid one by one,
# as t e-values are. The family is still all the genes.

chosen = average.nlargest(400).index
follow_up = evalues(sk.TTestEValues(), study(chosen, 6))
product = pd.Series(
    sk.follow_up_evalues(average, follow_up, average.index.get_indexer(chosen)), average.index
)

analyses = {"first": first, "second": second, "average": average, "with follow-up": product}
counts = {}
for name, values in analyses.items():
    is_real = effect[values.index[sk.ebh(values, alpha=0.1)]] > 0
    counts[name] = {"true": is_real.sum(), "false": (~is_real).sum()}
print(pd.DataFrame(counts).T)
pd.DataFrame(counts).T.plot.barh(stacked=True, xlabel="Discoveries at FDR 0.1")
plt.tight_layout()
plt.show()
