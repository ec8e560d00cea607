"""Discoveries on the real comparisons, beside those of limma with BH.

The true and false ones of the two spike-in studies need Rscript with limma.
"""

import shutil
import subprocess

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.comparisons import DATA, analyse, reference
from skcompound import ebh

METHODS = ("auto", "learned", "permutation", "rotation", "t-calibrated", "odp", "cui")
SPIKE_INS = {"ecoli": ("ug15", "ug7.5"), "ups1": ("a25000", "a12500")}


def discoveries(methods=METHODS, kinds=("plain", "threshold", "design", "weights")):
    """Counts by case. Only the default runs on every kind; `e-values` is e-BH on its column."""
    records = []
    for case, line in reference().query("kind in @kinds").iterrows():
        record = {"case": case, "kind": line.kind, "limma + BH": line.limma_bh}
        for method in methods if line.kind == "plain" else ["auto"]:
            if method == "permutation" and np.isnan(line.prototype_permutation):
                continue
            try:
                result, warned = analyse(case, method=method)
            except ValueError as error:
                if method == "auto" or not harness.is_stop(error):
                    raise
                continue
            record[method] = result.table["discovery"].sum()
            if method == "auto":
                record["e-values"] = ebh(result.table["e_value"], missing="drop").sum()
                record |= {"guarantee": result.guarantee.kind, "warnings": warned}
        records.append(record)
    return pd.DataFrame(records).set_index("case")


def at_three_levels(method="auto"):
    """Our counts and limma's by case and alpha, and how well our list agrees with its p-values."""
    records = []
    for case, line in reference("levels").iterrows():
        table = analyse(case, method=method)[0].table
        limma = line[["limma_10", "limma_05", "limma_01"]]
        for alpha, count in zip(harness.ALPHAS, limma, strict=True):
            found = table.p_value[table.q_value <= alpha]
            agreement = (found <= table.p_value.nsmallest(len(found)).max()).mean()
            records.append(
                (case, alpha, line.kind, line.df, len(found), count, found.max(), agreement)
            )
    columns = ["case", "alpha", "kind", "df", "ours", "limma", "largest p", "agreement"]
    return pd.DataFrame(records, columns=columns).set_index(["case", "alpha"])


def over_limma(levels):
    """The ratios in the plain cases where limma finds 20 or more, grouped by alpha."""
    levels = levels.query("kind == 'plain' and limma >= 20")
    return (levels.ours / levels.limma).groupby("alpha", sort=False)


def publish_levels():
    default, learned = at_three_levels(), at_three_levels("learned")
    for name, levels in (("default", default), ("learned", learned)):
        print(name, over_limma(levels).agg([geometric_mean, "min"]).round(3))
    at_five = default.xs(0.05, level="alpha")
    table = {
        "df": at_five.df,
        "limma + BH": harness.at_each_alpha(default.limma, 0),
        "default": harness.at_each_alpha(default.ours, 0),
        "learned": harness.at_each_alpha(learned.ours, 0),
        "largest p_value": at_five["largest p"].map("{:.2g}".format),
        "agreement": at_five.agreement.round(2),
    }
    harness.publish(pd.DataFrame(table).reset_index(), harness.RESULTS / "levels.csv")


def ratios(table, method, kind):
    return (table[method] / table["limma + BH"])[table["kind"] == kind].dropna()


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def spike_ins():
    for case, levels in SPIKE_INS.items():
        matrix, sheet = DATA / f"{case}.csv.gz", DATA / "comparisons" / f"{case}.csv"
        spiked = pd.read_csv(matrix)["spiked"].astype(bool).to_numpy()
        rows = subprocess.check_output(
            ["Rscript", harness.ROOT / "benchmarks" / "peers.R", "found", matrix, sheet, *levels]
        )
        found = {"limma + BH": np.isin(np.arange(len(spiked)) + 1, list(map(int, rows.split())))}
        for method in ("auto", "learned", "permutation", "rotation"):
            found[method] = analyse(case, method=method)[0].table["discovery"].to_numpy()
        for method, mask in found.items():
            true, false = (mask & spiked).sum(), (mask & ~spiked).sum()
            share = round(false / max(mask.sum(), 1), 2)
            yield {
                "case": case,
                "method": method,
                "true": true,
                "false": false,
                "share false": share,
            }


def main():
    publish_levels()
    table = discoveries()
    for case, warned in table["warnings"].items():
        for text in warned:
            print(f"{case}: {text}")
    for method, kind in [("auto", kind) for kind in table["kind"].unique()] + [
        ("learned", "plain"),
        ("permutation", "plain"),
    ]:
        each = ratios(table, method, kind)
        print(
            f"{method}, {kind}: geometric mean {geometric_mean(each):.3f}, least {each.min():.2f}"
        )
    kept = (table["e-values"] / table["rotation"]).replace(np.inf, np.nan).mean()
    print(f"e-BH on the default's e-values / rotation: mean {kept:.3f}")

    shown = table[["limma + BH", *METHODS]].astype("Int64")
    shown.insert(2, "auto / limma", (table["auto"] / table["limma + BH"]).round(2))
    is_plain = table["kind"] == "plain"
    harness.publish(shown[is_plain].reset_index(), harness.RESULTS / "real_data.csv")
    # With quality weights limma does not keep the FDR on real samples, so its count is no guide.
    with_weights = reference().arguments.str.contains("--sample-weights")
    others = shown[~is_plain & ~with_weights].iloc[:, :3].reset_index()
    harness.publish(others, harness.RESULTS / "real_designs.csv")
    if shutil.which("Rscript"):
        harness.publish(pd.DataFrame(spike_ins()), harness.RESULTS / "spike_ins.csv")


if __name__ == "__main__":
    main()
