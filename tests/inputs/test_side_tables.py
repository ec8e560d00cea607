"""Annotation, sets and tables of transcripts, in the ways that people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skcompound import discover
from tests.inputs.reading import any_result, read_study
from tests.simulation import replicates

ROWS = np.arange(60)
ENSEMBL = [f"ENSG{row:011}" for row in ROWS]
SYMBOLS = [f"ABC{row}" for row in ROWS]
# Small enough for row numbers to match most of them.
ENTREZ = list(map(str, ROWS + ROWS // 3 + 1))
VALUES = replicates(n_rows=60, n_real=12)
SETS = {f"path_{at}": SYMBOLS[12 * at : 12 * at + 12] for at in range(5)}
LONG = pd.DataFrame([(name, each) for name in SETS for each in SETS[name]], columns=["set", "gene"])
TRANSCRIPTS = [f"NM_{row + 1000}" for row in ROWS]
GENES = [f"SYM{row // 3:02}" for row in ROWS]
SAMPLES = ["a", "b", "c"]
READS = np.random.default_rng(0).poisson(200, (60, 3))
SUMS = pd.DataFrame(READS.reshape(20, 3, 3).sum(axis=1), GENES[::3], SAMPLES)


def run(ids, **options):
    return discover(pd.DataFrame(VALUES, ids), method="t-calibrated", **options)


def saved(folder, text, name="side.txt"):
    (folder / name).write_bytes(gzip.compress(text.encode()) if ".gz" in name else text.encode())
    return folder / name


def quantified(folder, ids=TRANSCRIPTS, lengths=1000.0):
    lengths = np.broadcast_to(lengths, READS.shape)
    for name, reads, length in zip(SAMPLES, READS.T, lengths.T, strict=True):
        rates = np.divide(reads, length, out=np.zeros(60), where=length > 0)
        columns = {"Name": ids, "EffectiveLength": length, "TPM": rates, "NumReads": reads}
        pd.DataFrame(columns).to_csv(folder / f"{name}.sf", sep="\t", index=False)
    return folder


def assert_summed(folder, source, sums=SUMS, **options):
    study = read_study(folder, SAMPLES, tx2gene=source, **options)
    assert list(study.values.index) == list(sums.index)
    assert_allclose(study.values, sums)
    return " ".join(any_result(study).description)


def assert_sets(result):
    columns = ["set", "size", "p_value"]
    found = result.sets.sort_values("set", ignore_index=True)
    assert_frame_equal(found[columns], run(SYMBOLS, sets=SETS).sets[columns])


def rearranged(table, seed, folder, *, header=True):
    """A file of the table's lines and columns in any order, with columns that mean nothing."""
    rng = np.random.default_rng(seed)
    unrelated = {
        "length": rng.integers(1, 200, 60),
        "rank": rng.permutation(60) + 1,
        "No.": ROWS + 1,
        "score": rng.normal(size=60),
        "chrom": rng.choice([f"chr{n}" for n in range(1, 23)], 60),
        "strand": rng.choice(["+", "-"], 60),
        "biotype": rng.choice(["protein_coding", "lncRNA"], 60),
        "family": rng.choice([f"fam{n}" for n in range(20)], 60),
        "note": [f"note{row}" for row in ROWS],
    }
    extra = {name: unrelated[name] for name in rng.choice(list(unrelated), seed % 3)}
    table = table.sample(frac=1, random_state=rng, ignore_index=True).assign(**extra)
    table = table.sample(frac=1, axis=1, random_state=rng).set_axis(ROWS + rng.integers(2))
    # No row numbers; those of pandas and of R's write.csv; and those of R's write.table.
    style = [{"index": False}, {}, {"sep": "\t", "index_label": False}][rng.integers(3)]
    return saved(folder, table.to_csv(header=header, **style))


def count_right(check, seeds=range(30)):
    """How many pass the check. The others must stop, and ask which column is meant."""
    stops = []
    for seed in seeds:
        try:
            check(seed)
        except ValueError as error:
            stops.append(str(error))
    causes = ("either could hold", "the genes could be in", "which column names the sets")
    assert all(any(cause in each for cause in causes) for each in stops), stops
    return len(seeds) - len(stops)


