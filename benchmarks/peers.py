"""Put the question of a call of `discover` to limma, in R."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import harness
from skcompound.design.design import build_design
from skcompound.design.options import Model, Question
from skcompound.design.questions import ask
from skcompound.exceptions import listening
from skcompound.numerics.projection import null_design


def _write(folder, arguments, sets):
    question = Question(compare=arguments.get("compare"), test=arguments.get("test"))
    sheet = arguments["samples"]
    with listening():
        design = build_design(
            sheet, list(sheet.index), Model(design=arguments.get("design"), implied=question)
        )
        contrast = np.atleast_2d(ask(design, question)[0].contrast)
    # The same model, with the tested coefficients first.
    columns = np.c_[design.matrix @ np.linalg.pinv(contrast), null_design(design.matrix, contrast)]
    np.savetxt(folder / "design.csv", columns, delimiter=",")
    (folder / "n_tested.csv").write_text(f"{len(contrast)}\n")
    np.asarray(arguments["data"], dtype=float).tofile(folder / "values")
    if arguments.get("counts"):
        (folder / "counts").touch()
    if "subject" in arguments:
        sheet[arguments["subject"]].to_csv(folder / "blocks.csv", index=False, header=False)
    (folder / "sets").write_text("".join(" ".join(map(str, rows + 1)) + "\n" for rows in sets))


def limma(how, problems, sets=()):
    """For each problem, limma's seconds and which rows, or sets of rows, it finds at 0.1.

    `how` is "subjects" (duplicateCorrelation), "sva", "weights", "camera" or "fry".
    """
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(at)) for at in range(len(problems))]
        for folder, arguments in zip(folders, problems, strict=True):
            folder.mkdir()
            _write(folder, arguments, sets)
        script = harness.ROOT / "benchmarks" / "peers.R"
        output = subprocess.check_output(
            ["Rscript", script, "problem", how, *folders], text=True, stderr=subprocess.DEVNULL
        )
    lines = [line.split() for line in output.splitlines()]
    return [
        (
            float(seconds),
            np.isin(np.arange(len(sets) or len(each["data"])) + 1, list(map(int, found))),
        )
        for each, (seconds, *found) in zip(problems, lines, strict=True)
    ]
