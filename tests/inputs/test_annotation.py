import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import VolcanoDisplay, discover
from tests.simulation import replicates

IDS = [f"ENSG{row:011}" for row in range(200)]
DATA = pd.DataFrame(replicates(n_rows=200, n_real=20), [f"{each}.3" for each in IDS])
NAMES = pd.DataFrame({"gene": IDS, "symbol": [f"S{row}" for row in range(200)]})


def test_rows_are_neither_repeated_nor_dropped(tmp_path):
    other = pd.DataFrame({"gene": [IDS[5], "ENSG99999999999"], "symbol": "other"})
    pd.concat([NAMES[:1:-1], NAMES[7:9], other]).to_csv(tmp_path / "names.csv", index=False)
    result = discover(DATA, annotation=tmp_path / "names.csv")
    assert result.table["id"].tolist() == list(DATA.index)
    symbols = ["", "", "S2", "S3", "S4", "S5; other", *NAMES.symbol[6:]]
    assert result.table.symbol.fillna("").tolist() == symbols
    assert_allclose(result.table.q_value, discover(DATA).table.q_value)
    assert "has 198 of the 200 ids. Of these, 3 have several lines" in " ".join(result.description)


def test_a_files_text_stays_as_written(tmp_path):
    (tmp_path / "names.tsv").write_text("id\tsymbol\tcode\n007\tNA\t010\n7\tMARCH1\t1e3\n")
    data = DATA.set_axis(["7", "007", *IDS[2:]])
    table = discover(data, annotation=tmp_path / "names.tsv").table
    assert table[["symbol", "code"]][:2].to_numpy().tolist() == [["MARCH1", "1e3"], ["NA", "010"]]


def test_its_columns_serve_as_labels_and_covariates():
    peptides = np.random.default_rng(0).integers(1, 20, 200)
    names = NAMES.assign(peptides=peptides).set_index("gene")
    result = discover(DATA, annotation=names, label="symbol", trend_by="peptides")
    inline = discover(DATA.assign(peptides=peptides), trend_by="peptides")
    assert_allclose(result.table.q_value, inline.table.q_value)
    texts = {each.get_text() for each in VolcanoDisplay.from_result(result).ax_.texts}
    assert result.strongest(1).symbol.item() in texts


def test_a_column_of_the_data_keeps_its_name():
    table = discover(DATA.assign(symbol="own"), annotation=NAMES).table
    assert table[["symbol", "annotation_symbol"]].iloc[0].tolist() == ["own", "S0"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"annotation": NAMES.assign(gene="x")}, f"None of the ids .'{IDS[0]}.3'.*'S199'"),
        ({"annotation": NAMES[["gene"]]}, "at least one more"),
        ({"annotation": NAMES[1:].set_axis([f"{IDS[0]}.3", "S0"], axis=1)}, "no header"),
        ({"annotation": NAMES, "label": "symbl"}, "symbol"),
    ],
)
def test_a_bad_annotation_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        discover(DATA, **options)
