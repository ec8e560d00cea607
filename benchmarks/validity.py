"""The FDR of the stepwise, permutation and learned rules at three levels, under their models."""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.stress_cases import VARIANCES
from skcompound import LearnedSelector, PermutationSelector, StepwiseSelector, discover

SHARES = (0.0, 0.1, 0.5)


def estimates(size, df, variances, nulls, share, rng):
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
    return pd.DataFrame(table), real, (margin, side)


def from_estimates(selector, *arguments):
    table, real, margin = estimates(*arguments)
    return selector(0.1, *margin).fit(table).q_values_, real


def with_columns(kind, size, df, share, rng):
    """A level and covariates that the learned rule should make nothing of."""
    table, real, _ = estimates(size, df, "heavy", "at 0", share, rng)
    if kind == "useless covariates":
        gapped = np.where(rng.random(size) < 0.2, np.nan, rng.normal(size=size))
        columns = {"covariate_labels": rng.integers(20, size=size), "covariate_gapped": gapped}
        table = table.assign(level=rng.normal(size=size), **columns)
    elif kind == "misleading covariates":
        # Both point at the real effects, and even more at some noisy rows without one.
        decoy = ~real & (rng.random(size) < 0.1)
        table.loc[decoy, ["estimate", "std_error"]] *= 3
        table = table.assign(level=real + 2 * decoy + rng.random(size), covariate_hit=real | decoy)
    else:
        # Every total is the same, the columns have three values, and the strongest rows come first.
        factors = np.sqrt((df + 1) / (table.estimate**2 + df * table.std_error**2))
        table[["estimate", "std_error"]] = table[["estimate", "std_error"]].mul(factors, axis=0)
        table = table.assign(level=rng.integers(3, size=size), covariate_few=np.arange(size) % 3)
        table = table.sort_values("std_error")
    return _learned(table.astype(float)), real[table.index]


def other_laws(kind, size, share, rng):
    """F-tests of three coefficients, known errors, and df that differ in every row."""
    spread, real = np.sqrt(VARIANCES["heavy"](rng, size)), rng.random(size) < share
    df = {"F": 6.0, "known": np.inf}.get(kind) or np.exp(rng.uniform(0.5, 9, size))
    q = 3 if kind.startswith("F") else 1
    noise = 1 if kind == "known" else np.sqrt(rng.chisquare(df, size) / df)
    estimate = spread * np.sqrt(rng.noncentral_chisquare(q, 16 * real))
    table = {"estimate": estimate, "std_error": spread * noise, "df": df, "numerator_df": q}
    return _learned(pd.DataFrame(table)), real


def _learned(table):
    with harness.caught_warnings():
        return LearnedSelector().fit(table).q_values_


def rounded(method, sizes, share, rng):
    """Values with a standard deviation of 0.25 and one decimal, in two groups or three."""
    group, real = np.repeat(list("abc")[: len(sizes)], sizes), rng.random(1000) < share
    X = rng.normal(rng.uniform(4, 12, (1000, 1)), 0.25, (1000, len(group)))
    X += np.outer(real, group == "b") * np.sqrt(2 / sizes[0])
    options = {"test": "group", "method": method, "seed": int(rng.integers(2**31))}
    with harness.caught_warnings():
        result = discover(X.round(1), pd.DataFrame({"group": group}), **options)
    return result.table["q_value"].to_numpy(), real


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


def _of_estimates(name, selector):
    simulate = partial(from_estimates, selector)
    sizes, dfs = (10, 100, 1000, 10_000), (1, 4, 30, "mixed")
    for size, df, share in product(sizes, dfs, SHARES):
        for variances in ("heavy", "outlier" if size < 1000 else "spike"):
            yield f"{name}, {size:,} rows", simulate, (size, df, variances, "at 0", share)
    margins = ("on the margin", "inside the margin", "on one side's margin")
    for nulls, size, df, share in product(margins, (100, 2000), (2, 10), SHARES):
        yield f"{name}, nulls {nulls}", simulate, (size, df, "heavy", nulls, share)


def _rounded(method):
    for sizes, share in product(((2, 2), (3, 3), (4, 8), (20, 20), (3, 3, 3)), SHARES):
        yield f"{method}, one decimal", rounded, (method, sizes, share)


def _settings():
    yield from _of_estimates("stepwise", StepwiseSelector)
    yield from _rounded("stepwise")
    designs = (((3, 3), False), ((4, 4), False), ((4, 8), False), ((8, 8), True))
    for errors, design, share in product(ERRORS, designs, SHARES):
        yield f"permutation, {errors}", permutation, (*design, errors, share)


def _learned_settings():
    yield from _of_estimates("learned", LearnedSelector)
    kinds = ("useless covariates", "misleading covariates", "ties, sorted")
    for kind, size, df, share in product(kinds, (100, 2000), (2, 10), SHARES):
        yield f"learned, {kind}", with_columns, (kind, size, df, share)
    for kind, share in product(("F", "F, any df", "known", "any df"), SHARES):
        yield "learned, F-tests and other df", other_laws, (kind, 1000, share)
    yield from _rounded("learned")


SETTINGS = list(_settings())
# A setting's position is its seed.
WITH_LEARNED = [*SETTINGS, *_learned_settings()]


def replications(setting, count):
    group, simulate, arguments = WITH_LEARNED[setting]
    rng, records = np.random.default_rng(setting), []
    for _ in range(count):
        qvalues, real = simulate(*arguments, rng)
        for alpha in harness.ALPHAS:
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
    parser = harness.simulation_parser(__doc__, 300)
    parser.add_argument("--only", default="", help="remeasure only the lines that begin with this")
    options, path = parser.parse_args(), "validity.csv"
    settings = [at for at, (name, *_) in enumerate(WITH_LEARNED) if name.startswith(options.only)]
    with harness.workers(options.jobs, options.dask):
        records = run(settings, options.replications)
    records["real effects"] = [f"{WITH_LEARNED[each][2][-1]:.0%}" for each in records.setting]
    means = records.pivot_table("fdr", "group", ["alpha", "real effects"], sort=False)
    table = pd.DataFrame(
        {
            f"alpha {a}": means[a].apply(lambda x: " / ".join(f"{v:.3f}" for v in x), axis=1)
            for a in harness.ALPHAS
        }
    )
    if options.only:
        others = pd.read_csv(harness.RESULTS / path, index_col=0)
        table = pd.concat([others.drop(table.index, errors="ignore"), table])
    harness.publish(table.rename_axis("rule and data").reset_index(), options.output / path)
    overall = records.groupby(["setting", "alpha"]).fdr.mean().groupby("alpha").agg(["mean", "max"])
    print(f"Over {len(settings)} settings:\n{overall.round(4)}")
    if len(over := violations(records)):
        sys.exit(over.to_string())


if __name__ == "__main__":
    main()
