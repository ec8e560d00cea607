"""The README's picture: the default's result on the leukemia comparison."""

from matplotlib.figure import Figure

from benchmarks import harness
from skcompound import VolcanoDisplay, discover
from skcompound.plots.labels import label_points
from skcompound.plots.volcano import COMPOUND_P_VALUE, pvalue_strength

DATA = harness.SHARED / "data"


def main():
    result = discover(
        DATA / "leukemia.csv.gz",
        DATA / "comparisons" / "bcr_abl.csv",
        compare=("subtype", "BCR/ABL", "NEG"),
    )
    table, top = result.table, result.strongest(5)
    figure = Figure(figsize=(6.4, 3.3), dpi=120, layout="constrained")
    ax = figure.subplots()
    VolcanoDisplay(
        table["estimate"].to_numpy(),
        pvalue_strength(table["compound_p_value"].to_numpy()),
        table["discovery"].to_numpy(),
        measure=COMPOUND_P_VALUE,
    ).plot(ax)
    ax.legend(loc="upper left", frameon=False, markerscale=3, handletextpad=0.1)
    ax.set_xlabel("log2 fold change, BCR/ABL against NEG patients")
    ax.set_title(
        f"{table['discovery'].sum():,} of {len(table):,} probes found, at a false discovery "
        f"rate of {result.alpha:.0%}",
        loc="left",
    )
    heights = pvalue_strength(top["compound_p_value"].to_numpy())
    label_points(ax, top["estimate"].to_numpy(), heights, list(top["id"]), ring=True)
    figure.savefig(harness.RESULTS / "readme.png", metadata={"Software": None})
    print(result)


if __name__ == "__main__":
    main()
