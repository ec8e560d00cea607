import numpy as np
import pandas as pd
import pytest

from skcompound.files.inputs import load_inputs
from skcompound.inputs.prepare import prepare_study
from skcompound.options import StudyOptions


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


@pytest.fixture(params=["frames", "files"])
def prepare(request, tmp_path):
    """Prepare a study from frames, or from the same frames saved without their index."""

    def prepare(data, samples=None, **options):
        options = StudyOptions(**options)
        if request.param == "files":
            data.to_csv(tmp_path / "data.tsv", sep="\t", index=False)
            data = tmp_path / "data.tsv"
            if samples is not None:
                samples.to_csv(tmp_path / "samples.csv", index=False)
                samples = tmp_path / "samples.csv"
        return prepare_study(*load_inputs(data, samples, options), options)

    return prepare
