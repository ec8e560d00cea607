import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        reason = "needs the real data and reference values in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(autouse=True)
def _seed_the_global_generator():
    # scikit-learn's checks shuffle with it.
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def sheet():
    return pd.DataFrame(
        {
            "sample": [f"{group}-{i}" for group in ("WT", "KO") for i in range(1, 7)],
            "group": ["WT"] * 6 + ["KO"] * 6,
            "age": [31, 44, 52, 38, 61, 47, 29, 58, 40, 35, 66, 50],
            "batch": [1, 2, 3] * 4,
            "sex": list("MFFMMFFMFFMM"),
            "mouse": list("abcdef") * 2,
        }
    )


@pytest.fixture
def matrix(sheet):
    values = np.random.default_rng(0).normal(8, 1, (40, 12))
    return pd.DataFrame(values, [f"g{i}" for i in range(40)], sheet["sample"].tolist())
