"""Read the counts of single cells as 10x Genomics' Cell Ranger writes them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.anndata import annotated_matrix
from skcompound.io.dataset import Dataset
from skcompound.io.delimited import Layout, TextTable
from skcompound.io.formats import open_table
from skcompound.io.names import squash
from skcompound.io.options import Reading
from skcompound.io.text import MAX_CELLS, InputFile, check_limit, reading_as

TENX_SUFFIXES = (".h5", ".hdf5", ".mtx", ".mtx.gz")
_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?", re.IGNORECASE)
_LISTS = {"barcodes": "barcodes", "features": "features|genes"}
# Where the cells that passed its filter are, in a folder that Cell Ranger wrote.
_FILTERED = [
    f"{outs}{inside}{stem}_bc_{end}"
    for outs in ("", "outs/")
    for inside in ("", "count/", "per_sample_outs/*/count/", "per_sample_outs/*/")
    for stem in ("filtered_feature", "sample_filtered_feature", "filtered_gene")
    for end in ("matrix", "matrix.h5", "matrices", "matrices_mex", "matrices_h5.h5")
]
_GENES = "geneexpression"
_HEADER = re.compile(
    r"\s*%%?MatrixMarket\s+matrix\s+coordinate\s+(?:(?:unsigned-)?integer|real)\s+general.*\n"
    r"(?:\s*%.*\n)*\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*(?:\n|$)",
    re.I,
)


def tenx_files(path: Path) -> list[Path]:
    """The .h5 file, or the matrix, the barcodes and the features. None in another folder."""
    if not path.is_dir():
        return _with_lists(path) if _MATRIX.fullmatch(path.name) else [path]
    filtered = next(filter(None, (sorted(path.glob(place)) for place in _FILTERED)), [])
    found = filtered or _matrices(path, "") or _matrices(path, "*/")
    if len(found) > 1:
        raise ValueError(
            f"{path} has several matrices of cells: {listing(p.relative_to(path) for p in found)}. "
            "Name one, or first join them with `cellranger aggr` or in one .h5ad file."
        )
    return tenx_files(found[0]) if found else []


def read_tenx(files: Sequence[Path], sheet: pd.DataFrame | None, options: Reading) -> Dataset:
    """The counts of genes, still sparse, from what `tenx_files` found."""
    name = files[0].name
    if sheet is None:
        raise ValueError(
            f"{name} is taken for 10x Genomics' counts, which do not say whose cells they are. "
            "Give --samples a sheet with each cell's barcode, donor and group, and add "
            "--pseudobulk with the column of donors."
        )
    matrix, barcodes, features = _read_h5(files[0]) if len(files) == 1 else _read_text(*files)
    description = [f"{name} has {len(barcodes):,} cells and {len(features):,} features."]
    kinds = Counter(features.get("feature_type", ()))
    others = [kind for kind in kinds if squash(kind) != _GENES]
    if 0 < len(others) < len(kinds):
        # Antibodies and guides are counted on other scales, and would upset the normalisation.
        is_gene = ~features["feature_type"].isin(others).to_numpy()
        matrix, features = matrix[np.flatnonzero(is_gene)], features[is_gene]
        description.append(f"Left out, as not genes ({np.sum(~is_gene):,}): {listing(others)}.")
    genes = features.drop(columns="feature_type", errors="ignore").set_index("id")
    cells = pd.DataFrame(index=pd.Index(barcodes, dtype=object))
    return annotated_matrix(matrix.T, cells, genes, tuple(description), sheet, options)


def _matrices(folder: Path, depth: str) -> list[Path]:
    """Matrix Market files, or else Cell Ranger's .h5 files. kallisto writes .h5 files too."""
    paths = sorted(folder.glob(f"{depth}[!.]*"))
    text = [path for path in paths if _MATRIX.fullmatch(path.name)]
    return text or [path for path in paths if re.search(r"(bc_matri.*|matrix)\.h5$", path.name)]


def _with_lists(matrix: Path) -> list[Path]:
    """The matrix, and the lists beside it whose names begin as its own does."""
    prefix = re.sub(_MATRIX, r"\1", matrix.name)
    beside, files = sorted(matrix.parent.iterdir()), [matrix]
    for usual, words in _LISTS.items():
        pattern = rf"({re.escape(prefix)}[._-]?)?({words})\.(?:(tsv)|txt|csv)(\.gz)?"
        if not (found := [each for p in beside if (each := re.fullmatch(pattern, p.name, re.I))]):
            raise ValueError(
                f"{matrix.name} is a Matrix Market file, which has no names. Put its "
                f"{prefix}{usual}.tsv or {prefix}{usual}.tsv.gz beside it."
            )
        # A sheet of cells may well be called barcodes.csv.
        files.append(matrix.with_name(min(found, key=lambda each: (not each[1], not each[3]))[0]))
    return files


