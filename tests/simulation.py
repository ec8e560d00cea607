"""Simulated studies that several test files use."""

import numpy as np
import pandas as pd
import pytest

METHODS = (
    "stepwise",
    "permutation",
    "learned",
    "rotation",
    "rotation-bh",
    "t-calibrated",
    "t",
    "cui",
    "odp",
    "odp-calibrated",
)


def replicates(seed=0, n_rows=1500, n=5, n_real=100, xi=5.0):
    """Rows with unequal variances, of which the first have a real effect."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n))
    X[:n_real] += xi / np.sqrt(n)
    return X * np.sqrt(rng.uniform(0.5, 2, (n_rows, 1)))


def table(z, s2, df):
    z, s2, df = (np.ravel(each) for each in np.broadcast_arrays(z, s2, df))
    return pd.DataFrame({"estimate": z, "std_error": np.sqrt(s2), "df": df})


def null_table(rng, variances, df, xi=0.0):
    z = np.sqrt(variances) * (rng.normal(size=len(variances)) + xi)
    return table(z, variances * rng.chisquare(df, len(variances)) / df, df)


def lazy(values, chunks, **options):
    """As a Dask array. The test is skipped without Dask."""
    return pytest.importorskip("dask.array").from_array(values, chunks, **options)


def mixed_rows(seed, size=400):
    rng = np.random.default_rng(seed)
    df = rng.choice([1, 3, 8, 500], size).astype(float)
    xi = rng.normal(0, 6, size) * (rng.random(size) < 0.3)
    rows = null_table(rng, 4 / rng.chisquare(4, size), df, xi)
    rows.loc[:9, "df"] = np.inf
    return rows


def three_groups(n_rows, spreads=1.0):
    """Four samples each of u, v and w, and their sheet. In v, every sixth row has an effect."""
    sheet = pd.DataFrame(
        {
            "sample": [f"s{at}" for at in range(12)],
            "group": np.repeat(list("uvw"), 4),
            "shelf": list("pqrs") * 3,
            "cage": np.repeat(list("abcdef"), 2),
            "age": [31, 44, 52, 38, 61, 47, 29, 58, 40, 35, 66, 50],
        }
    )
    rng = np.random.RandomState(2)
    values = rng.normal(size=(n_rows, 12)) * spreads
    values[::6, 4:8] += rng.choice([-6, -4, 4, 6], (len(values[::6]), 1))
    values = values * rng.uniform(0.3, 0.6, (n_rows, 1)) + rng.uniform(6, 11, (n_rows, 1))
    return pd.DataFrame(values, columns=sheet["sample"].tolist()).add_prefix("g", axis=0), sheet


def idle(sheet):
    """The columns of these tests' sheets that mean nothing, though their names say otherwise."""
    return [name for name in ("batch", "mouse") if name in getattr(sheet, "columns", ())]
