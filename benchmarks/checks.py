"""What the checks of the data do when the assumptions are broken, and when they hold."""

import sys

import numpy as np

from benchmarks import harness
from benchmarks.misuse_cases import PATHS, REMEDIES
from benchmarks.sound_cases import SOUND


def misuse(path, seed, remedied=False):
    analysis = REMEDIES[path][1] if remedied else PATHS[path]
    with harness.caught_warnings() as caught:
        result, real = analysis(np.random.default_rng([list(PATHS).index(path), seed]))
    outcome = harness.outcome(result.table["discovery"].to_numpy(), real)
    unproven = bool(caught) and result.guarantee.kind == "unproven"
    return [{"path": path, "warned": bool(caught), "unproven": unproven} | outcome]


def sound(study, seed):
    with harness.caught_warnings() as caught:
        SOUND[study](np.random.default_rng([list(SOUND).index(study), seed]))
    return [{"study": study, "fired": bool(caught), "text": caught and str(caught[0].message)}]


def run_misuse(paths, replications, *, remedied=False):
    tasks = [(path, seed, remedied) for path in paths for seed in range(replications)]
    return harness.averages(harness.replicate(misuse, tasks), ["path"])


def run_sound(replications):
    return harness.replicate(
        sound, [(name, seed) for name in SOUND for seed in range(replications)]
    )


def silent_failures(results):
    """Paths whose FDR is over alpha, and whose guarantee is not withdrawn in 90% of runs."""
    return results[(results.fdr - 2 * results.fdr_se > 0.1) & (results.unproven < 0.9)]


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run_misuse(PATHS, options.replications)
        after = run_misuse(REMEDIES, options.replications, remedied=True).set_index("path")
        quiet = run_sound(3 * options.replications)
    shown = results[["path", "fdr", "warned", "unproven"]].round(2).rename(columns={"fdr": "FDR"})
    shown["remedy"] = shown.path.map({path: remedy for path, (remedy, _) in REMEDIES.items()})
    shown["FDR after"] = shown.path.map(after.fdr.round(2))
    harness.publish(shown, options.output / "checks.csv")
    for run in quiet[quiet.fired].itertuples():
        print(f"{run.study}: {run.text[:110]}")
    alarms = quiet.groupby("study", sort=False).fired.agg(runs="size", warnings="sum")
    harness.publish(alarms.reset_index(), options.output / "false_alarms.csv")
    if len(silent := silent_failures(results)) or quiet.fired.mean() >= 0.01:
        sys.exit(f"Silent: {list(silent.path)}. False alarms: {quiet.fired.mean():.2%}.")


if __name__ == "__main__":
    main()