@pytest.mark.parametrize(("ids", "fewest"), [(ENSEMBL, 30), (ENTREZ, 20)])
def test_other_columns_do_not_change_an_annotation(tmp_path, ids, fewest):
    def check(seed):
        file = rearranged(pd.DataFrame({"key": ids, "symbol": SYMBOLS}), seed, tmp_path)
        table = run(ids, annotation=file).table
        assert table.symbol.tolist() == SYMBOLS
        assert not {"", "key"}.intersection(table)

    assert count_right(check) >= fewest


@pytest.mark.parametrize(("header", "fewest"), [(True, 30), (False, 15)])
def test_other_columns_do_not_change_sets(tmp_path, header, fewest):
    def check(seed):
        assert_sets(run(SYMBOLS, sets=rearranged(LONG, seed, tmp_path, header=header)))

    assert count_right(check) >= fewest


@pytest.mark.parametrize(("title", "fewest"), [("GENEID", 30), ("parent", 15), (None, 15)])
def test_other_columns_do_not_change_the_genes(tmp_path, title, fewest):
    table = pd.DataFrame({"name": TRANSCRIPTS, title: GENES})

    def check(seed):
        assert_summed(tmp_path, rearranged(table, seed, tmp_path, header=bool(title)))

    quantified(tmp_path)
    assert count_right(check) >= fewest


@pytest.mark.parametrize("title", ["", "X", "rowid", "No."])
@pytest.mark.parametrize("numbers", [ROWS + 1, ROWS % 50, [f"{row}.0" for row in ROWS]])
def test_row_numbers_are_not_taken_for_ids(title, numbers):
    table = pd.DataFrame({title: numbers, "ENTREZID": ENTREZ, "symbol": SYMBOLS})
    assert run(ENTREZ, annotation=table).table.symbol.tolist() == SYMBOLS
    with pytest.raises(ValueError, match="Row numbers do not count"):
        run(ENTREZ, annotation=table.drop(columns="ENTREZID"))


@pytest.mark.parametrize("ids", [ENTREZ, list(map(str, ROWS + 1))])
def test_row_names_that_are_the_ids_serve(tmp_path, ids):
    file = saved(tmp_path, pd.DataFrame({"symbol": SYMBOLS}, ids)[::-1].to_csv())
    assert run(ids, annotation=file).table.symbol.tolist() == SYMBOLS


def test_two_columns_of_ids_must_agree():
    table = pd.DataFrame({"bait": ENSEMBL, "prey": ENSEMBL[::-1], "symbol": SYMBOLS})
    with pytest.raises(ValueError, match=r"different lines in column 1 .* and column 2"):
        run(ENSEMBL, annotation=table)
    named = run(pd.Index(ENSEMBL, name="prey"), annotation=table)
    assert named.table.symbol.tolist() == SYMBOLS[::-1]
    alike = run(ENSEMBL, annotation=table.assign(prey=ENSEMBL), label="bait")
    assert alike.table.symbol.tolist() == SYMBOLS


@pytest.mark.parametrize("output", ["o.csv", "o.parquet", "o.xlsx"])
def test_every_line_of_an_id_is_used(tmp_path, output):
    last = pd.DataFrame({"id": ENSEMBL, "symbol": SYMBOLS, "entrez": ROWS, "gc": ROWS / 64})
    first = last[:3].assign(symbol=[None, "NA", "OTHER"], entrez=[0, 1, 99], gc=[np.nan, 1, 1])
    options = {"sets": SETS, "sets_id": "symbol", "output": tmp_path / output}
    result = run(ENSEMBL, annotation=pd.concat([first, last]), **options)
    assert result.table.symbol[:4].tolist() == ["ABC0", "ABC1", "OTHER; ABC2", "ABC3"]
    assert result.table.entrez[:4].tolist() == [0, 1, "99; 2", 3]
    assert_sets(result)


