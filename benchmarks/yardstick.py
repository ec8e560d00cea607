"""The FDR on real samples split at random, at three levels, by analysis and by warning."""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness, splits
from skcompound import bh

ANALYSES = {
    "default": {},
    "sample weights": {"sample_weights": True},
    "group weights": {"group_weights": True},
    "hidden factors": {"hidden_factors": "auto"},
    "learned": {"method": "learned"},
    "permutation": {"method": "permutation"},
    "rotation": {"method": "rotation"},
}
# The moderated t with BH, as limma has it, is read off the default's table, repairs included.
PEER = "moderated t + BH"
# What hidden factors try to match.
KNOWN = "the batch known"
WEIGHTS = ["default", "sample weights", "group weights"]


def lines(sizes, **changes):
    return {
        f"{pool} {' v '.join(map(str, each))}": partial(_split, pool, each, changes)
        for pool in splits.POOLS
        for each in sizes
    }


def _split(pool, sizes, changes, seed, planted):
    return splits.split(pool, sizes, seed, planted=planted, **changes)


def _of_each_pool(make):
    return {pool: partial(make, pool) for pool in splits.POOLS}


NINE, SIX_GROUPS, PLAIN = [(3, 3), (5, 5), (10, 10)], [(3,) * 6], "The nine lines"
BATCHED, DEFAULT = [(6, 6), (10, 10)], ["default"]
FEW, GROUPED = ["default", "learned", "rotation"], ["default", "group weights"]
# For each setting: its lines, its analyses, and whether it is also run with no effects.
SETTINGS = {
    PLAIN: (lines(NINE), [name for name in ANALYSES if name != "group weights"], True),
    "2 v 2": (lines([(2, 2)]), FEW, True),
    "Three pairs": (_of_each_pool(splits.three_pairs), FEW, True),
    "Effects in 35% of the rows": (lines(NINE, share=0.35), FEW[:2], False),
    "With a noisy sample": (lines(NINE, fault="noisy sample"), WEIGHTS[:2], False),
    "With a noisy group": (lines(NINE, fault="noisy group"), DEFAULT, False),
    "With a hidden batch, 6 v 6 and 10 v 10": (
        lines(BATCHED, fault="batch"),
        ["default", "hidden factors", KNOWN],
        False,
    ),
    "3 v 9, the 3 noisy": (lines([(3, 9)], fault="noisy group"), WEIGHTS, True),
    "Six groups of 3": (lines(SIX_GROUPS), GROUPED, True),
    "The other four quiet": (lines(SIX_GROUPS, fault="quiet others"), GROUPED, False),
    "The other four noisy": (lines(SIX_GROUPS, fault="noisy others"), GROUPED, False),
    "4 against the rest": (_of_each_pool(splits.against_the_rest), DEFAULT, True),
    "A slope on a skewed covariate": (_of_each_pool(splits.skewed_slope), DEFAULT, True),
    "6 v 6, with an idle column of cages": (_of_each_pool(splits.idle_column), DEFAULT, True),
}
# The analysis that a warning recommends.
REMEDIES = {"outlying sample": "sample weights"}
RUN = ["setting", "line", "planted", "seed"]


def _batch(arguments):
    sheet = arguments["samples"]
    inside = splits.in_batch(sheet.group.to_numpy())
    return {"samples": sheet.assign(batch=np.where(inside, "x", "y")), "adjust": "batch"}


def run_split(setting, line, planted, seed, analyses):
    arguments, real = SETTINGS[setting][0][line](seed, planted)
    records = []
    for name in analyses:
        options = _batch(arguments) if name == KNOWN else ANALYSES[name]
        with harness.caught_warnings():
            result = harness.unless_stopped(**arguments | options)
        if result is None:
            qvalues, unproven, warned = {name: np.ones(len(real))}, False, []
        else:
            qvalues = {name: result.table["q_value"].to_numpy()}
            unproven = result.guarantee.kind == "unproven"
            findings = result._run.parts[0].history.findings
            warned = [(each.check, each.kind) for each in findings if each.warns]
        for alpha in harness.ALPHAS:
            found = {name: qvalues[name] <= alpha}
            if name == "default":
                found[PEER] = bh(result.table["p_value"], alpha, missing="drop")
            records += [
                dict(zip(RUN, (setting, line, planted, seed), strict=True))
                | {
                    "analysis": analysis,
                    "alpha": alpha,
                    "fdr": harness.outcome(rows, real)["fdr"],
                    "true": (rows & real).sum(),
                    "unproven": analysis == name and unproven,
                    "warnings": warned,
                }
                for analysis, rows in found.items()
            ]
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
    keys = ["setting", "analysis", "line", "alpha"]
    null, planted = (records[records.planted == each].groupby(keys, sort=False) for each in (0, 1))
    return pd.DataFrame({"FDR, planted": planted.fdr.mean(), "true": planted.true.mean()}).join(
        [null.fdr.mean().rename("FDR, no effects"), records.groupby(keys).unproven.mean()]
    )


def by_setting(records):
    each = by_line(records)
    groups = each.groupby(["setting", "analysis", "alpha"], sort=False)
    table = groups[["FDR, no effects", "FDR, planted"]].mean()
    table["worst line, planted"] = groups["FDR, planted"].max()
    # A line that finds next to nothing would otherwise decide the geometric mean.
    table["true discoveries"] = groups.true.agg(lambda true: np.expm1(np.log1p(true).mean()))
    return table.assign(unproven=groups.unproven.mean())


def by_warning(records):
    """The runs of the default that each warning is given in, and its remedy's, at 0.1."""
    records = records[records.alpha == 0.1]
    flagged = records[records.analysis == "default"].explode("warnings").dropna(subset="warnings")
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


def shown(table):
    columns = {
        name: harness.at_each_alpha(table[name], 0 if "true" in name else 3)
        for name in table.columns.drop("unproven")
    }
    unproven = table.unproven.xs(0.1, level="alpha").round(3)
    return pd.DataFrame(columns | {"unproven": unproven}, index=unproven.index)


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        records = run(SETTINGS, options.replications)
    settings, warned = by_setting(records), by_warning(records)
    nine = by_line(records).loc[PLAIN].loc[["default", "sample weights"]]
    counts = [column for column in warned if "true" in column]
    tables = {
        "yardstick": shown(settings),
        "yardstick_lines": shown(nine[["FDR, no effects", "FDR, planted", "true", "unproven"]]),
        "yardstick_warnings": warned.round(3).assign(**warned[counts].round().astype("Int64")),
    }
    for name, table in tables.items():
        harness.publish(table.reset_index(), options.output / f"{name}.csv")
    if (settings.loc[PLAIN].loc["default", "FDR, planted"] > [0.1, 0.06, 0.02]).any():
        sys.exit("The default's FDR over the nine lines is too high.")


if __name__ == "__main__":
    # Workers can find the cached pools only under the module's own name.
    from benchmarks import yardstick

    yardstick.main()
