import numpy as np
import pandas as pd
import pytest

from skcompound import discover


@pytest.fixture
def reported(tmp_path):
    """Run `discover`, and give its result and its report."""

    def run(*arguments, **options):
        result = discover(*arguments, **options, report=tmp_path / "report.html")
        return result, (tmp_path / "report.html").read_text(encoding="utf-8")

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
