import numpy as np
import pandas as pd
import pytest

from skcompound import discover
from skcompound.plots.call import reproducing_call


@pytest.fixture
def analysed():
    """Run `discover`, and give the call and the comparisons that its report would be made from."""

    def run(*arguments, **options):
        made = discover(*arguments, **options)._run
        return reproducing_call(made), made.parts

    return run


@pytest.fixture
def cells():
    """Cells of two types from six donors. Donor d0 has no T cells."""
    anndata, rng = pytest.importorskip("anndata"), np.random.default_rng(0)
    donor = rng.integers(6, size=600)
    obs = pd.DataFrame(
        {
            "donor": [f"d{number}" for number in donor],
            "group": np.where(donor < 3, "ctl", "trt"),
            "type": np.where(donor == 0, "B", rng.choice(["B", "T"], 600)),
        },
        pd.Index([f"cell{number}" for number in range(600)], dtype=object),
        dtype=object,
    )
    means = rng.gamma(2, 0.5, 60) * rng.lognormal(0, 0.2, (6, 60))
    genes = pd.DataFrame(index=pd.Index([f"g{gene}" for gene in range(60)], dtype=object))
    return anndata.AnnData(rng.poisson(means[donor]).astype(np.float32), obs, genes)
