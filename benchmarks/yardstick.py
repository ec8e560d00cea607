"""The FDR on real samples split at random, by analysis and by warning."""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness, splits
from skcompound import bh, discover

ANALYSES = {
    "default": {},
    "stepwise": {"method": "stepwise"},
    "sample weights": {"sample_weights": True},
    "group weights": {"group_weights": True},
    "hidden factors": {"hidden_factors": "auto"},
    "learned": {"method": "learned"},
    "permutation": {"method": "permutation"},
    "rotation": {"method": "rotation"},
}
# The moderated t with BH, as limma has it, is read off the named method's table.
PEER = "moderated t + BH"
# What hidden factors try to match.
KNOWN = "the batch known"
WEIGHTS = ["default", "stepwise", "sample weights", "group weights"]


def lines(sizes, fault=None):
    return {
        f"{pool} {' v '.join(map(str, each))}": partial(_split, pool, each, fault)
        for pool in splits.POOLS
        for each in sizes
    }


def _split(pool, sizes, fault, seed, planted):
    return splits.split(pool, sizes, seed, planted=planted, fault=fault)


def _of_each_pool(make):
    return {pool: partial(make, pool) for pool in splits.POOLS}


NINE, SIX_GROUPS, PLAIN = [(3, 3), (5, 5), (10, 10)], [(3,) * 6], "The nine lines"
BATCHED = [(6, 6), (10, 10)]
# For each setting: its lines, its analyses, and whether it is also run with no effects.
SETTINGS = {
    PLAIN: (lines(NINE), [name for name in ANALYSES if name != "group weights"], True),
    "With a noisy sample": (lines(NINE, "noisy sample"), WEIGHTS[:3], False),
    "With a noisy group": (lines(NINE, "noisy group"), WEIGHTS[:2], False),
    "With a hidden batch, 6 v 6 and 10 v 10": (
        lines(BATCHED, "batch"),
        ["default", "stepwise", "hidden factors", KNOWN],
        False,
    ),
    "3 v 9, the 3 noisy": (lines([(3, 9)], "noisy group"), WEIGHTS, True),
    "Six groups of 3": (lines(SIX_GROUPS), [*WEIGHTS[:2], "group weights"], True),
    "The other four quiet": (
        lines(SIX_GROUPS, "quiet others"),
        [*WEIGHTS[:2], "group weights"],
        False,
    ),
    "The other four noisy": (
        lines(SIX_GROUPS, "noisy others"),
        [*WEIGHTS[:2], "group weights"],
        False,
    ),
    "4 against the rest": (_of_each_pool(splits.against_the_rest), WEIGHTS[:2], True),
    "A slope on a skewed covariate": (_of_each_pool(splits.skewed_slope), WEIGHTS[:2], True),
    "6 v 6, with an idle column of cages": (_of_each_pool(splits.idle_column), WEIGHTS[:2], True),
}
# The analysis that each warning recommends.
REMEDIES = {
    "outlying sample": "sample weights",
    "unequal variances": "default",
    "unlike levels": "group weights",
    "heavy tails": "default",
    "mean and variance": "default",
}
RUN = ["setting", "line", "planted", "seed"]


def _batch(arguments):
    sheet = arguments["samples"]
    inside = splits.in_batch(sheet.group.to_numpy())
    return {"samples": sheet.assign(batch=np.where(inside, "x", "y")), "adjust": "batch"}


def run_split(setting, line, planted, seed, analyses):
    arguments, real = SETTINGS[setting][0][line](seed, planted)
    records = []
    for name in analyses:
        with harness.caught_warnings():
            result = discover(
                **arguments | (_batch(arguments) if name == KNOWN else ANALYSES[name])
            )
        findings = result._run.parts[0].history.findings
        found = {name: result.table["discovery"].to_numpy()}
        if name == "stepwise":
            found[PEER] = bh(result.table["p_value"], 0.1, missing="drop")
        for analysis, rows in found.items():
            records.append(
                dict(zip(RUN, (setting, line, planted, seed), strict=True))
                | {
                    "analysis": analysis,
                    "fdr": harness.outcome(rows, real)["fdr"],
                    "true": (rows & real).sum(),
                    "unproven": analysis == name and result.guarantee.kind == "unproven",
                    "warnings": [
                        (f.check, f.kind) for f in findings if f.warns and analysis == name
                    ],
                }
            )
    return records


def run(settings, replications, analyses=None):
    tasks = [
        (setting, line, planted, seed, analyses or SETTINGS[setting][1])
        for setting in settings
        for line in SETTINGS[setting][0]
        for planted in (False, True)[not SETTINGS[setting][2] :]
        for seed in range(replications)
    ]
    return harness.replicate(run_split, tasks)


def by_line(records):
    keys = ["setting", "analysis", "line"]
    null, planted = (records[records.planted == each].groupby(keys, sort=False) for each in (0, 1))
    return pd.DataFrame({"FDR, planted": planted.fdr.mean(), "true": planted.true.mean()}).join(
        [null.fdr.mean().rename("FDR, no effects"), records.groupby(keys).unproven.mean()]
    )


def by_setting(records):
    each = by_line(records)
    groups = each.groupby(["setting", "analysis"], sort=False)
    table = groups[["FDR, no effects", "FDR, planted"]].mean()
    table["worst line, planted"] = groups["FDR, planted"].max()
    table["true discoveries"] = groups.true.agg(lambda true: np.exp(np.log(true + 1e-9).mean()))
    return table.assign(unproven=groups.unproven.mean())


def by_warning(records):
    """The runs of the default and of `stepwise` that each warning is given in, and its remedy's."""
    flagged = (
        records[records.analysis.isin(WEIGHTS[:2])].explode("warnings").dropna(subset="warnings")
    )
    flagged = flagged.assign(warning=flagged.warnings.str[0], guarantee=flagged.warnings.str[1])
    remedied = records.rename(columns={"analysis": "remedy"})[[*RUN, "remedy", "fdr", "true"]]
    flagged = flagged.assign(remedy=flagged.warning.map(REMEDIES))
    both = flagged.merge(remedied, "left", [*RUN, "remedy"], suffixes=("", "_after"))
    # Where there is a remedy, the figures are of the runs in which it was tried.
    both = both[both.remedy.isna() | both.fdr_after.notna()]
    groups = both.groupby(["warning", "guarantee"])
    planted = both[both.planted].groupby(["warning", "guarantee"])
    columns = {"runs": groups.size(), "FDR": groups.fdr.mean(), "true": planted.true.mean()}
    after = {"remedy": groups.remedy.first(), "FDR after": groups.fdr_after.mean()}
    return pd.DataFrame(columns | after | {"true after": planted.true_after.mean()})


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        records = run(SETTINGS, options.replications)
    nine = by_line(records).loc[PLAIN].loc[["default", "sample weights"]]
    tables = {
        "yardstick": by_setting(records),
        "yardstick_lines": nine[["FDR, no effects", "FDR, planted", "true", "unproven"]],
        "yardstick_warnings": by_warning(records),
    }
    for name, table in tables.items():
        digits = {column: 0 if "true" in column else 3 for column in table}
        whole = {column: "Int64" for column in table if "true" in column}
        harness.publish(
            table.round(digits).astype(whole).reset_index(), options.output / f"{name}.csv"
        )
    if (
        tables["yardstick"].loc[PLAIN].loc[["default", "sample weights"], "FDR, planted"].max()
        > 0.1
    ):
        sys.exit("The FDR over the nine lines is above alpha.")


if __name__ == "__main__":
    # Workers can find the cached pools only under the module's own name.
    from benchmarks import yardstick

    yardstick.main()
