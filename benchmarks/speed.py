"""Median time and peak memory beside limma, mixsqp and linprog, on Linux."""

import argparse
import compileall
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import astuple, dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.comparisons import reference
from benchmarks.paper_simulation import simulate
from skcompound.analysis.method_records import RECORDS

OURS = [sys.executable, "-m", "benchmarks.workloads"]
PEERS = ["Rscript", harness.ROOT / "benchmarks" / "peers.R"]
# A child's peak memory starts at its parent's, so a small go-between does the measuring.
METER = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass
class Measure:
    seconds: float
    megabytes: float = np.nan
    result: float = np.nan
    first_seconds: float = np.nan


def launch(command):
    """The process's output, its wall time, and its peak resident memory."""
    command = [sys.executable, "-c", METER, *map(str, command)]
    output = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, cwd=harness.ROOT
    )
    *words, seconds, kilobytes = output.stdout.split()
    return words, float(seconds), int(kilobytes) * 1024 / 1e6


def as_installed():
    """Compile the package, as pip does. Otherwise each run may pay for that again."""
    compileall.compile_dir(harness.ROOT / "skcompound", quiet=1)


def inside(program, task, path, runs):
    words, _, megabytes = launch([*program, task, path, runs])
    *seconds, result = map(float, words)
    return Measure(np.median(seconds), megabytes, result, seconds[0])


def in_turn(jobs, path, runs, n_rounds=3):
    """Each job's medians over some rounds, so that a drift in the machine's speed falls on all."""
    rounds = [[astuple(inside(*job, path, runs)) for job in jobs] for _ in range(n_rounds)]
    return [Measure(*each) for each in np.median(rounds, axis=0)]


