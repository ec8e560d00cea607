"""Time and memory at the sizes that users bring, beside R. Linux only; needs about 6 GB of disk."""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks import harness, peers
from benchmarks.speed import PEERS, Measure, as_installed, launch, versus
from skcompound import discover

COMPARE = ("group", "b", "a")
COVARIATES = ["age", "sex", "batch", "smoking", "cells"]


def sheet_of(size, rng):
    columns = {
        "sample": [f"s{at}" for at in range(size)],
        "group": np.resize(["a", "b"], size),
        "age": rng.normal(55, 10, size).round(1),
        "sex": rng.choice(["F", "M"], size),
        "batch": rng.choice(list("pqrs"), size),
        "smoking": rng.choice(["no", "yes"], size),
        "cells": rng.random(size).round(3),
    }
    return pd.DataFrame(columns)


def normal_rows(rng, n_rows, sheet):
    """Each with a variance and a level of its own. One in twenty has an effect."""
    signs = rng.choice([-1, 0, 1], n_rows, p=[0.025, 0.95, 0.025])
    values = rng.normal(size=(n_rows, len(sheet)))
    values += np.outer(signs * 8 / np.sqrt(len(sheet)), sheet.group == "b")
    return values * np.sqrt(0.8 / rng.chisquare(8, (n_rows, 1))) + rng.normal(0, 2, (n_rows, 1))


def write_array(folder, missing, n_rows=850_000, block=50_000):
    """M-values to four decimals, as CSV and as Parquet."""
    rng = np.random.default_rng(0)
    sheet = sheet_of(200, rng)
    sheet.to_csv(folder / "sheet.csv", index=False)
    parts = []
    for start in range(0, n_rows, block):
        values = normal_rows(rng, block, sheet).round(4)
        values[rng.random(values.shape) < missing] = np.nan
        ids = [f"cg{row:08}" for row in range(start, start + block)]
        frame = pd.DataFrame(values, pd.Index(ids, name="id"), sheet["sample"]).reset_index()
        parts.append(pa.Table.from_pandas(frame, preserve_index=False))
    table = pa.concat_tables(parts).replace_schema_metadata()
    csv.write_csv(table, folder / "data.csv", csv.WriteOptions(quoting_style="none"))
    parquet.write_table(table, folder / "data.parquet")


def file_to_file(folder, names, task, options, runs, peer_runs):
    """The medians of R, and then of the command on each file, taken in turn."""
    ours = [sys.executable, "-m", "skcompound", "discover", "--samples", folder / "sheet.csv"]
    ours += ["--compare", *COMPARE, *options, "-o", folder / "out.csv"]
    theirs = [*PEERS, task, *(folder / name for name in ("data.csv", "sheet.csv", "out.csv"))]
    commands = [theirs, *([*ours, folder / name] for name in names)]
    figures = [[] for _ in commands]
    for run in range(runs):
        for command, own in list(zip(commands, figures, strict=True))[run >= peer_runs :]:
            own.append(launch(command)[1:])
    return [Measure(*np.median(each, axis=0)) for each in figures]


def methylation(folder, runs):
    options = [word for name in COVARIATES for word in ("--adjust", name)]
    files = {"CSV": "data.csv", "Parquet": "data.parquet"}
    for missing, words in ((0, ""), (0.02, ", 2% missing")):
        write_array(folder, missing)
        limma, *ours = file_to_file(
            folder, files.values(), "array", options, runs, 1 if missing else runs
        )
        for kind, each in zip(files, ours, strict=True):
            yield versus(f"850,000 x 200{words}, from {kind}", "fread, limma", each, limma)


def weighted_counts(folder, runs):
    rng = np.random.default_rng(0)
    sheet = sheet_of(100, rng)
    means = 2 ** (normal_rows(rng, 20_000, sheet) + 7) * rng.lognormal(0, 0.2, 100)
    counts = pd.DataFrame(rng.poisson(means), columns=sheet["sample"]).add_prefix("g", axis=0)
    counts.to_csv(folder / "data.csv", index_label="id")
    sheet.to_csv(folder / "sheet.csv", index=False)
    options = ["--counts", "--sample-weights"]
    limma, ours = file_to_file(folder, ["data.csv"], "weighted", options, runs, runs)
    yield versus(
        "20,000 x 100 counts, sample weights", "fread, voomWithQualityWeights", ours, limma
    )


def seconds_of(arguments, runs):
    def once():
        start = time.perf_counter()
        with harness.caught_warnings():
            discover(**arguments, n_jobs=-1)
        return time.perf_counter() - start

    once()
    return np.median([once() for _ in range(runs)])


def visits(n_subjects):
    """Four visits each, of which a few are missed, and a hidden batch."""
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"patient": np.arange(4.4 * n_subjects, dtype=int) // 4})
    sheet["group"] = np.resize(list("aabb"), len(sheet))
    sheet = sheet.sample(4 * n_subjects, random_state=0).reset_index(drop=True)
    values = normal_rows(rng, 20_000, sheet)
    values += rng.normal(0, 0.3, (20_000, sheet.patient.max() + 1))[:, sheet.patient]
    values += np.outer(rng.normal(0, 0.3, 20_000), rng.random(len(sheet)) < 0.5)
    return {"data": values, "samples": sheet, "compare": COMPARE}


def inside_the_process(folder, runs):
    problem, rng = visits(25), np.random.default_rng(0)
    ids = np.array([f"gene{row}" for row in range(20_000)], dtype=object)
    rows = [
        rng.choice(20_000, size, replace=False) for size in np.geomspace(10, 500, 10_000, dtype=int)
    ]
    for work, peer, how, options in (
        ("subjects", "duplicateCorrelation, lmFit", "subjects", {"subject": "patient"}),
        ("hidden factors", "sva, lmFit", "sva", {"hidden_factors": "auto"}),
    ):
        [(theirs, _)] = peers.limma(how, [problem | options])
        ours = seconds_of(problem | options, runs)
        yield versus(f"20,000 x 100, {work}", peer, Measure(ours), Measure(theirs))
    sheet = pd.DataFrame({"group": list("ab") * 5})
    small = {"data": normal_rows(rng, 20_000, sheet), "samples": sheet, "compare": COMPARE}
    theirs = np.median([each for each, _ in peers.limma("fry", [small] * runs, rows)])
    small["data"] = pd.DataFrame(small["data"], ids)
    sets = {f"set {at}": list(ids[each]) for at, each in enumerate(rows)}
    ours = seconds_of(small | {"sets": sets}, runs) - seconds_of(small, runs)
    yield versus("20,000 x 10, what 10,000 sets add", "fry", Measure(ours), Measure(theirs))


def many_subjects(runs):
    for size in (250, 500, 1000):
        problem = visits(size) | {"subject": "patient"}
        seconds = seconds_of(problem, runs)
        tracemalloc.start()
        seconds_of(problem, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield {
            "subjects": size,
            "seconds": f"{seconds:.3g}",
            "matrix, MB": round(problem["data"].nbytes / 1e6),
            "further MB": round(peak / 1e6),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    as_installed()
    with tempfile.TemporaryDirectory() as name:
        parts = methylation, weighted_counts, inside_the_process
        lines = [line for part in parts for line in part(Path(name), runs)]
    harness.publish(pd.DataFrame(lines), harness.RESULTS / "large.csv")
    harness.publish(pd.DataFrame(many_subjects(runs)), harness.RESULTS / "subjects.csv")


if __name__ == "__main__":
    main()
