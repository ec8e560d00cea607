"""The FDR on real samples split at random, at three levels, by analysis and by repair."""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness, splits
from skcompound import bh

ANALYSES = {
    "default": {},
    "as is": {"as_is": True},
    "sample weights": {"sample_weights": True},
    "hidden factors": {"hidden_factors": "auto"},
    "learned": {"method": "learned"},
    "permutation": {"method": "permutation"},
    "rotation": {"method": "rotation"},
}
# The moderated t with BH, as limma has it, is read off the table of the run with no repairs.
PEER = "moderated t + BH"
# What hidden factors try to match.
KNOWN = "the batch known"
# What using the sheet's other columns is measured against.
BARE = "the columns left out"
DEFAULT = ["default", "as is"]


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
BATCHED, FEW = [(6, 6), (10, 10)], [*DEFAULT, "learned", "rotation"]
# For each setting: its lines, its analyses, and whether it is also run with no effects.
SETTINGS = {
    PLAIN: (lines(NINE), list(ANALYSES), True),
    "2 v 2": (lines([(2, 2)]), FEW, True),
    "Three pairs": (_of_each_pool(splits.three_pairs), FEW, True),
    "Effects in 35% of the rows": (lines(NINE, share=0.35), FEW[:3], False),
    "With a noisy sample": (lines(NINE, fault="noisy sample"), DEFAULT, False),
    "With a noisy group": (lines(NINE, fault="noisy group"), DEFAULT, False),
    "With a hidden batch, 6 v 6 and 10 v 10": (
        lines(BATCHED, fault="batch"),
        [*DEFAULT, "hidden factors", KNOWN],
        False,
    ),
    "3 v 9, the 3 noisy": (lines([(3, 9)], fault="noisy group"), DEFAULT, True),
    "Six groups of 3": (lines(SIX_GROUPS), DEFAULT, True),
    "The other four quiet": (lines(SIX_GROUPS, fault="quiet others"), DEFAULT, False),
    "The other four noisy": (lines(SIX_GROUPS, fault="noisy others"), DEFAULT, False),
    "4 against the rest": (_of_each_pool(splits.against_the_rest), DEFAULT, True),
    "A slope on a skewed covariate": (_of_each_pool(splits.skewed_slope), DEFAULT, True),
    "6 v 6, with an idle column of cages": (_of_each_pool(splits.idle_column), DEFAULT, True),
    "With the sheets' real other columns": (
        {
            f"{pool} {n} v {n}": partial(splits.with_real_columns, pool, n)
            for pool in splits.SHEETS
            for n in (3, 6)
        },
        [*DEFAULT, BARE],
        True,
    ),
}
RUN = ["setting", "line", "planted", "seed"]


def _options(name, arguments):
    if name in ANALYSES:
        return ANALYSES[name]
    sheet = arguments["samples"]
    if name == BARE:
        return {"samples": sheet[["group"]]}
    inside = splits.in_batch(sheet.group.to_numpy())
    return {"samples": sheet.assign(batch=np.where(inside, "x", "y")), "adjust": "batch"}


def run_split(setting, line, planted, seed, analyses):
    arguments, real = SETTINGS[setting][0][line](seed, planted)
    records = []
    for name in analyses:
        with harness.caught_warnings() as caught:
            result = harness.unless_stopped(**arguments | _options(name, arguments))
        repairs = [] if result is None else [each.check for each in result._run.parts[0].repairs]
        for alpha in harness.ALPHAS:
            if result is None:
                found = np.zeros(len(real), dtype=bool)
            elif name == "as is":
                found = bh(result.table["p_value"], alpha, missing="drop")
            else:
                found = result.table["q_value"].to_numpy() <= alpha
            records.append(
                dict(zip(RUN, (setting, line, planted, seed), strict=True))
                | {
                    "analysis": PEER if name == "as is" else name,
                    "alpha": alpha,
                    "fdr": harness.outcome(found, real)["fdr"],
                    "true": (found & real).sum(),
                    "stopped": result is None,
                    "repairs": repairs + ["a warning"] * bool(caught),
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
    keys = ["setting", "analysis", "line", "alpha"]
    null, planted = (records[records.planted == each].groupby(keys, sort=False) for each in (0, 1))
    return pd.DataFrame({"FDR, planted": planted.fdr.mean(), "true": planted.true.mean()}).join(
        [null.fdr.mean().rename("FDR, no effects"), records.groupby(keys).stopped.mean()]
    )


def by_setting(records):
    each = by_line(records)
    groups = each.groupby(["setting", "analysis", "alpha"], sort=False)
    table = groups[["FDR, no effects", "FDR, planted"]].mean()
    table["worst line, planted"] = groups["FDR, planted"].max()
    # A line that finds next to nothing would otherwise decide the geometric mean.
    table["true discoveries"] = groups.true.agg(lambda true: np.expm1(np.log1p(true).mean()))
    return table.assign(stopped=groups.stopped.mean())


def by_repair(records):
    """The default's runs at 0.1 that each repair is made in, and the moderated t's without it."""
    records = records[records.alpha == 0.1]
    mended = records[records.analysis == "default"].explode("repairs").dropna(subset="repairs")
    peer = records[records.analysis == PEER][[*RUN, "fdr", "true"]]
    both = mended.merge(peer, on=RUN, suffixes=("", "_peer")).rename(columns={"repairs": "finding"})
    runs, planted = both.groupby("finding"), both[both.planted].groupby("finding")
    columns = {"runs": runs.size(), "FDR": runs.fdr.mean(), "true": planted.true.mean()}
    return pd.DataFrame(
        columns | {"FDR of t": runs.fdr_peer.mean(), "true of t": planted.true_peer.mean()}
    )


def shown(table):
    columns = {
        name: harness.at_each_alpha(table[name], 0 if "true" in name else 3)
        for name in table.columns.drop("stopped")
    }
    stopped = table.stopped.xs(0.1, level="alpha").round(3)
    return pd.DataFrame(columns | {"stopped": stopped}, index=stopped.index)


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        # At 2 v 2 the default and its peer are close, and telling them apart takes more runs.
        usual = options.replications
        runs = {PLAIN: usual, "2 v 2": 5 * usual, "Three pairs": usual}
        parts = [run([each], runs.get(each, usual // 2)) for each in SETTINGS]
    records = pd.concat(parts, ignore_index=True)
    settings, mended = by_setting(records), by_repair(records[records.seed < usual])
    nine = by_line(records).loc[PLAIN].loc[["default"]]
    counts = [column for column in mended if "true" in column]
    tables = {
        "yardstick": shown(settings),
        "yardstick_lines": shown(nine[["FDR, no effects", "FDR, planted", "true", "stopped"]]),
        "yardstick_repairs": mended.round(3).assign(**mended[counts].round().astype("Int64")),
    }
    for name, table in tables.items():
        harness.publish(table.reset_index(), options.output / f"{name}.csv")
    if (settings.loc[PLAIN].loc["default", "FDR, planted"] > [0.1, 0.06, 0.02]).any():
        sys.exit("The default's FDR over the nine lines is too high.")


if __name__ == "__main__":
    # Workers can find the cached pools only under the module's own name.
    from benchmarks import yardstick

    yardstick.main()
