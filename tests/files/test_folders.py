"""A folder with one program's output for each sample."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import AssumptionWarning, discover
from tests.inputs.reading import any_result, read_study

NAMES = ["c1", "c10", "c2", "t1", "t2", "t3"]
SHEET = pd.DataFrame({"sample": NAMES, "group": list("cccttt")})[::-1]
RNG = np.random.default_rng(0)
IDS = [f"tx{at}.2" for at in range(30)]
COUNTS = pd.DataFrame(RNG.poisson(200, (30, 6)), IDS, NAMES)
LENGTHS = pd.DataFrame(RNG.uniform(300, 3000, (30, 6)).round(1), IDS, NAMES)
GENES = {name: f"g{at // 3}" for at, name in enumerate(IDS)}
TALLIES = {"STAR": ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]}
COLUMNS = {
    "salmon": ["Name", "Length", "EffectiveLength", "TPM", "NumReads"],
    "kallisto": ["target_id", "length", "eff_length", "tpm", "est_counts"],
    "isoforms": ["transcript_id", "length", "effective_length", "TPM", "expected_count"],
    "genes": ["gene_id", "length", "effective_length", "TPM", "expected_count"],
}


def text_of(program, name, forward=0.5):
    counts = COUNTS[name]
    if program == "HTSeq":
        return counts.to_csv(sep="\t", header=False) + "__no_feature\t900\n__ambiguous\t0\n"
    if program == "HTSeq with chromosomes":
        lines = (f"{tx}\t{at % 22 + 1}\t{counts[tx]}\n" for at, tx in enumerate(IDS))
        return "".join(lines) + "__no_feature\t\t900\n__ambiguous\t\t0\n"
    if program == "featureCounts":
        head = f"# Program:featureCounts v2\nGeneid\tChr\tStart\tEnd\tStrand\tLength\t{name}.bam\n"
        return head + "".join(f"{tx}\t1\t5\t900\t+\t896\t{counts[tx]}\n" for tx in IDS)
    if program == "GDC":
        head = "# gene-model: GENCODE v36\ngene_id\tgene_name\tunstranded\tstranded_first\t"
        rows = (line.split("\t", 1) for line in text_of("STAR", name).splitlines())
        lines = (f"{a}\t\t{b}\t\n" if a[0] == "N" else f"{a}\tG\t{b}\t1.5\n" for a, b in rows)
        return head + "stranded_second\ttpm_unstranded\n" + "".join(lines)
    if program == "STAR":
        first = (counts * forward).round().astype(int)
        table = pd.concat([counts, first, counts - first], axis=1)
        head = "".join(f"{tally}\t90000\t90000\t7\n" for tally in TALLIES[program])
        return head + table.to_csv(sep="\t", header=False)
    rates = counts / LENGTHS[name]
    columns = [IDS, [3100] * 30, LENGTHS[name], 1e6 * rates / rates.sum(), counts]
    table = pd.DataFrame(dict(zip(COLUMNS[program], map(list, columns), strict=True)))
    return table.to_csv(sep="\t", index=False)


def write(folder, program, pattern, names=NAMES, **options):
    for name in names:
        path = folder / pattern.format(name)
        path.parent.mkdir(exist_ok=True)
        data = text_of(program, name, **options).encode()
        path.write_bytes(gzip.compress(data) if pattern.endswith(".gz") else data)
    return folder


def read(folder, sheet=SHEET, **options):
    study = read_study(folder, sheet, **options)
    assert list(study.samples["sample"]) == list(study.values)
    return study.values, " ".join(any_result(study).description)


@pytest.mark.parametrize("program", ["salmon", "kallisto"])
def test_genes_are_those_of_tximport(shared, program):
    folder = shared / "data/transcripts"
    sheet = pd.read_csv(folder / "samples.csv")
    counts, _ = read(folder / program, sheet, tx2gene=folder / "tx2gene.csv")
    expected = pd.read_csv(shared / f"reference/{program}_gene_counts.csv.gz", index_col=0)
    assert counts.shape == expected.shape
    assert_allclose(counts.loc[expected.index, expected.columns], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("program", "pattern"),
    [
        ("salmon", "{}/quant.sf"),
        ("salmon", "{}_quant/quant.sf.gz"),
        ("salmon", "{}.sf"),
        ("kallisto", "{}/abundance.tsv"),
        ("kallisto", "{}.tsv"),
        ("genes", "{}.genes.results"),
        ("isoforms", "{0}/{0}.isoforms.results.gz"),
        ("STAR", "{}ReadsPerGene.out.tab"),
        ("STAR", "{}/ReadsPerGene.out.tab"),
        ("HTSeq", "{}.htseq.counts"),
        ("HTSeq", "GSM77_{}_counts.txt.gz"),
        ("HTSeq", "{}/counts.txt"),
        ("HTSeq with chromosomes", "{}.txt"),
        ("featureCounts", "{}.featureCounts.txt"),
        ("featureCounts", "{}.featureCounts"),
        ("GDC", "{}/3f2a.rna_seq.augmented_star_gene_counts.tsv"),
        ("GDC", "{}.rna_seq.augmented_star_gene_counts.tsv"),
    ],
)
def test_every_program_and_layout(tmp_path, program, pattern):
    write(tmp_path, program, pattern)
    SHEET.to_csv(tmp_path / "samples.csv")
    for beside in ("c1.out", "log.txt", "._c1.tsv", "quant.genes.sf"):
        ((tmp_path / pattern.format("c1")).parent / beside).write_text("Started\nFinished well\n")
    counts, said = read(tmp_path)
    assert_array_equal(counts.loc[IDS, NAMES], COUNTS)
    assert "Left out" not in said
    options = {"compare": ("group", "t", "c"), "counts": True}
    table = discover(tmp_path, SHEET, **options).table.set_index("id")
    assert_allclose(table.loc[IDS, "estimate"], discover(COUNTS, SHEET, **options).table.estimate)


def test_only_the_sheets_samples_are_read(tmp_path):
    write(tmp_path, "salmon", "{}/quant.sf")
    (tmp_path / "t3/quant.sf").write_text("")
    counts, said = read(tmp_path, SHEET[1:])
    assert_array_equal(counts, COUNTS.iloc[:, :5])
    assert "not in the sample sheet (1): 't3'" in said


def test_a_switch_of_isoform_is_no_change_in_level(tmp_path):
    header = "Name\tEffectiveLength\tTPM\tNumReads\n"
    (tmp_path / "c1.sf").write_text(header + "a\t100\t5\t50\nb\t300\t0\t0\nz\t200\t5\t100\n")
    (tmp_path / "t1.sf").write_text(header + "a\t100\t0\t0\nb\t300\t5\t150\nz\t200\t5\t100\n")
    sheet = SHEET[SHEET["sample"].isin(["c1", "t1"])]
    counts, _ = read(tmp_path, sheet, tx2gene={"a": "G", "b": "G", "z": "Z"})
    assert_allclose(counts, [[75, 125], [75, 125]])


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{tx}\t{gene}\tName{n}"),
        ("TXNAME,GENEID\n", "{bare},{gene}"),
        ("Gene name;Gene stable ID;Transcript stable ID\n", "Name{n};{gene};{bare}"),
        ("", "{tx} {bare} {gene}"),
        ("", "{n},{gene},{tx}"),
    ],
)
def test_tables_of_genes(tmp_path, header, line):
    folder = write(tmp_path, "genes", "{}.genes.results")
    write(folder, "isoforms", "{}.isoforms.results")
    fields = (
        {"n": n, "tx": tx, "bare": tx[:-2], "gene": GENES[tx]} for n, tx in enumerate(IDS[::-1])
    )
    (tmp_path / "map.txt").write_text(header + "\n".join(line.format(**each) for each in fields))
    counts, _ = read(folder, tx2gene=tmp_path / "map.txt")
    pd.testing.assert_frame_equal(counts, read(folder, tx2gene=GENES)[0])
    assert_allclose(counts.sum(), COUNTS.sum())
    assert sorted(counts.index) == sorted(set(GENES.values()))


def test_genes_that_are_named_like_their_transcripts(tmp_path):
    for name in NAMES:
        text = text_of("salmon", name)
        for at, old in enumerate(IDS):
            text = text.replace(f"{old}\t", f"AT{at // 3}.{at % 3 + 1}\t")
        (tmp_path / f"{name}.sf").write_text(text)
    pairs = [(f"AT{at // 3}", f"AT{at // 3}.{at % 3 + 1}", "x") for at in range(30)]
    counts, _ = read(tmp_path, tx2gene=pd.DataFrame(pairs))
    assert list(counts.index) == [f"AT{at}" for at in range(10)]


def test_transcripts_without_a_gene_are_named(tmp_path):
    write(tmp_path, "salmon", "{}.sf")
    genes = {name: gene for name, gene in GENES.items() if name != "tx4.2"} | {"tx7.2": None}
    counts, said = read(tmp_path, tx2gene=genes)
    assert "2 of 30 transcripts have no gene" in said
    assert "left out: 'tx4.2', 'tx7.2'" in said
    assert_allclose(counts.sum(), COUNTS.drop(["tx4.2", "tx7.2"]).sum())


@pytest.mark.parametrize(("forward", "column"), [(0.5, 2), (0.97, 3), (0.04, 4)])
def test_stars_strand(tmp_path, forward, column):
    counts, said = read(write(tmp_path, "STAR", "{}_ReadsPerGene.out.tab", forward=forward))
    assert_allclose(
        counts[4:][NAMES], COUNTS * {2: 1, 3: forward, 4: 1 - forward}[column], atol=0.51
    )
    assert f"STAR's {['unstranded', 'forward-stranded', 'reverse-stranded'][column - 2]} " in said
    assert f"{max(forward, 1 - forward):.0%} of the reads" in said


def test_doubtful_strands(tmp_path):
    write(tmp_path, "STAR", "{}.tab")
    counts, said = read(write(tmp_path, "STAR", "{}.tab", ["t3"], forward=0.7))
    assert_array_equal(counts[4:][NAMES], COUNTS)
    assert "50% to 70% of the reads" in said
    write(tmp_path, "STAR", "{}.tab", ["t3"], forward=0.02)
    with pytest.warns(AssumptionWarning, match="'t3' reverse"):
        assert_array_equal(read(tmp_path)[0][4:][NAMES], COUNTS)


@pytest.mark.parametrize(
    ("program", "pattern"),
    [
        ("STAR", "{}_L00#/ReadsPerGene.out.tab"),
        ("STAR", "{0}/{0}_L00#_ReadsPerGene.out.tab"),
        ("HTSeq", "{}_S1_L00#_R1_001.txt"),
        ("salmon", "{}.lane#/quant.sf"),
    ],
)
def test_lanes_are_added_up(tmp_path, program, pattern):
    write(tmp_path, program, pattern.replace("#", "1"))
    counts, said = read(write(tmp_path, program, pattern.replace("#", "2"), NAMES[1:]))
    assert_array_equal(counts.loc[IDS, NAMES], COUNTS * [1, 2, 2, 2, 2, 2])
    assert "lanes of each sample were added up" in said


def test_lanes_of_transcripts_and_lanes_that_the_sheet_names(tmp_path):
    once, _ = read(write(tmp_path, "salmon", "{}_L001.sf"), tx2gene=GENES)
    assert_allclose(read(write(tmp_path, "salmon", "{}_L002.sf"), tx2gene=GENES)[0], 2 * once)
    second, _ = read(tmp_path, SHEET.assign(sample=SHEET["sample"] + "_L002"))
    assert_array_equal(second[[f"{name}_L002" for name in NAMES]], COUNTS)
    assert_array_equal(read(write(tmp_path, "salmon", "{}.sf"))[0][NAMES], COUNTS)


def test_other_repeats_are_not_taken_for_lanes(tmp_path):
    write(tmp_path, "HTSeq", "{}_L1.txt")
    with pytest.raises(ValueError, match=r"lanes or runs.*add up their counts"):
        read(write(tmp_path, "HTSeq", "{}_L2.txt"))


@pytest.mark.parametrize("program", ["HTSeq", "featureCounts"])
def test_a_file_of_two_samples_is_not_one_samples(tmp_path, program):
    for name in NAMES:
        (tmp_path / f"{name}.txt").write_text(text_of(program, name).replace("\n", "\t7\n"))
    with pytest.raises(ValueError, match=r"is not what .* writes for one sample"):
        read(tmp_path)


@pytest.mark.parametrize("genes", [None, GENES])
def test_a_sample_without_reads_is_named(tmp_path, genes):
    path = write(tmp_path, "kallisto", "{}/abundance.tsv") / "t2/abundance.tsv"
    pd.read_csv(path, sep="\t").assign(est_counts=0, tpm="-nan").to_csv(path, sep="\t", index=False)
    with pytest.raises(ValueError, match=r"no reads .* in 't2'. Remove"):
        discover(tmp_path, SHEET, test="group", counts=True, tx2gene=genes)


def test_counts_saved_with_commas_below_a_title(tmp_path):
    path = write(tmp_path, "HTSeq", "{}.txt") / "t1.txt"
    path.write_text("Counts of t1\n" + path.read_text().replace("\t", ","))
    assert_array_equal(read(tmp_path)[0][:30], COUNTS)
    path.write_text("")
    with pytest.raises(ValueError, match=r"t1\.txt is empty"):
        read(tmp_path)


def test_rows_in_another_order(tmp_path):
    lines = (write(tmp_path, "HTSeq", "{}.txt") / "t1.txt").read_text().splitlines()
    (tmp_path / "t1.txt").write_text("\r\n".join(["gene\tcount", *lines[::-1]]))
    assert_array_equal(read(tmp_path)[0][:30], COUNTS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (None, "lists 't2', but .* has no such file"),
        (lambda text: text.replace("tx3.2", "tx3.1"), "c1/quant.sf has 'tx3.2'.*t2/quant.sf has"),
        (lambda text: text[: text.index("tx29")], "only c1/quant.sf has 'tx29.2'"),
        (lambda text: text + text.splitlines()[1], "t2/quant.sf repeats 'tx0.2'"),
        (lambda text: text[: text.rindex("\t") + 1], "t2/quant.sf has a missing.*'tx29.2'"),
        (lambda text: text_of("kallisto", "t2"), "from kallisto, but c1/quant.sf from salmon"),
        (lambda text: "id,a,b\nx,1,2\n", "t2/quant.sf is not what salmon"),
        (lambda text: "", "t2/quant.sf is empty"),
    ],
)
def test_a_bad_file_is_named(tmp_path, change, cause):
    path = write(tmp_path, "salmon", "{}/quant.sf") / "t2/quant.sf"
    path.write_text(change(path.read_text())) if change else path.unlink()
    with pytest.raises(ValueError, match=cause):
        read(tmp_path)


@pytest.mark.parametrize("value", ["", "NA", "about 5"])
def test_a_bad_first_line_is_no_header(tmp_path, value):
    for name in NAMES:
        (tmp_path / f"{name}.txt").write_text(f"first\t{value}\n" + text_of("HTSeq", name))
    with pytest.raises(ValueError, match="'first'"):
        read(tmp_path)


def test_refusals(tmp_path):
    with pytest.raises(ValueError, match="no file or subfolder for each sample"):
        read(tmp_path)
    write(tmp_path, "HTSeq", "{}.txt")
    for source, cause in [(tmp_path, "already has genes"), (COUNTS, "needs the lengths")]:
        with pytest.raises(ValueError, match=cause):
            read(source, tx2gene=GENES)
    write(tmp_path, "HTSeq", "{}.tsv", ["c2"])
    with pytest.raises(ValueError, match="'c2' has more than one file"):
        read(tmp_path)
    write(tmp_path, "salmon", "{}.sf")
    twice = pd.DataFrame([*GENES.items(), ("tx0.2", "other")])
    for genes, cause in [({"a": "b"}, "None of the transcripts"), (twice, "both 'g0' and 'other'")]:
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, tx2gene=genes)


@pytest.mark.parametrize("sheet", [None, SHEET])
@pytest.mark.parametrize("program", ["salmon", "kallisto", "genes", "STAR"])
def test_one_samples_file_is_no_matrix(tmp_path, program, sheet):
    name = "ReadsPerGene.out.tab" if program == "STAR" else "one.tsv"
    write(tmp_path, program, name, ["c1"])
    with pytest.raises(ValueError, match=r"quantification of one sample.*--counts"):
        discover(tmp_path / name, sheet, test=() if sheet is None else "group")


def test_no_output_replaces_a_samples_file(tmp_path):
    write(tmp_path, "HTSeq", "{}.txt")
    options = {"compare": ("group", "t", "c"), "counts": True}
    for _ in range(2):
        discover(tmp_path, SHEET, **options, output=tmp_path / "result.csv")
    (tmp_path / "link.html").symlink_to(tmp_path / "t1.txt")
    for name in ("t1.txt", "link.html"):
        with pytest.raises(ValueError, match="would overwrite"):
            discover(tmp_path, SHEET, **options, report=tmp_path / name)
