"""Time and peak memory of the command on folders of samples and on 10x cells, on Linux."""

import argparse
import gzip
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.speed import launch

TRANSCRIPTS, GENES, GENES_A_CELL, DONORS = 60_000, 20_000, 200, 20
FILES, CELLS = (125, 250, 500), (75_000, 150_000, 300_000)


def write_salmon(folder, n_samples):
    """Three transcripts to a gene. Returns the data and the options that read it."""
    rng = np.random.default_rng(0)
    ids = [f"ENST{at:011d}.1" for at in range(TRANSCRIPTS)]
    lengths, means = rng.integers(300, 5000, TRANSCRIPTS), rng.lognormal(4, 1, TRANSCRIPTS)
    for sample in range(n_samples):
        reads = rng.poisson(means * rng.lognormal(0, 0.2, TRANSCRIPTS))
        abundances = 1e6 * (reads / lengths) / (reads / lengths).sum()
        rows = zip(ids, lengths.tolist(), abundances.tolist(), reads.tolist(), strict=True)
        lines = (
            f"{name}\t{n}\t{n - 150.5}\t{tpm:.6f}\t{count}.000\n" for name, n, tpm, count in rows
        )
        (folder / f"s{sample}").mkdir()
        header = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
        (folder / f"s{sample}" / "quant.sf").write_text(header + "".join(lines))
    genes = [f"ENSG{at // 3:011d}" for at in range(TRANSCRIPTS)]
    pd.DataFrame({"transcript": ids, "gene": genes}).to_csv(folder / "genes.csv", index=False)
    samples = np.arange(n_samples)
    sheet = pd.DataFrame({"sample": [f"s{at}" for at in samples], "group": samples % 2})
    sheet.to_csv(folder / "sheet.csv", index=False)
    return [folder, "--counts", "--tx2gene", folder / "genes.csv"]


def draw_cells(folder, n_cells):
    """Write the sheet. Returns the barcodes, and each cell's genes and counts."""
    rng, step = np.random.default_rng(0), GENES // GENES_A_CELL
    genes = rng.integers(step, size=(n_cells, GENES_A_CELL), dtype=np.int32)
    genes += np.arange(0, GENES, step, dtype=np.int32)
    barcodes, donors = [f"CELL{at:012d}-1" for at in range(n_cells)], np.arange(n_cells) % DONORS
    sheet = pd.DataFrame({"barcode": barcodes, "donor": donors, "group": donors % 2})
    sheet.to_csv(folder / "sheet.csv", index=False)
    return barcodes, genes, rng.integers(1, 5, genes.shape, dtype=np.int32)


def write_text(folder, n_cells):
    barcodes, genes, counts = draw_cells(folder, n_cells)
    (folder / "barcodes.tsv").write_text("\n".join(barcodes))
    features = (f"g{at}\tG{at}\tGene Expression\n" for at in range(GENES))
    (folder / "features.tsv").write_text("".join(features))
    with gzip.open(folder / "matrix.mtx.gz", "wt", compresslevel=1) as file:
        file.write("%%MatrixMarket matrix coordinate integer general\n")
        file.write(f"{GENES} {n_cells} {genes.size}\n")
        for cell in range(n_cells):
            pairs = zip(genes[cell].tolist(), counts[cell].tolist(), strict=True)
            file.write("".join([f"{gene + 1} {cell + 1} {count}\n" for gene, count in pairs]))
    return [folder, "--pseudobulk", "donor"]


def write_h5(folder, n_cells):
    barcodes, genes, counts = draw_cells(folder, n_cells)
    names = np.array([f"g{at}" for at in range(GENES)], "S")
    with h5py.File(folder / "cells.h5", "w") as file:
        matrix = file.create_group("matrix")
        matrix.update(data=counts.ravel(), indices=genes.ravel().astype(np.int64))
        matrix.update(indptr=np.arange(0, genes.size + 1, GENES_A_CELL), shape=(GENES, n_cells))
        matrix.update(barcodes=np.array(barcodes, "S"))
        kinds = np.full(GENES, b"Gene Expression")
        matrix.create_group("features").update(id=names, name=names, feature_type=kinds)
    return [folder / "cells.h5", "--pseudobulk", "donor"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=harness.RESULTS, help="folder for the table")
    output, records = parser.parse_args().output, []
    for name, write, unit, sizes in (
        ("salmon, summed to genes", write_salmon, "files", FILES),
        ("10x, matrix.mtx.gz", write_text, "cells", CELLS),
        ("10x, .h5", write_h5, "cells", CELLS),
    ):
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                command = [
                    sys.executable,
                    "-m",
                    "skcompound",
                    "discover",
                    *write(Path(folder), size),
                ]
                question = ["--samples", Path(folder, "sheet.csv"), "--compare", "group", "1", "0"]
                _, seconds, peak = launch([*command, *question])
            records.append([name, f"{size:,} {unit}", round(seconds, 1), round(peak)])
    columns = ["Input", "Size", "Seconds", "Peak memory (MB)"]
    harness.publish(pd.DataFrame(records, columns=columns), output / "readers.csv")


if __name__ == "__main__":
    main()