def test_a_covariate_needs_one_number_for_each_id():
    table = pd.DataFrame({"length": [*(ROWS + 100), 7], "id": [*ENSEMBL, ENSEMBL[0]]})
    with pytest.raises(ValueError, match="100; 7"):
        run(ENSEMBL, annotation=table, trend_by="length")
    found = run(ENSEMBL, annotation=table[:60], trend_by="length").table
    assert found.length.tolist() == list(ROWS + 100)


def gtf_text():
    lines = ["#!genome-build test"]
    for transcript, gene in zip(TRANSCRIPTS, GENES, strict=True):
        own = f'ref_gene_id "x"; gene_id "{gene}"; gene_name "{gene.lower()}";'
        lines.append(f"2\tsource\tgene\t1\t900\t.\t+\t.\t{own}")
        lines += [f'2\tsource\texon\t1\t90\t.\t+\t.\t{own} transcript_id "{transcript}.4";'] * 2
    return "\n".join(lines)


@pytest.mark.parametrize("name", ["genes.gtf", "genes.gtf.gz", "genes.txt"])
def test_a_gtf_file(tmp_path, name):
    file = saved(tmp_path, gtf_text(), name)
    assert_summed(quantified(tmp_path), file)
    assert run(TRANSCRIPTS, annotation=file).table.gene_id.tolist() == GENES
    table = run([*GENES[::3], *SYMBOLS[20:]], annotation=file).table
    assert table[["gene_name", "chromosome"]].iloc[1].tolist() == ["sym01", "2"]


def test_a_gff3_file_is_named(tmp_path):
    file = saved(tmp_path, "##gff-version 3\n1\ts\tgene\t1\t9\t.\t+\t.\tID=a;Name=b\n")
    with pytest.raises(ValueError, match="is a GFF3 file"):
        run(ENSEMBL, annotation=file)


def gmt_text(description=("na",), spelled=str):
    return "\n".join("\t".join([n, *description, *map(spelled, own)]) for n, own in SETS.items())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (gmt_text([""], "{},1.0".format), ""),
        (gmt_text([], "{},-0.25".format), "no descriptions"),
        (gmt_text([]), "no descriptions"),
        (gmt_text(spelled=str.title), "letter case"),
        (LONG.to_csv(index=False), ""),
        (LONG.to_csv(index=False, header=False, sep="\t"), ""),
        (LONG.assign(gene=LONG.gene.str.lower()).to_csv(index=False), "letter case"),
        (LONG.assign(w=-1).to_csv(index=False, header=["source", "target", "weight"]), "weights"),
        (LONG.assign(gs_id="M" + LONG.set, **dict.fromkeys("abcdefghij", 1)).to_csv(sep="\t"), ""),
    ],
    ids=range(9),
)
def test_forms_of_sets(tmp_path, text, said):
    result = run(SYMBOLS, sets=saved(tmp_path, text))
    assert_sets(result)
    assert "60 of the sets' 60 members" in (description := " ".join(result.description))
    assert said in description


def test_sets_in_a_frame_or_a_workbook(tmp_path):
    LONG.to_excel(tmp_path / "sets.xlsx")
    for source in (LONG, LONG.set_index("set"), tmp_path / "sets.xlsx"):
        assert_sets(run(SYMBOLS, sets=source))


@pytest.mark.parametrize("form", ["{ensembl}|{symbol}", "{symbol}|7", "sp|{symbol}|{ensembl}"])
def test_any_part_of_an_id_matches_a_member(form):
    ids = [form.format(ensembl=e, symbol=s) for e, s in zip(ENSEMBL, SYMBOLS, strict=True)]
    assert_sets(run(ids, sets=SETS))


def test_whole_numbers_match_however_they_are_saved(tmp_path):
    cells = ["1e+05", *(f"{100000 + row}.0" for row in ROWS[1:])]
    file = saved(tmp_path, pd.DataFrame({"gene": ENSEMBL, "entrez": cells}).to_csv())
    sets = {name: 100000 + ROWS[12 * at : 12 * at + 12] for at, name in enumerate(SETS)}
    assert_sets(run(ENSEMBL, annotation=file, sets=sets, sets_id="entrez"))


