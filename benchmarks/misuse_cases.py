"""Ordinary ways to break the assumptions. Each gives a result and which rows have an effect."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

from skcompound import StepwiseSelector, combine, discover, guarantee, select

SIZE = 2000
COMPARE = ("group", "b", "a")
NO_EFFECTS = np.zeros(SIZE, dtype=bool)


def sheet(**sizes):
    return pd.DataFrame({"group": np.repeat(list(sizes), list(sizes.values()))})


def noise(rng, n, size=SIZE):
    return rng.normal(size=(size, n)) * np.sqrt(8 / rng.chisquare(8, (size, 1)))


def counts(rng, means):
    """Negative binomial, with a biological coefficient of variation of 0.2."""
    return rng.poisson(means * rng.gamma(25, 1 / 25, means.shape))


def expression(rng, n):
    return np.tile(rng.lognormal(5, 1.2, (SIZE, 1)), n)


def estimates(rng, variances, df):
    s2 = variances * rng.chisquare(df, SIZE) / df
    estimate = rng.normal(size=SIZE) * np.sqrt(variances)
    return pd.DataFrame({"estimate": estimate, "std_error": np.sqrt(s2), "df": df})


def zero_groups(rng):
    reads = counts(rng, expression(rng, 18))
    reads[rng.random(SIZE) < 0.15, 6:] = 0
    samples = sheet(**dict.fromkeys("abcdef", 3))
    return discover(reads, samples, compare=COMPARE, counts=True), NO_EFFECTS


def quiet_level(rng, **question):
    X = noise(rng, 16) * np.repeat([1, 0.3], 8)
    return discover(X, sheet(a=4, b=4, qc=8), **(question or {"compare": COMPARE})), NO_EFFECTS


def noisy_start(samples, n_noisy, ratio, rng, **options):
    X = noise(rng, len(samples))
    X[:, :n_noisy] *= np.sqrt(ratio)
    return discover(X, samples, **options), NO_EFFECTS


def growing(rng, **options):
    samples = pd.DataFrame({"size": np.geomspace(1.1, 30, 40)})
    X = noise(rng, 40) * samples["size"].to_numpy() ** 0.25
    return discover(X, samples, test="size", **options), NO_EFFECTS


def shifted_level(rng):
    X = noise(rng, 12) * 0.5 + np.repeat([0, 0, 0.5], 4)
    return discover(X, sheet(a=4, b=4, c=4), test="group"), NO_EFFECTS


def cautious_df(rng):
    return discover(estimates(rng, np.ones(SIZE), 2000).assign(df=10)), NO_EFFECTS


def moderated_errors(rng):
    table = estimates(rng, 20 / rng.chisquare(20, SIZE), 4)
    return discover(table.assign(std_error=np.sqrt((20 + 4 * table.std_error**2) / 24))), NO_EFFECTS


def residual_scale(rng):
    table = estimates(rng, 8 / rng.chisquare(8, SIZE), 6)
    return discover(table.assign(scale=2 * table.std_error**2)), NO_EFFECTS


def top_rows(rng):
    top = discover(noise(rng, 6), method="rotation").strongest(100)
    return select(top, p_values="compound_p_value"), NO_EFFECTS[:100]


def loading_shift(rng, **options):
    X, real = noise(rng, 8) * 0.5, np.arange(SIZE) < 200
    X[:, 4:] += 0.5 + (2 * real * rng.choice([-1, 1], SIZE))[:, None]
    return discover(X, sheet(a=4, b=4), compare=COMPARE, **options), real


def one_sided_counts(n, rng, **options):
    means, real = expression(rng, 2 * n), np.arange(SIZE) < 0.3 * SIZE
    means[real, n:] *= 2
    return discover(
        counts(rng, means), sheet(a=n, b=n), compare=COMPARE, counts=True, **options
    ), real


def clustered(name, n_sources, n_each, spread, rng, **options):
    source = np.repeat(np.arange(2 * n_sources), n_each)
    X = noise(rng, len(source)) + spread * rng.normal(size=(SIZE, 2 * n_sources))[:, source]
    samples = sheet(a=n_sources * n_each, b=n_sources * n_each).assign(**{name: source})
    return discover(X, samples, compare=COMPARE, **options), NO_EFFECTS


def imputed(how, n, rng):
    """A fifth of the values are missing, and `how` fills them in."""
    X = pd.DataFrame(noise(rng, 2 * n) * 0.4 + rng.normal(24, 2, (SIZE, 1)))
    X, samples = X.mask(rng.random(X.shape) < 0.2), sheet(a=n, b=n)
    means = X.T.groupby(samples.group).transform("mean").T
    filled = {
        "minimum": X.fillna(X.min().min()),
        "row's half": X.T.fillna(X.min(axis=1) - 1).T,
        "group mean": X.fillna(means),
    }[how]
    return discover(filled.to_numpy().round(3), samples, compare=COMPARE), NO_EFFECTS


def floored(rng):
    X = np.maximum(noise(rng, 6) + rng.normal(6, 2, (SIZE, 1)), 5)
    return discover(X, sheet(a=3, b=3), compare=COMPARE), NO_EFFECTS


def unlogged(kind, rng, **options):
    """The second group's libraries are deeper, or its samples brighter."""
    means = expression(rng, 8) * np.repeat([1, 1.3], 4)
    values = (
        counts(rng, means) if kind == "counts" else 1e3 * means * rng.lognormal(0, 0.3, means.shape)
    )
    return discover(values, sheet(a=4, b=4), compare=COMPARE, **options), NO_EFFECTS


