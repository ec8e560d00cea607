"""Discoveries at 0.1 on the real comparisons, beside limma's."""

import numpy as np
import pandas as pd

from benchmarks import harness
from skcompound import discover

DATA = harness.SHARED / "data"
METHODS = ("auto", "odp-calibrated", "odp", "cui", "t-calibrated", "t", "rotation-bh")


def _leukemia(sheet, *compare, **more):
    samples = DATA / "comparisons" / f"{sheet}.csv"
    return {"data": DATA / "leukemia.csv.gz", "samples": samples, "compare": compare, **more}


def _estimates(name):
    return {"data": DATA / name, "estimate": "mu_hat", "std_error": "se_hat", "df": "residual_dof"}


CASES = {
    "bcr_abl": _leukemia("bcr_abl", "subtype", "BCR/ABL", "NEG"),
    "bcr_abl_adjusted": _leukemia(
        "bcr_abl_adjusted", "subtype", "BCR/ABL", "NEG", adjust=["sex", "age"]
    ),
    "lineage_3v3": _leukemia("lineage_3v3", "lineage", "T", "B"),
    "lineage_5v5": _leukemia("lineage_5v5", "lineage", "T", "B"),
    "ibrutinib": _estimates("ibrutinib.csv.gz"),
    "proteomics": _estimates("proteomics.csv"),
    "mouse": {
        "data": DATA / "mouse_counts.csv.gz",
        "samples": DATA / "mouse_samples.csv",
        "compare": ("strain", "DBA.2J", "C57BL.6J"),
        "adjust": ["batch"],
        "counts": True,
    },
}


def discoveries(methods=METHODS):
    """Counts by case; limma's are plain, except with voom for the mouse counts."""
    limma = pd.read_csv(harness.SHARED / "reference" / "limma_discoveries.csv")
    limma = limma.set_index(["case", "variant"])
    records = []
    for case, arguments in CASES.items():
        theirs = limma.loc[case, "voom" if case == "mouse" else "plain"]
        results = {method: discover(**arguments, method=method).table for method in methods}
        record = {"case": case, "df": int(results[methods[0]]["df"].max()), "limma + BY": theirs.BY}
        record |= {method: int(table["discovery"].sum()) for method, table in results.items()}
        records.append(record | {"limma + BH": theirs.BH})
    return pd.DataFrame(records).set_index("case")


def ratios_to_by(table, method):
    """Ratios to limma + BY where it finds any, without the counts."""
    table = table.drop("mouse").query("`limma + BY` > 0")
    return table[method] / table["limma + BY"]


def main():
    table = discoveries()
    harness.publish(table.reset_index(), harness.RESULTS / "real_data.csv")
    for method in ("auto", "odp-calibrated"):
        ratios = ratios_to_by(table, method)
        mean = np.exp(np.log(ratios).mean())
        print(f"{method} / (limma + BY): geometric mean {mean:.2f}, least {ratios.min():.2f}")
    ratios = (table["rotation-bh"] / table["limma + BH"])[table["df"] >= 8]
    print(f"rotation-bh / (limma + BH), df 8 or more: least {ratios.min():.2f}")


if __name__ == "__main__":
    main()