def write_matrix(path, n_rows, missing=0.0, prior_df=8, share=0.05):
    """Two groups of five, with variances prior_df / chi-square(prior_df), and effects of 4."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for _ in range(n_rows // 100_000):
            X = rng.normal(size=(100_000, 10))
            chances = [share / 2, 1 - share, share / 2]
            X[:, 5:] += rng.choice([-4, 0, 4], (100_000, 1), p=chances) * np.sqrt(0.4)
            X *= np.sqrt(prior_df / rng.chisquare(prior_df, (100_000, 1)))
            X[rng.random(X.shape) < missing] = np.nan
            X.tofile(file)
    return path


def versus(work, peer, ours, theirs):
    print(f"{work}: ours {ours}, theirs {theirs}", file=sys.stderr)
    return {
        "work": work,
        "against": peer,
        "our s": f"{ours.seconds:.3g}",
        "their s": f"{theirs.seconds:.3g}",
        "times faster": f"{theirs.seconds / ours.seconds:.3g}",
        "our MB": f"{ours.megabytes:.0f}".removesuffix("nan"),
        "their MB": f"{theirs.megabytes:.0f}".removesuffix("nan"),
    }


def against_limma(folder, runs):
    for name, settings, methods in (
        ("mild", {}, ("auto", "odp", "cui", "learned")),
        ("heavy", {"prior_df": 4, "share": 0.1}, ("auto", "odp", "cui", "learned")),
        ("mild, 5% missing", {"missing": 0.05}, ("auto",)),
    ):
        path = write_matrix(folder / "matrix", 1_000_000, **settings)
        jobs = [(PEERS, "limma"), *((OURS, method) for method in methods)]
        # One round in five is far slower than the rest. With missing values limma takes long.
        repeats = (1, 3) if "missing" in settings else (runs, 9)
        limma, *ours = in_turn(jobs, path, *repeats)
        for method, each in zip(methods, ours, strict=True):
            yield versus(f"1,000,000 x 10, {name}, {method}", "limma", each, limma)
        if "missing" not in settings:
            firsts = (Measure(each.first_seconds) for each in (ours[0], limma))
            yield versus(f"1,000,000 x 10, {name}, auto, first call only", "limma", *firsts)


def _relative(work, against, ours, base):
    return {
        "work": work,
        "against": against,
        "s": f"{ours:.3g}",
        "against, s": f"{base:.3g}",
        "times as long": f"{ours / base:.2g}",
    }


def ten_contrasts_by_command(folder, runs):
    data = harness.SHARED / "data"
    command = [sys.executable, "-m", "skcompound", "discover", data / "fission_counts.csv.gz"]
    command += ["--samples", data / "fission_samples.csv", "--counts", "--adjust", "strain"]
    command += ["-o", folder / "out.csv"]
    pairs = combinations(["0", "15", "30", "60", "120"], 2)
    words = [word for first, second in pairs for word in ("--compare", "minute", second, first)]
    seconds = [[launch(command + each)[1] for each in (words, words[:4])] for _ in range(runs)]
    return _relative("The command on fission, 10 contrasts", "one", *np.median(seconds, axis=0))


def against_ourselves(folder, runs):
    yield ten_contrasts_by_command(folder, runs)
    for work, task, other, against in (
        ("cui at df 1,000, 20,000 rows", "cui-df-1000", "cui-df-10", "df 10"),
        ("10 contrasts, 20,000 rows, 11 groups of 3", "contrasts-10", "contrasts-1", "one"),
        ("permutation, 20,000 rows, 10 v 10", "wide-permutation", "wide-auto", "auto"),
    ):
        ours, base = in_turn([(OURS, task), (OURS, other)], "-", runs)
        yield _relative(work, against, ours.seconds, base.seconds)


def against_solvers(folder, runs):
    X, path = simulate(5, "uniform", 4, 0)[0], folder / "rows"
    X.var(axis=1, ddof=1).tofile(path)
    ours, theirs = inside(OURS, "npmle", path, runs), inside(PEERS, "mixsqp", path, runs)
    if ours.result < theirs.result - 1e-10:
        sys.exit(f"Our log-likelihood, {ours.result}, is below mixsqp's, {theirs.result}.")
    yield versus("NPMLE, 2,000 rows, 600 atoms", "mixsqp", ours, theirs)
    X.tofile(path)
    ours, theirs = inside(OURS, "cui-2000", path, runs), inside(OURS, "linprog", path, 1)
    yield versus("CUI, 2,000 rows", "linprog for each row", ours, theirs)


def whole_commands(folder, runs):
    data, output = harness.SHARED / "data", folder / "out.csv"
    for case, task, peer in (
        ("bcr_abl", "command", "fread, limma"),
        ("mouse", "voom", "fread, edgeR, voom"),
    ):
        matrix, _, sheet, *options = shlex.split(reference().arguments[case])
        ours = [sys.executable, "-m", "skcompound", "discover", data / matrix]
        ours += ["--samples", data / sheet, *options, "-o", output]
        jobs = ours, [*PEERS, task, data / matrix, data / sheet, output]
        # In turn, so that a drift in the machine's speed falls on all.
        figures = [[launch(job)[1:] for job in jobs] for _ in range(5 * runs)]
        medians = (Measure(*each) for each in np.median(figures, axis=0))
        yield versus(f"The command on {case}", peer, *medians)


def scaling(folder, runs):
    paths = [write_matrix(folder / str(size), size) for size in (1_000_000, 10_000_000)]
    for method in RECORDS:
        small, large = (inside(OURS, method, path, min(runs, 3)) for path in paths)
        yield {
            "method": method,
            "1,000,000 rows, s": f"{small.seconds:.3g}",
            "10,000,000 rows, s": f"{large.seconds:.3g}",
            "time ratio": round(large.seconds / small.seconds, 1),
            "peak memory / input": round(large.megabytes * 1e6 / paths[1].stat().st_size, 2),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", choices=["peers", "scaling"])
    options = parser.parse_args()
    if options.only != "scaling" and not shutil.which("Rscript"):
        sys.exit("Rscript is missing. See docs/development.md.")
    as_installed()
    with tempfile.TemporaryDirectory() as name:
        if options.only != "scaling":
            parts = against_limma, against_solvers, whole_commands
            lines = [line for part in parts for line in part(Path(name), options.runs)]
            harness.publish(pd.DataFrame(lines), harness.RESULTS / "speed.csv")
            lines = list(against_ourselves(Path(name), options.runs))
            harness.publish(pd.DataFrame(lines), harness.RESULTS / "relative_speed.csv")
        if options.only != "peers":
            lines = list(scaling(Path(name), options.runs))
            harness.publish(pd.DataFrame(lines), harness.RESULTS / "scaling.csv")


if __name__ == "__main__":
    main()