def tissues(rng, as_counts=False, higher=False, **options):
    """Each of four other tissues has its own mean, and low values are the noisier."""
    means = rng.normal(7, 1.5, (SIZE, 1)) + np.c_[np.zeros((SIZE, 2)), rng.normal(0, 2, (SIZE, 4))]
    if higher:
        means = np.where(
            rng.random((SIZE, 1)) < 0.2, np.maximum(means, 2 * means[:, :1] - means), means[:, :1]
        )
    means = means.repeat(3, axis=1)
    X = counts(rng, 2 ** (means - 2)) if as_counts else means + noise(rng, 18) * np.exp(-means / 4)
    samples = sheet(**dict.fromkeys("abcdef", 3))
    return discover(X, samples, compare=COMPARE, counts=as_counts, **options), NO_EFFECTS


def top_of_the_fitted_rows(rng):
    """Predict on the 50 strongest of the rows that were fitted."""
    values = noise(rng, 6)
    selector = StepwiseSelector().fit(values)
    found = selector.predict(values[np.argsort(-selector.decision_function(values))[:50]])
    table = pd.DataFrame({"discovery": found})
    return SimpleNamespace(table=table, guarantee=guarantee(selector)), NO_EFFECTS[:50]


def trend_on_controls(rng):
    samples = sheet(a=4, b=4).assign(sample=list("stuvwxyz"))
    X = pd.DataFrame(noise(rng, 8), columns=samples["sample"])
    X["control_sd"] = X.iloc[:, :4].std(axis=1)
    return discover(X, samples, compare=COMPARE, trend_by="control_sd"), NO_EFFECTS


def repeats_within_patients(rng):
    X = noise(rng, 30) + 0.7 * rng.normal(size=(SIZE, 10)).repeat(3, axis=1)
    samples = sheet(a=15, b=15).assign(patient=np.tile(np.repeat(list("pqrst"), 3), 2))
    return discover(X, samples, compare=COMPARE, subject="patient"), NO_EFFECTS


def welch(small, large, rng, missing=0.0, **options):
    X = noise(rng, small + large) * np.repeat([2, 1], [small, large])
    X[rng.random(X.shape) < missing] = np.nan
    options = options or {"unequal_variances": True}
    return discover(X, sheet(a=small, b=large), compare=COMPARE, **options), NO_EFFECTS


def with_t_pvalues(weights, tested):
    table = tested.table
    return weights.table.assign(
        **{"P.Value": 2 * stats.t.sf((table.estimate / table.std_error).abs(), table.df)}
    )


def own_weights(method, only_evalues, rng):
    result = discover(noise(rng, 8), method=method)
    table = with_t_pvalues(result, result)
    table = table[["id", "P.Value", "e_value"]] if only_evalues else table
    return select(table, p_values="P.Value", weights="e_value"), NO_EFFECTS


def product_with_covariate(rng):
    X, samples = noise(rng, 12), sheet(a=6, b=6).assign(age=rng.normal(50, 10, 12))
    plain = discover(X, samples, compare=COMPARE)
    adjusted = discover(X, samples, compare=COMPARE, adjust="age", method="t")
    return combine(plain, adjusted, product=True), NO_EFFECTS


def product_with_own_input(rng):
    first, second = discover(noise(rng, 10)), discover(noise(rng, 10), method="t")
    return combine(combine(first, second), second, product=True), NO_EFFECTS


def logged_cpm(rng):
    reads = counts(rng, np.tile(rng.lognormal(1, 2, (SIZE, 1)), 6))
    X = np.log2(1 + reads / 10)
    return discover(X, sheet(a=3, b=3), compare=COMPARE), NO_EFFECTS


def near_copies(rng):
    X = noise(rng, 8)
    X[:, [1, 5]] = X[:, [0, 4]] + 0.3 * noise(rng, 2)
    return discover(X, sheet(a=4, b=4), compare=COMPARE), NO_EFFECTS


def batched(name, labels, rng, **options):
    X = noise(rng, 12) + rng.normal(size=(SIZE, 3))[:, pd.factorize(np.array(labels))[0]]
    return discover(
        X, sheet(a=6, b=6).assign(**{name: labels}), compare=COMPARE, **options
    ), NO_EFFECTS


def lanes(rng):
    means = (expression(rng, 6) * rng.gamma(25, 1 / 25, (SIZE, 6))).repeat(2, axis=1)
    samples = sheet(a=6, b=6).assign(experiment=np.repeat(list("pqrstu"), 2))
    return discover(rng.poisson(means), samples, compare=COMPARE, counts=True), NO_EFFECTS


