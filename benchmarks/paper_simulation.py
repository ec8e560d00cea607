"""Section 7 of the paper: power and FDR of six methods, and of CUI with the KL band."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from benchmarks import harness
from skcompound import (
    CUIEValues,
    EBHSelector,
    FixedVariancePrior,
    LinearContrast,
    NPMLEVariancePrior,
    ODPEValues,
    PointEffect,
    TTestEValues,
    UIEValues,
)

AS_IN_PAPER = {"delta": 0.01, "cv": None}
GRID = np.geomspace(1e-3, 1e3, 600)
METHODS = ("z-Oracle", "EB-Oracle", "EB", "CUI", "CUI-KL", "t", "UI")
KEYS = ["n", "variances", "xi", "method"]


def simulate(n, variances, xi, seed, real_share=0.1):
    """The paper's 2,000 rows: the matrix, which rows are real, and the true variances."""
    rng = np.random.default_rng([n, variances == "equal", xi, seed])
    variance = np.ones(2000) if variances == "equal" else rng.uniform(0.5, 2, 2000)
    real = np.arange(2000) < 2000 * real_share
    noise = rng.normal(size=(2000, n))
    return (noise + real[:, None] * xi / np.sqrt(n)) * np.sqrt(variance)[:, None], real, variance


def replication(n, variances, xi, seed, methods=METHODS):
    X, real, variance = simulate(n, variances, xi, seed)
    table = LinearContrast().fit_transform(X)
    known = table.assign(std_error=np.sqrt(variance / n), df=np.inf)
    effect = PointEffect(xi, alternative="greater")
    prior = FrozenEstimator(NPMLEVariancePrior(GRID).fit(table))
    steps = {
        "z-Oracle": TTestEValues(effect),
        "EB-Oracle": ODPEValues(effect, FixedVariancePrior(variance)),
        "EB": ODPEValues(effect, prior),
        "CUI": CUIEValues(effect, prior, band="ks", band_points=100, grid=GRID, **AS_IN_PAPER),
        "CUI-KL": CUIEValues(effect, prior, band="kl", grid=GRID, **AS_IN_PAPER),
        "t": TTestEValues(effect),
        "UI": UIEValues(effect, prior),
    }
    records = []
    for method in methods:
        selector = EBHSelector(alpha=0.1, delta=getattr(steps[method], "delta", 0.0))
        with harness.caught_warnings():
            pipeline = make_pipeline(steps[method], selector)
            found = pipeline.fit_predict(known if method == "z-Oracle" else table)
        cell = dict(zip(KEYS, (n, variances, xi, method), strict=True))
        records.append(cell | harness.outcome(found, real))
    return records


def run(cells, replications, methods=METHODS):
    tasks = [(*cell, seed, methods) for cell in cells for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), KEYS)


def against_reference(results, reference):
    """Each cell's difference in power from the reference, and the difference allowed."""
    both = results.merge(reference, on=KEYS, suffixes=("", "_reference"), validate="1:1")
    both["difference"] = both.power - both.power_reference
    both["allowed"] = np.fmax(0.02, 3 * np.hypot(both.power_se, both.power_se_reference))
    return both


def draw(results: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for ax, ((n, variances), panel) in zip(
        axes.flat, results.groupby(["n", "variances"]), strict=True
    ):
        for (method, line), marker in zip(
            panel.groupby("method", sort=False), "osD^v<>", strict=True
        ):
            style = "--" if "Oracle" in method else "-"
            ax.plot(line.xi, line.power, style, marker=marker, fillstyle="none", label=method)
        spread = "all variances 1" if variances == "equal" else "variances uniform on [0.5, 2]"
        ax.set(title=f"n = {n}, {spread}", xticks=sorted(set(panel.xi)))
    figure.supxlabel(r"Effect size $\xi$")
    figure.supylabel("Power at FDR 0.1")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=110)


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(
            list(product((5, 10), ("equal", "uniform"), range(2, 7))), options.replications
        )
    harness.publish(results.round(4), options.output / "paper_simulation.csv")
    draw(results, options.output / "paper_simulation.png")
    print(f"Largest FDR: {results.fdr.max():.4f}")
    reference = harness.SHARED / "reference" / "paper_simulation.csv"
    if reference.exists():
        both = against_reference(results, pd.read_csv(reference))
        off = both[both.difference.abs() > both.allowed]
        print(f"Largest difference in power from the reference: {both.difference.abs().max():.4f}")
        print(f"{len(off)} of {len(both)} cells differ by more than is allowed.")
        if len(off):
            sys.exit(off.to_string())


if __name__ == "__main__":
    main()
