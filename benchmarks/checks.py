"""What the checks of the data do when the assumptions are broken, and when they hold."""

import sys

import numpy as np

from benchmarks import harness
from benchmarks.misuse_cases import PATHS
from benchmarks.sound_cases import SOUND

COLUMNS = ["path", "stopped", "repaired", "warned", "power", "fdr"]


def _attempt(analysis, rng):
    """What an analysis returns, or None if it is stopped, and any warnings."""
    with harness.caught_warnings() as caught:
        try:
            return analysis(rng) or True, caught
        except ValueError as error:
            if not harness.is_stop(error):
                raise
            return None, [error]


def misuse(path, seed):
    done, caught = _attempt(PATHS[path], np.random.default_rng([list(PATHS).index(path), seed]))
    if done is None:
        return [{"path": path, "stopped": True, "warned": False, "power": 0.0, "fdr": 0.0}]
    outcome = harness.outcome(done[0].table["discovery"].to_numpy(), done[1])
    repaired = any(part.repairs for part in getattr(getattr(done[0], "_run", None), "parts", ()))
    return [
        {"path": path, "stopped": False, "warned": bool(caught), "repaired": repaired} | outcome
    ]


def sound(study, seed):
    done, caught = _attempt(SOUND[study], np.random.default_rng([list(SOUND).index(study), seed]))
    text = str(getattr(caught[0], "message", caught[0])) if caught else ""
    return [{"study": study, "stopped": done is None, "fired": bool(caught), "text": text}]


def run_misuse(paths, replications):
    tasks = [(path, seed) for path in paths for seed in range(replications)]
    records = harness.replicate(misuse, tasks).reindex(columns=COLUMNS)
    return harness.averages(records.astype({"repaired": float}).fillna({"repaired": 0}), ["path"])


def run_sound(replications):
    return harness.replicate(
        sound, [(name, seed) for name in SOUND for seed in range(replications)]
    )


def failures(results):
    """Paths whose FDR is over alpha by two standard errors. A stopped run finds nothing."""
    return results[results.fdr - 2 * results.fdr_se > 0.1]


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run_misuse(PATHS, options.replications)
        quiet = run_sound(3 * options.replications)
    shown = results[["path", "fdr", "repaired", "stopped", "warned"]].round(2)
    harness.publish(shown.rename(columns={"fdr": "FDR"}), options.output / "checks.csv")
    for run in quiet[quiet.fired].itertuples():
        print(f"{run.study}: {run.text[:110]}")
    alarms = quiet.assign(warned=quiet.fired & ~quiet.stopped).groupby("study", sort=False)
    alarms = alarms.agg(
        runs=("fired", "size"), stopped=("stopped", "sum"), warned=("warned", "sum")
    )
    harness.publish(alarms.reset_index(), options.output / "false_alarms.csv")
    if len(failed := failures(results)) or quiet.fired.mean() >= 0.01:
        sys.exit(f"Over alpha: {list(failed.path)}. False alarms: {quiet.fired.mean():.2%}.")


if __name__ == "__main__":
    main()
