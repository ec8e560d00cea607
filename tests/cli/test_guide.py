"""Every command in the guide and the README runs, on files of the kind that it names."""

import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/guide/*.md"))]
START = "skcompound discover matrix.csv --samples samples.csv"
REAL = {
    "leukemia.csv.gz": "leukemia.csv.gz",
    "patients.csv": "comparisons/bcr_abl.csv",
    "symbols.csv": "leukemia_symbols.csv",
    "reactome.gmt.gz": "sets/reactome_symbols.gmt.gz",
}


def commands_in(text):
    for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        yield from re.findall(r"^skcompound .*", block.replace("\\\n", ""), re.MULTILINE)
    for table in re.findall(r"\| Add \|\n((?:\|.*\n)+)", text):
        for options in re.findall(r"\| `([^`]*)` \|$", table, re.MULTILINE):
            asks = re.search("--(compare|test|contrast) ", options)
            options = options.replace("\\|", "|") + " --compare genotype KO WT" * (not asks)
            yield (
                f"{START.replace('matrix', 'counts') if '--counts' in options else START} {options}"
            )
    for rule in re.findall(r"^rule .*?^```", text, re.MULTILINE | re.DOTALL):
        files = SimpleNamespace(**dict(re.findall(r'(\w+)="(.*?)"', rule)))
        shell = "".join(re.findall(r'"(.*)"', rule.split("shell:")[1]))
        yield shell.format(input=files, output=files)


COMMANDS = [each for page in PAGES for each in commands_in(page.read_text("utf-8"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng, patient = (
        tmp_path_factory.mktemp("guide"),
        np.random.default_rng(0),
        np.arange(24) // 2,
    )
    sheet = pd.DataFrame(
        {
            "sample": [f"s{at}" for at in range(24)],
            "patient": [f"p{at}" for at in patient],
            "visit": ["before", "after"] * 12,
            "genotype": np.where(patient < 6, "WT", "KO"),
            "diet": np.where(patient % 2, "fat", "lean"),
            "tissue": np.array(["brain", "heart", "liver"])[patient % 3],
            "sex": np.where(patient % 4 < 2, "F", "M"),
            "age": rng.uniform(30, 70, 12).round(1)[patient],
            "batch": rng.permutation(24) % 3 + 1,
            "size": rng.uniform(0.99, 1.01, 24),
        }
    )
    ids = pd.Index([f"g{at}" for at in range(300)], name="id")
    logs = pd.DataFrame(
        rng.normal(0, 0.3, (300, 24)) + rng.normal(8, 1, (300, 1)), ids, sheet["sample"]
    )
    logs.iloc[:10, 12:] += 2 * np.resize([1, -1], (10, 1))
    notes = {"Peptides": rng.integers(1, 30, 300), "spike_in": np.arange(300) >= 200}
    counts = (2**logs).round().astype(int)
    sheet.to_csv(folder / "everything.csv", index=False)
    logs.assign(**notes).to_csv(folder / "matrix.csv")
    counts.to_csv(folder / "counts.csv")
    proteins = (2**logs).add_prefix("LFQ intensity ").assign(Peptides=notes["Peptides"])
    proteins.to_csv(folder / "proteinGroups.txt", sep="\t", index_label="Protein IDs")
    for name, reads in counts.items():
        (folder / "salmon" / name).mkdir(parents=True)
        columns = {"Length": 900, "EffectiveLength": 700, "TPM": 1e6 * reads / reads.sum()}
        quant = pd.DataFrame(columns | {"NumReads": reads}).add_prefix("t", axis=0)
        quant.to_csv(folder / "salmon" / name / "quant.sf", sep="\t", index_label="Name")
    pd.Series(ids, "t" + ids).to_csv(folder / "tx2gene.csv", header=False)
    estimates = {"estimate": rng.normal(size=300), "std_error": rng.chisquare(4, 300) ** 0.5 / 2}
    pd.DataFrame(estimates, ids).assign(df=4).to_csv(folder / "estimates.csv")
    (folder / "pathways.gmt").write_text("\t".join(["set", "about", *ids[:20]]))
    designs = (ROOT / "docs/guide/designs.md").read_text()
    (folder / "comparisons.csv").write_text(re.search(r"(name,contrast\n.*?)```", designs, re.S)[1])
    return folder


def write_cells(path):
    anndata, rng = pytest.importorskip("anndata"), np.random.default_rng(0)
    donor = np.arange(360) % 6
    obs = {
        "donor": [f"d{at}" for at in donor],
        "condition": np.where(donor < 3, "control", "treated"),
        "cell_type": np.repeat(["B", "T"], 180),
    }
    obs = pd.DataFrame(obs, pd.Index([f"c{at}" for at in range(360)], dtype=object), dtype=object)
    genes = pd.DataFrame(index=pd.Index([f"g{at}" for at in range(100)], dtype=object))
    anndata.AnnData(rng.poisson(2, (360, 100)).astype(np.float32), obs, genes).write_h5ad(path)


@pytest.mark.parametrize("line", [each for each in COMMANDS if "leukemia" not in each])
def test_a_command_runs(line, command, folder, monkeypatch):
    monkeypatch.chdir(folder)
    # A run would use these columns unasked, so the sheet has them only where a study does.
    lacking = [name for name in ("patient", "batch") if name not in line]
    pd.read_csv("everything.csv").drop(columns=lacking).to_csv("samples.csv", index=False)
    if "demo/" in line:
        command("demo", "-o", "demo")
    for at, name in enumerate(["first.csv", "second.csv"] * ("--pool" in line)):
        pd.read_csv("samples.csv")[at::2].to_csv("half.csv", index=False)
        command(
            *START.replace("samples.csv", "half.csv").split()[1:], "--test", "genotype", "-o", name
        )
    if "cells.h5ad" in line:
        write_cells(folder / "cells.h5ad")
    code, printed, errors = command(*shlex.split(line, comments=True)[1:])
    assert code == 0, errors
    assert bool(printed) != ("--quiet" in line)
    assert "Unproven" not in printed


def test_the_first_analysis_prints_what_is_shown(command, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, source in REAL.items():
        (tmp_path / name).write_bytes((shared / "data" / source).read_bytes())
    [line] = (each for each in COMMANDS if "leukemia" in each)
    code, printed, errors = command(*shlex.split(line)[1:])
    assert (code, errors) == (0, "")
    page = (ROOT / "docs/guide/first-analysis.md").read_text("utf-8")
    shown = re.search(r"```text\n(Estimate.*?)\.\.\.\n```", page, re.DOTALL)[1]
    assert " ".join(printed.split()).startswith(" ".join(shown.split()))