def shallow_group(rng):
    reads = counts(rng, expression(rng, 16) * np.repeat([0.02, 1], [4, 12]))
    return discover(reads, sheet(a=4, b=12), compare=COMPARE, counts=True), NO_EFFECTS


def ratios_by_row(rng):
    X = noise(rng, 25) * rng.lognormal(0, 0.5, (SIZE, 2)).repeat([5, 20], axis=1)
    return discover(X, sheet(a=5, b=20), compare=COMPARE), NO_EFFECTS


CROSSED = sheet(a=4, b=4, c=4, d=4).assign(block=list("pqrs") * 4)
FACTORIAL = sheet(a=6, b=6).assign(diet=np.tile(np.repeat(["fat", "lean"], 3), 2))
DOSES = pd.DataFrame({"dose": np.repeat([10, 2.5, 1.5, 0], 4)})
PATHS = {
    "counts, 15% of genes absent from four other groups": zero_groups,
    "4 v 4, with 8 quiet QC samples as a third level": quiet_level,
    "nearly known errors, given 10 df": cautious_df,
    "moderated errors, given the residual df": moderated_errors,
    "a scale that is the residual variance": residual_scale,
    "select on the top 100 rows": top_rows,
    "a loading shift of 0.5": loading_shift,
    "counts, 30% of genes up two-fold, 10 v 10": partial(one_sided_counts, 10),
    "counts, 30% of genes up two-fold, 20 v 20": partial(one_sided_counts, 20),
    "40 cells from each of 3 v 3 donors": partial(clustered, "donor", 3, 40, 0.25),
    "3 samples from each of 5 v 5 patients": partial(clustered, "patient", 5, 3, 0.7),
    "Welch, 5 v 20, the 5 twice as noisy": partial(welch, 5, 20),
    "Welch, 6 v 30, the 6 twice as noisy": partial(welch, 6, 30),
    "Welch, 10 v 50, the 10 twice as noisy": partial(welch, 10, 50),
    "p-values weighted by the same data's default result": partial(own_weights, "auto", False),
    "the same, with only its column e_value": partial(own_weights, "auto", True),
    "the same, with only the e-values of t": partial(own_weights, "t", True),
    "a product of one study, with and without a covariate": product_with_covariate,
    "a product of an average with one of its inputs": product_with_own_input,
    "the quiet QC samples, with b - a given as a contrast": partial(quiet_level, contrast="b - a"),
    "an F-test, with a loading shift of 0.5 in one group": shifted_level,
    "an F-test in 4 blocks, one group with 4 times the variance": partial(
        noisy_start, CROSSED, 4, 4, test="group", pair="block"
    ),
    "an interaction, one condition with 9 times the variance": partial(
        noisy_start, FACTORIAL, 3, 9, design="group * diet", test="group:diet"
    ),
    "a slope, the highest dose with 3 times the variance": partial(
        noisy_start, DOSES, 4, 3, test="dose"
    ),
    "5 patients before and after, each sample measured 3 times": repeats_within_patients,
    "missing values filled in with the minimum, 3 v 3": partial(imputed, "minimum", 3),
    "the same, 10 v 10": partial(imputed, "minimum", 10),
    "missing values filled in with the group's mean": partial(imputed, "group mean", 4),
    "values at a floor": floored,
    "raw counts, without --counts": partial(unlogged, "counts"),
    "intensities that were not logged": partial(unlogged, "intensities"),
    "six tissues, a variance that follows each one's mean": tissues,
    "the same, a fifth of the rows higher in the others": partial(tissues, higher=True),
    "the same, as counts": partial(tissues, as_counts=True),
    "a trend on the controls' standard deviation": trend_on_controls,
    "Welch, 12 v 40, 40% missing": partial(welch, 12, 40, missing=0.4),
    "Welch, 30 v 30": partial(welch, 30, 30),
    "Welch, 5 v 5": partial(welch, 5, 5),
    "a variance that grows along a slope": growing,
    "StepwiseSelector.predict on the top 50 of the fitted rows": top_of_the_fitted_rows,
    "missing values filled in with half the row's minimum": partial(imputed, "row's half", 3),
    "small counts as log(CPM + 1), 3 v 3": logged_cpm,
    "a near copy of one sample in each group": near_copies,
    "a batch that is uneven between the groups": partial(batched, "batch", list("xxxxxyxyyyyy")),
    "the same, in a column called day": partial(batched, "day", list("xxxxxyxyyyyy")),
    "days numbered 1 to 3, adjusted for": partial(
        batched, "day", [1, 1, 1, 2, 3, 3, 1, 2, 2, 2, 2, 3], adjust="day"
    ),
    "a batch that coincides with the groups": partial(batched, "batch", list("xxxxxxyyyyyy")),
    "each library in two lanes": lanes,
    "one group at a fiftieth of the depth, 4 v 12": shallow_group,
    "5 v 20, each row with its own ratio of variances": ratios_by_row,
}
