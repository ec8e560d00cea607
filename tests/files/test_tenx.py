"""10x Genomics' folders and .h5 files."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skcompound import discover
from tests.inputs.reading import read_matrix, read_study, with_peak

COUNTS = np.random.default_rng(0).poisson(1.5, (30, 120))
GENES = [f"ENSG{at}" for at in range(30)]
CELLS = pd.DataFrame({"cell": [f"AC{at}G-1" for at in range(120)], "donor": list("abcdef") * 20})
CELLS["group"] = np.where(CELLS["donor"] < "d", "ctrl", "drug")
KINDS = ["Gene Expression"] * 28 + ["Antibody Capture"] * 2
MULTI = "outs/per_sample_outs/NAME/count/sample_filtered_feature_bc_matrix/{}"


def matrix_text(counts=COUNTS):
    entries = [f"{row + 1} {cell + 1} {counts[row, cell]}\n" for row, cell in np.argwhere(counts)]
    sizes = f"{len(counts)} {counts.shape[1]} {len(entries)}\n"
    return "%%MatrixMarket matrix coordinate integer general\n%note\n" + sizes + "".join(entries)


def write_text(folder, pattern="{}", features="features", text=None):
    kinds = [f"\t{kind}" if features == "features" else "" for kind in KINDS]
    texts = {
        "matrix.mtx": text or matrix_text(),
        "barcodes.tsv": "".join(f"{cell}\n" for cell in CELLS["cell"]),
        f"{features}.tsv": "".join(f"{g}\tS{g}{k}\n" for g, k in zip(GENES, kinds, strict=True)),
    }
    for name, content in texts.items():
        path = folder / pattern.format(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((gzip.compress if pattern.endswith("gz") else bytes)(content.encode()))
    return folder


def with_raw(folder, pattern):
    write_text(folder, pattern.replace("filtered", "raw"), text=matrix_text(COUNTS + 1))
    return write_text(folder, pattern)


def write_h5(path, version=3):
    h5py = pytest.importorskip("h5py")
    matrix = sparse.csc_array(COUNTS)
    with h5py.File(path, "w") as file:
        group = file.create_group("matrix" if version == 3 else "GRCh38")
        group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
        group.update(shape=COUNTS.shape, barcodes=CELLS["cell"].to_numpy("S"))
        names = ("features/id", "features/name") if version == 3 else ("genes", "gene_names")
        group.update(zip(names, np.array([GENES, [f"S{g}" for g in GENES]], "S"), strict=True))
        if version == 3:
            group["features/feature_type"] = np.array(KINDS, "S")
    return path


def read(path, sheet=CELLS, **options):
    return read_matrix(path, sheet, **options)


@pytest.mark.parametrize(
    ("make", "n_genes"),
    [
        (write_text, 28),
        (lambda folder: write_text(folder, features="genes"), 30),
        (lambda folder: write_text(folder, "outs/filtered_feature_bc_matrix/{}.gz"), 28),
        (lambda folder: write_text(folder, "GSM1_{}.gz") / "GSM1_matrix.mtx.gz", 28),
        (lambda folder: write_text(folder, text=matrix_text(COUNTS.T)), 28),
        (lambda folder: write_text(folder, text=matrix_text().replace("int", "unsigned-int")), 28),
        (lambda folder: with_raw(folder, "outs/filtered_gene_bc_matrices/GRCh38/{}"), 28),
        (lambda folder: with_raw(folder, MULTI.replace("NAME", "run1")), 28),
        (lambda folder: write_h5(folder / "cells.h5"), 28),
        (lambda folder: write_h5(folder / "filtered_gene_bc_matrices_h5.h5", 2).parent, 30),
    ],
)
def test_equals_summing_by_hand(tmp_path, make, n_genes):
    sheet = CELLS.sample(frac=0.9, random_state=0)
    table = discover(make(tmp_path), sheet, pseudobulk="donor", test="group").table
    cells = pd.DataFrame(COUNTS[:n_genes].T, columns=GENES[:n_genes])
    donors = sheet[["donor", "group"]].drop_duplicates()
    expected = discover(cells.groupby(sheet["donor"]).sum().T, donors, counts=True, test="group")
    assert_allclose(table["estimate"], expected.table["estimate"])
    assert list(table["id"]) == GENES[:n_genes]
    assert list(table["symbol"]) == [f"S{gene}" for gene in table["id"]]


@pytest.mark.parametrize(
    ("spelled", "value"), [("1e+05", 1e5), ("2.5", 2.5), ("1.5E1", 15), ("4000000000", 4e9)]
)
@pytest.mark.parametrize("spaces", [(" ", "\n"), ("\t", "\r\n"), ("  ", " \n\n")])
def test_numbers_and_spaces(tmp_path, spelled, value, spaces):
    counts = COUNTS.astype(object)
    counts[20, 7] = spelled
    text = matrix_text(counts).replace(" ", spaces[0]).replace("\n", spaces[1]).rstrip()
    counts[20, 7] = value
    assert_array_equal(read(write_text(tmp_path, text=text)), counts[:28])


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("", "announces"),
        ("1 1 1\n1 2 1\n", "announces"),
        ("1 1 2,5\n", "'2,5' in column 'value'"),
        ("1 1 2 5\n", "'1', '1', '2' and 1 more. has 4 fields"),
        ("1 1\n", "'1', '1'. has 2 fields"),
        ("1  1\n", "lacks a number"),
        ("31 1 1\n", "outside its 30 rows"),
        ("0 1 1\n", "counted from 1"),
    ],
)
def test_a_damaged_matrix(tmp_path, last, cause):
    lines = matrix_text().splitlines(keepends=True)
    for at in (9, len(lines) - 1):
        with pytest.raises(ValueError, match=cause):
            read(write_text(tmp_path, text="".join([*lines[:at], last, *lines[at + 1 :]])))


def test_a_line_of_spaces_is_no_barcode(tmp_path):
    path = write_text(tmp_path) / "barcodes.tsv"
    path.write_text(path.read_text().replace("\n", "\n  \n", 1))
    assert_array_equal(read(tmp_path), COUNTS[:28])


def test_refusals(tmp_path):
    write_text(tmp_path, "a/{}")
    for options, cause in [({"sheet": None}, "whose cells"), ({"layer": "X"}, "one matrix")]:
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, **options)
    with pytest.raises(ValueError, match=r"several matrices.*cellranger aggr"):
        read(write_text(tmp_path, "b/{}"))
    (tmp_path / "b/barcodes.tsv").write_text("x\ny\n")
    with pytest.raises(ValueError, match=r"120 columns, but .*barcodes.tsv has 2\."):
        read(tmp_path / "b")
    (tmp_path / "b/barcodes.tsv").unlink()
    with pytest.raises(ValueError, match=r"Put its barcodes\.tsv"):
        read(tmp_path / "b")
    with pytest.raises(ValueError, match="is a Matrix Market file"):
        read((tmp_path / "b/matrix.mtx").rename(tmp_path / "m.txt"))


def test_several_samples_or_genomes_are_named(tmp_path):
    for name in ("one", "two"):
        write_text(tmp_path, MULTI.replace("NAME", name))
    with pytest.raises(ValueError, match=r"several matrices.*/one/.*/two/"):
        read(tmp_path)
    with pytest.importorskip("h5py").File(write_h5(tmp_path / "cells.h5", 2), "a") as file:
        file.copy("GRCh38", "mm10")
    with pytest.raises(ValueError, match=r"genomes 'GRCh38', 'mm10'. Name one genome's folder"):
        read(tmp_path / "cells.h5")


def test_doubtful_cells_are_refused(tmp_path):
    sheet = CELLS.assign(donor=["A", *CELLS["donor"][1:]])
    with pytest.raises(ValueError, match=r"'A', 'a'.*Spell them alike"):
        read(write_text(tmp_path), sheet, pseudobulk="donor")
    scaled = np.vstack([1e4 * COUNTS[:28] / COUNTS[:28].sum(axis=0), COUNTS[28:]])
    with pytest.raises(ValueError, match="each cell was scaled to 10,000"):
        read(write_text(tmp_path, text=matrix_text(scaled)), pseudobulk="donor")


def test_other_h5_files(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = write_h5(tmp_path / "cells.h5")
    with h5py.File(path, "a") as file:
        file["matrix/indices"][5] = 30
    with pytest.raises(ValueError, match="damaged"):
        read(path)
    with h5py.File(path, "w") as file:
        file["est_counts"] = [1.0]
    with pytest.raises(ValueError, match=r"not one matrix from 10x.*'est_counts'"):
        read(path)


@pytest.mark.parametrize("source", ["", "matrix.mtx"])
def test_no_output_replaces_the_lists(tmp_path, source):
    (write_text(tmp_path) / "result.tsv").touch()
    options = {"pseudobulk": "donor", "test": "group"}
    discover(tmp_path / source, CELLS, **options, output=tmp_path / "result.tsv")
    for name in ("barcodes.tsv", "features.tsv", "matrix.mtx"):
        with pytest.raises(ValueError, match="would overwrite"):
            discover(tmp_path / source, CELLS, **options, report=tmp_path / name)


def test_a_large_matrix_stays_sparse_and_its_last_number_may_be_spelled_otherwise(tmp_path):
    rows, cells = np.divmod(np.arange(0, 6000 * 6000, 43), 6000)
    counts = np.random.default_rng(0).integers(1, 9, len(rows))
    entries = pd.DataFrame({"row": rows + 1, "cell": cells + 1, "count": counts})
    text = entries.to_csv(sep=" ", header=False, index=False).rstrip()[:-1] + "1.5E1"
    counts[-1] = 15
    head = f"%%MatrixMarket matrix coordinate integer general\n6000 6000 {len(rows)}\n"
    (tmp_path / "matrix.mtx").write_text(head + text)
    sheet = pd.DataFrame({"cell": [f"c{at}" for at in range(6000)], "donor": list("abcdef") * 1000})
    (tmp_path / "barcodes.tsv").write_text("\n".join(sheet["cell"]))
    (tmp_path / "genes.tsv").write_text("\n".join(f"g{at}\tG{at}" for at in range(6000)))
    study, peak = with_peak(read_study, tmp_path, sheet, pseudobulk="donor")
    assert_array_equal(study.samples["library_size"], np.bincount(cells % 6, counts))
    assert peak < 6000 * 6000 * 3