def test_a_few_names_in_another_case_are_other_genes():
    sets = SETS | {"path_0": [*SETS["path_0"], "abc59"]}
    assert_sets(run(SYMBOLS, sets=sets))


@pytest.mark.parametrize("name", ["sets.gmx", "sets.txt", "sets.gmt"])
@pytest.mark.parametrize("copies", [1, 3])
def test_a_gmx_file_is_named(tmp_path, name, copies):
    columns = {f"{each}_{n}": ["na", *own] for n in range(copies) for each, own in SETS.items()}
    with pytest.raises(ValueError, match="GMX"):
        run(
            SYMBOLS, sets=saved(tmp_path, pd.DataFrame(columns).to_csv(sep="\t", index=False), name)
        )


def test_sets_named_on_their_first_lines_only_are_refused():
    with pytest.raises(ValueError, match="name no set"):
        run(SYMBOLS, sets=LONG.assign(set=LONG.set.mask(LONG.set.duplicated())))


@pytest.mark.parametrize(
    "cells", [["chr1", "chr2"], ["1", "X"], ["+", "-"], ["protein_coding", "lncRNA"]]
)
def test_only_genes_are_summed_to(tmp_path, cells):
    table = pd.DataFrame([TRANSCRIPTS, cells * 30, GENES]).T
    assert_summed(quantified(tmp_path), table)
    with pytest.raises(ValueError, match="the genes are in no column"):
        assert_summed(tmp_path, table[[0, 1]])


def test_entrez_genes_below_the_short_header_of_write_table(tmp_path):
    entrez = [str(7000 + row // 3) for row in ROWS]
    table = pd.DataFrame({"TXNAME": TRANSCRIPTS, "GENEID": entrez}, ROWS + 1)
    file = saved(tmp_path, table.to_csv(sep=" ", index_label=False))
    assert_summed(quantified(tmp_path), file, SUMS.set_axis(entrez[::3]))


def test_genes_that_have_their_transcripts_names(tmp_path):
    table = pd.DataFrame({"gene_id": TRANSCRIPTS, "transcript_id": TRANSCRIPTS, "symbol": GENES})
    assert_summed(quantified(tmp_path), table, pd.DataFrame(READS, TRANSCRIPTS))


def test_an_ending_is_a_version_only_by_the_tables_convention(tmp_path):
    ids = [f"F{row}A1.1" for row in ROWS]
    other_release = {f"F{row}A1.2": gene for row, gene in zip(ROWS, GENES, strict=True)}
    assert "without the version" in assert_summed(quantified(tmp_path, ids), other_release)
    quantified(tmp_path, ["F1A1.9", *ids[1:]])
    sums = SUMS.copy()
    sums.iloc[0] -= READS[0]
    said = assert_summed(tmp_path, dict(zip(ids, GENES, strict=True)), sums)
    assert "left out: 'F1A1.9'" in said


def test_gencodes_long_names(tmp_path):
    quantified(tmp_path, [f"{each}.2|more|" for each in TRANSCRIPTS])
    assert_summed(tmp_path, dict(zip(TRANSCRIPTS, GENES, strict=True)))


def test_reads_without_a_length_are_kept(tmp_path):
    lengths = np.full((60, 3), 1000.0)
    lengths[:3] = [3, 3, 0]
    said = assert_summed(quantified(tmp_path, lengths=lengths), pd.Series(GENES, TRANSCRIPTS))
    assert "plain sums (1): 'SYM00'" in said


def test_tag_reads_are_summed_whatever_the_lengths(tmp_path):
    quantified(tmp_path, lengths=np.random.default_rng(0).uniform(300, 3000, (60, 3)))
    genes = pd.Series(GENES, TRANSCRIPTS)
    assert_summed(tmp_path, genes, tx_counts="summed")
    scaled = read_study(tmp_path, SAMPLES, tx2gene=genes)
    assert "--tx-counts summed" in " ".join(any_result(scaled).description)
    with pytest.raises(ValueError, match="Add --tx2gene"):
        read_study(tmp_path, SAMPLES, tx_counts="summed")
