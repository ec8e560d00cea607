"""The pictures of the README and of the guide's first analysis, from the leukemia comparison."""

from matplotlib.figure import Figure

from benchmarks import harness
from skcompound import HeatmapDisplay, RowDisplay, SampleMapDisplay, VolcanoDisplay, discover

DATA = harness.SHARED / "data"


def main():
    result = discover(
        DATA / "leukemia.csv.gz",
        DATA / "comparisons" / "bcr_abl.csv",
        compare=("subtype", "BCR/ABL", "NEG"),
        annotation=DATA / "leukemia_symbols.csv",
        label="symbol",
    )
    figures = {
        name: Figure(figsize=size, dpi=120, layout="constrained")
        for name, size in {"volcano": (6.4, 3.5), "rows": (7.5, 3.6), "samples": (5, 3.5)}.items()
    }
    ax = VolcanoDisplay.from_result(result, ax=figures["volcano"].subplots()).ax_
    ax.set_xlabel("log2 fold change, BCR/ABL against NEG patients")
    left, right = figures["rows"].subplots(1, 2, width_ratios=[2, 1])
    HeatmapDisplay.from_result(result, ax=left)
    RowDisplay.from_result(result, result.strongest(1)["id"].item(), ax=right)
    SampleMapDisplay.from_result(result, ax=figures["samples"].subplots())
    for name, figure in figures.items():
        figure.savefig(harness.RESULTS / f"{name}.png", metadata={"Software": None})
    print(result)


if __name__ == "__main__":
    main()