def _read_text(matrix: Path, barcodes: Path, features: Path) -> tuple[Any, list[str], pd.DataFrame]:
    lists = (open_table(path, [], bare=True).as_text() for path in (barcodes, features))
    cells, genes = (each[(each != "").any(axis=1)] for each in lists)
    columns = [column for _, column in genes.iloc[:, :3].items()]
    # Known by what it holds, since other programs put a chromosome or a biotype third.
    kinds = [each for each in columns[::-1] if _GENES in map(squash, set(each))][:1]
    names = [each for each in columns if not any(each is kind for kind in kinds)]
    named = [*zip(("id", "symbol"), names, strict=False), *(("feature_type", k) for k in kinds)]
    shape = len(genes), len(cells)
    mismatch = (
        f"but {features.name} has {len(genes):,} lines and {barcodes.name} has {len(cells):,}. "
        "Check that the three files belong together, and that the two lists have no header."
    )
    values = _read_matrix_market(matrix, [shape, shape[::-1]], mismatch)
    values = values if values.shape == shape else values.T
    return values, cells.iloc[:, 0].tolist(), pd.DataFrame(dict(named))


def _read_h5(path: Path) -> tuple[Any, list[str], pd.DataFrame]:
    from scipy import sparse

    try:
        import h5py
    except ImportError:
        raise ValueError(".h5 files need h5py. Install it with `pip install h5py`.") from None

    errors = OSError, KeyError, TypeError, ValueError
    with reading_as("HDF5 file", path.name, errors), h5py.File(path, "r") as file:
        # Before version 3, Cell Ranger wrote a group for each genome.
        groups = [g for g in file.values() if isinstance(g, h5py.Group) and "barcodes" in g]
        if len(groups) == 1:
            (group,) = groups
            places = {"id": "genes", "symbol": "gene_names"}
            if "features" in group:
                parts = {"id": "id", "symbol": "name", "feature_type": "feature_type"}
                places = {key: f"features/{part}" for key, part in parts.items()}
            texts = {key: group[at].asstr("utf-8")[()] for key, at in places.items()}
            features, barcodes = pd.DataFrame(texts), group["barcodes"].asstr("utf-8")[()]
            # Cell Ranger's positions take 64 bits, mostly twice what they need.
            kind = np.int32 if group["data"].size < 2**31 else np.int64
            positions = [group[part].astype(kind)[()] for part in ("indices", "indptr")]
            matrix = sparse.csc_array((group["data"][()], *positions), tuple(group["shape"]))
            matrix.check_format(full_check=True)
            if matrix.shape != (len(features), len(barcodes)) or matrix.nnz != group["data"].size:
                raise ValueError("the sizes of its parts disagree")
            return matrix, barcodes.tolist(), features
        held = listing(file)
    if groups:
        raise ValueError(
            f"{path.name} has a matrix for each of the genomes {held}. Name one genome's folder in "
            "Cell Ranger's filtered_gene_bc_matrices, or save one as .h5ad after reading it with "
            "scanpy.read_10x_h5(..., genome=...)."
        )
    raise ValueError(
        f"{path.name} is not one matrix from 10x Genomics: it holds {held}. If it is AnnData's, "
        "end its name in .h5ad. For kallisto's, name the folder of all the samples."
    )


def _read_matrix_market(path: Path, shapes: list[tuple[int, int]], mismatch: str) -> Any:
    """The matrix, stored by column. Unless it has one of `shapes`, `mismatch` ends the error.

    Its entries are read as any other table is. SciPy's reader takes 1e+05 and 1,5 for 1.
    """
    from scipy import sparse

    file = InputFile(path)
    start = "".join(islice(file.lines(), 1000))
    if not (header := _HEADER.match(start)):
        raise ValueError(
            f"{path.name} does not begin as a Matrix Market file of counts does, with "
            "'%%MatrixMarket matrix coordinate integer general' and then its sizes. Fetch it again."
        )
    n_rows, n_columns, n_entries = map(int, header.groups())
    if (n_rows, n_columns) not in shapes:
        raise ValueError(f"{path.name} has {n_rows:,} rows and {n_columns:,} columns, {mismatch}")
    room = min(n_entries, file.n_lines)
    check_limit(path.name, room, MAX_CELLS, "values")
    separator = "\t" if "\t" in start[header.end() :] else " "
    layout = Layout(separator, ["row", "column", "value"], header[0].count("\n"), [], 0)
    places, done = np.empty((2, room), dtype=np.int32), 0
    values: np.ndarray = np.empty(room, dtype=np.int32)
    for part, _ in TextTable(file, layout).parts([0, 1, 2], [], "."):
        whole = (part == np.rint(part)) & (np.abs(part) < 2**31)
        inside = (part[:, :2] >= 1) & (part[:, :2] <= (n_rows, n_columns)) & whole[:, :2]
        if not (inside.all() and np.isfinite(part[:, 2]).all()):
            raise ValueError(
                f"{path.name} has a line that lacks a number, or lies outside its {n_rows:,} rows "
                f"and {n_columns:,} columns, which are counted from 1. Fetch it again."
            )
        if (done := done + len(part)) <= room:
            values = values if whole[:, 2].all() else values.astype(float, copy=False)
            places[:, done - len(part) : done] = part[:, :2].T - 1
            values[done - len(part) : done] = part[:, 2]
    if done != n_entries:
        raise ValueError(
            f"{path.name} has {done:,} values, but its header announces {n_entries:,}, so it is "
            "incomplete or was edited. Fetch it again."
        )
    return sparse.csc_array((values, tuple(places)), shape=(n_rows, n_columns))
