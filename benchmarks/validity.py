"""The FDR of the stepwise and permutation rules at three levels, where their assumptions hold."""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.stress_cases import VARIANCES
from skcompound import PermutationSelector, StepwiseSelector

ALPHAS = (0.01, 0.05, 0.1)
SHARES = (0.0, 0.1, 0.5)


def stepwise(size, df, variances, nulls, share, rng):
    """Real effects are 4 standard errors beyond the margin."""
    df = rng.choice([1, 2, 4, 10, 30], size) if df == "mixed" else np.full(size, df)
    spread, real = np.sqrt(VARIANCES[variances](rng, size)), rng.random(size) < share
    margin, sign = float(nulls != "at 0"), rng.choice([-1, 1], size)
    side = "greater" if nulls == "on one side's margin" else "two-sided"
    null = rng.random(size) if nulls == "inside the margin" else margin
    effect = np.where(real, margin + 4 * spread, null) * (1 if side == "greater" else sign)
    table = {
        "estimate": effect + spread * rng.normal(size=size),
        "std_error": spread * np.sqrt(rng.chisquare(df) / df),
        "df": df,
    }
    return StepwiseSelector(0.1, margin, side).fit(pd.DataFrame(table)).q_values_, real


ERRORS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy-tailed": lambda rng, shape: rng.standard_t(2, shape),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "ranks, sorted": lambda rng, shape: rng.normal(size=shape),
    "small counts, sorted": lambda rng, shape: rng.poisson(1, shape).astype(float),
}


def permutation(sizes, paired, errors, share, rng):
    group = np.repeat([0, 1], sizes)
    real = rng.random(1000) < share
    X = ERRORS[errors](rng, (1000, len(group))) + 3 * np.outer(real, group)
    if errors.startswith("ranks"):
        X = X.argsort(axis=1).argsort(axis=1)
    if errors.endswith("sorted"):
        order = np.argsort(-np.abs(X[:, group == 1].mean(axis=1) - X[:, group == 0].mean(axis=1)))
        X, real = X[order], real[order]
    design = np.column_stack([np.tile(np.eye(sizes[0]), (2, 1)), group]) if paired else group
    seed = int(rng.integers(2**31))
    return PermutationSelector(design=design, random_state=seed).fit(X).q_values_, real


def _settings():
    sizes, dfs = (10, 100, 1000, 10_000), (1, 4, 30, "mixed")
    for size, df, share in product(sizes, dfs, SHARES):
        for variances in ("heavy", "outlier" if size < 1000 else "spike"):
            yield f"stepwise, {size:,} rows", stepwise, (size, df, variances, "at 0", share)
    margins = ("on the margin", "inside the margin", "on one side's margin")
    for nulls, size, df, share in product(margins, (100, 2000), (2, 10), SHARES):
        yield f"stepwise, nulls {nulls}", stepwise, (size, df, "heavy", nulls, share)
    designs = (((3, 3), False), ((4, 4), False), ((4, 8), False), ((8, 8), True))
    for errors, design, share in product(ERRORS, designs, SHARES):
        yield f"permutation, {errors}", permutation, (*design, errors, share)


SETTINGS = list(_settings())


def replications(setting, count):
    group, simulate, arguments = SETTINGS[setting]
    rng, records = np.random.default_rng(setting), []
    for _ in range(count):
        qvalues, real = simulate(*arguments, rng)
        for alpha in ALPHAS:
            fdr = harness.outcome(qvalues <= alpha, real)["fdr"]
            records.append({"setting": setting, "group": group, "alpha": alpha, "fdr": fdr})
    return records


def run(settings, count):
    return harness.replicate(replications, [(setting, count) for setting in settings])


def violations(records):
    """Settings over alpha by 3.5 standard errors, which chance gives 1 time in 4,000."""
    means = records.groupby(["setting", "alpha"]).fdr.agg(["mean", "sem"]).reset_index()
    return means[means["mean"] - 3.5 * means["sem"] > means.alpha]


def main():
    options = harness.simulation_parser(__doc__, 300).parse_args()
    with harness.workers(options.jobs, options.dask):
        records = run(range(len(SETTINGS)), options.replications)
    records["real effects"] = [f"{SETTINGS[each][2][-1]:.0%}" for each in records.setting]
    means = records.pivot_table("fdr", "group", ["alpha", "real effects"], sort=False)
    table = pd.DataFrame(
        {
            f"alpha {a}": means[a].apply(lambda x: " / ".join(f"{v:.3f}" for v in x), axis=1)
            for a in ALPHAS
        }
    )
    harness.publish(
        table.rename_axis("rule and data").reset_index(), options.output / "validity.csv"
    )
    if len(over := violations(records)):
        sys.exit(over.to_string())


if __name__ == "__main__":
    main()
