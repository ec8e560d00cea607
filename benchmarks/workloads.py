"""Our side of the speed benchmark: one task in one process, in the format of peers.R."""

import sys
import time

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linprog

import skcompound

GRID = np.geomspace(1e-3, 1e3, 600)
SHEET = pd.DataFrame({"group": ["a"] * 5 + ["b"] * 5})


def analysis(values, method):
    X = values.reshape(-1, 10)

    def work(X=X):
        result = skcompound.discover(
            X, SHEET, compare=("group", "b", "a"), method=method, n_jobs=-1
        )
        return result.table["discovery"].sum()

    # Imports are start-up, which the peers are not charged for either.
    work(X[:2000])
    return work


def npmle(s2):
    table = pd.DataFrame({"estimate": 0.0, "std_error": np.sqrt(s2), "df": 4.0})
    prior = skcompound.NPMLEVariancePrior(GRID)
    return lambda: prior.fit(table).score(table)


def cui(values):
    X, step = values.reshape(-1, 5), skcompound.CUIEValues(grid=GRID, delta=0.01, cv=None)
    step.fit(X[:100])
    return lambda: step.fit(X).score_samples(X).mean()


def cui_by_linprog(values):
    """The same e-values, with the band and the numerator given, and one program for each row."""
    X = values.reshape(-1, 5)
    band = skcompound.CUIEValues(grid=GRID, delta=0.01, cv=None).fit(X).localization_.band
    ui = skcompound.UIEValues().fit(X).score_samples(X)
    cdf = stats.chi2.cdf(4 * band.points[:, None] / GRID, 4)
    limits = (
        np.vstack([cdf, -cdf]),
        np.append(band.upper, -band.lower),
        np.ones((1, len(GRID))),
        [1],
    )

    def share_of_ui(row):
        ratio = np.mean(row**2) / GRID
        cost = -np.exp(2.5 * (np.log(ratio) - ratio + 1))
        # Presolve only slows these dense programs. The simplex method fails on a few of them.
        found = linprog(cost, *limits, options={"presolve": False})
        return -(found if found.success else linprog(cost, *limits, method="highs-ipm")).fun

    return lambda: np.mean(ui - np.log([share_of_ui(row) for row in X]))


def simulated(task):
    """A task on 20,000 rows with variances 4 / chi-square(4), a tenth of them with an effect."""
    rng, (kind, _, setting) = np.random.default_rng(0), task.rpartition("-")
    spread, real = np.sqrt(4 / rng.chisquare(4, 20_000)), rng.random(20_000) < 0.1
    sign = real * rng.choice([-1, 1], 20_000)
    if kind == "cui-df":
        df = int(setting)
        errors = spread * np.sqrt(rng.chisquare(df, 20_000) / df)
        data = pd.DataFrame(
            {"estimate": spread * rng.normal(4 * sign), "std_error": errors, "df": df}
        )
        options = {"method": "cui"}
    else:
        labels = np.repeat(list("ab"), 10) if kind == "wide" else np.repeat(list("abcdefghijk"), 3)
        data = spread[:, None] * rng.normal(2 * np.outer(sign, labels == "b"))
        tested = "b" if kind == "wide" else "bcdefghijk"[: int(setting)]
        options = {
            "samples": pd.DataFrame({"group": labels}),
            "compare": [("group", level, "a") for level in tested],
            "method": setting if kind == "wide" else "auto",
        }
    return lambda: skcompound.discover(data, n_jobs=-1, **options).table["discovery"].sum()


def main():
    task, path, runs = sys.argv[1:]
    special = {"npmle": npmle, "cui-2000": cui, "linprog": cui_by_linprog}
    if path == "-":
        work = simulated(task)
    else:
        values = np.fromfile(path)
        work = special[task](values) if task in special else analysis(values, task)
    for _ in range(int(runs)):
        start = time.perf_counter()
        result = work()
        print(time.perf_counter() - start, end=" ")
    print(result)


if __name__ == "__main__":
    main()
