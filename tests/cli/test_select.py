import pandas as pd
import pytest

FIRST = """\
id,symbol,estimate,std_error,df,e_value,log10_e_value,q_value,discovery,note,method,alpha,delta
007,[bold]A,-2.5,0.25,4,100.0,2.0,0.04,true,,cui,0.1,0.01
NA,B,0.5,0.5,4,31.0,1.49,0.058,true,,cui,0.1,0.01
1-Mar,C,0.125,0.5,4,0.1,-1.0,1.0,false,,cui,0.1,0.01
flat,D,0.0,0.0,4,,,,false,no variance,cui,0.1,0.01
"""
SECOND = "ID;Estimate;E value;Method\nNA;0,75;9,5;t\nnew;1,5;3;t\n007;-2;0,5;t\n"


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "first.csv").write_text(FIRST)
    (tmp_path / "second.csv").write_text(SECOND)

    def run(line, status=0):
        code, printed, errors = command(*line.split())
        assert code == status, errors
        return errors if status else printed

    return run


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def numbers(column):
    return [float(cell) if cell else None for cell in column]


def test_select_rewrites_only_the_outcome(run):
    printed = run("select first.csv --e-values e_value --alpha 0.05 -o out.csv")
    assert "4 read, 3 tested, 1 found by e-BH" in printed
    assert "at most 0.05" in printed
    before, after = read("first.csv"), read("out.csv")
    assert list(after["discovery"]) == ["true", "false", "false", "false"]
    assert set(after["alpha"]) == {"0.05"}
    kept = ["id", "symbol", "note", "method"]
    pd.testing.assert_frame_equal(after[kept], before[kept])
    for name in ("estimate", "e_value", "delta"):
        assert numbers(after[name]) == numbers(before[name])


def test_combine_writes_a_file_that_select_reads_alike(run):
    printed = run("combine first.csv second.csv --product -o both.csv")
    assert "5 read, 4 tested, 2 found" in printed
    assert "studies are independent" in printed
    both = read("both.csv")
    assert list(both["id"]) == ["007", "NA", "1-Mar", "flat", "new"]
    assert list(both["symbol"]) == ["[bold]A", "B", "C", "D", ""]
    assert numbers(both["e_value"]) == [50, 294.5, 0.1, None, 3]
    run("select both.csv --e-values e_value -o again.csv")
    pd.testing.assert_frame_equal(read("again.csv"), both)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("select first.csv -o out.csv", "Name one column"),
        ("select first.csv --e-values evalu -o out.csv", "Closest: 'e_value'"),
        ("select first.csv --e-values estimate -o out.csv", "cannot be negative"),
        ("select first.csv --e-values e_value --alpha 5 -o out.csv", "alpha must"),
        ("select first.csv --e-values e_value -o first.csv", "would overwrite"),
        ("combine first.csv -o out.csv", "at least two"),
        ("combine first.csv ./first.csv -o out.csv", "named twice"),
        ("combine first.csv second.csv -o second.csv", "would overwrite"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, line, cause):
    assert cause in run(line, status=2)
    assert {path.read_text() for path in tmp_path.iterdir()} == {FIRST, SECOND}
