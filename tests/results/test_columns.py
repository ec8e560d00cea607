"""A result's columns, several comparisons, and reuse of such results."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound import AssumptionWarning, combine, discover, ebh, select

SHEET = pd.DataFrame({"sample": list("abcdefghijkl"), "group": np.repeat(list("uvw"), 4)})
BOTH = [("group", "v", "u"), ("group", "w", "u")]


def study(seed=0, size=1000):
    rng = np.random.default_rng(seed)
    effects = np.zeros((size, 3))
    effects[:40, 1], effects[40:60, 1], effects[100:130, 2] = 6, -6, 6
    noise = rng.normal(size=(size, 12)) * np.sqrt(6 / rng.chisquare(6, (size, 1)))
    values = noise + np.repeat(effects, 4, axis=1)
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).add_prefix("g", axis=0)


def run(data=None, compare=BOTH[0], **options):
    return discover(study() if data is None else data, SHEET, compare=compare, **options)


def test_the_moderated_statistic_and_its_interval():
    table = run(study(size=40_000)).table
    # The variances were drawn with a prior df of 6 and a prior variance of 1.
    spread = np.sqrt((9 * table.std_error**2 + 6 * 0.5) / 15)
    assert_allclose(table.statistic, table.estimate / spread, rtol=0.03)
    assert_allclose(table.ci_high - table.estimate, stats.t.ppf(0.975, 15) * spread, rtol=0.03)
    assert ((table.ci_low < 0) & (table.ci_high > 0))[60:].mean() == pytest.approx(0.95, abs=0.005)


def test_directions_averages_and_counts():
    result = run()
    table = result.table
    assert_allclose(table.average, study().mean(axis=1))
    expected = np.where(table.discovery, np.where(table.estimate > 0, "up", "down"), "")
    assert_array_equal(table.direction.astype(str), expected)
    assert f"{sum(expected == 'up')} up and {sum(expected == 'down')} down." in result.counts()
    assert table.direction[:60].tolist().count("down") >= 19


def test_an_f_test_has_estimates_for_each_coefficient_and_no_direction():
    result = discover(study(), SHEET, test="group")
    table = result.table
    assert table[["estimate", "std_error", "ci_low", "ci_high"]].isna().all(axis=None)
    assert list(table)[6:9] == ["discovery", "estimate_group[T.v]", "estimate_group[T.w]"]
    assert set(table.direction) == {""}
    plain = stats.f_oneway(*np.split(study().to_numpy(), 3, axis=1), axis=1).statistic
    assert stats.spearmanr(table.statistic, plain).statistic > 0.95
    assert table.discovery[:60].mean() > 0.95
    assert_array_equal(result.pipeline.predict(study().to_numpy()), table.discovery)
    assert_allclose(discover(result.summary).table.q_value, table.q_value)
    with pytest.raises(ValueError, match="F-test"):
        discover(study(), SHEET, test="group", method="rotation")


FIRST = ["estimate", "ci_low", "ci_high", "p_value", "q_value", "discovery"]


@pytest.mark.parametrize(("label", "other"), [(None, "protein"), ("protein", "Gene names")])
def test_what_people_read_comes_first_and_the_other_annotation_last(label, other):
    data = study().assign(**{"protein": "P1", "Gene names": "ABC", "family": "kinase"})
    for table in (run(data, label=label).table, select(run(data, label=label)).table):
        assert list(table)[:8] == ["id", label or "Gene names", *FIRST]
        assert list(table)[-3:] == ["family_size", other, "family"]
    merged = combine(run(data), run(study(1))).table
    assert list(merged)[:4] == ["id", "Gene names", "q_value", "discovery"]


def test_annotation_with_a_name_of_ours_gets_one_prefix_and_is_never_read_as_ours(tmp_path):
    theirs = {"direction": "forward", "Family size": "7 genes", "comparison": ["x", "y"] * 500}
    data = study().assign(**theirs, note="mine", input_note="also mine")
    table = run(data, output=tmp_path / "out.csv").table
    assert list(table)[-5:] == [f"input_{name}" for name in (*theirs, "note", "input_note")]
    again = select(tmp_path / "out.csv").table
    assert (set(again.input_direction), set(again.family_size)) == ({"forward"}, {1000})
    assert_array_equal(again.discovery, ebh(table.e_value))
    assert_array_equal(again.direction != "", again.discovery)
    merged = combine(table, run(study(1)).table).table
    assert (set(merged["input_Family size"]), set(merged.family_size)) == ({"7 genes"}, {1000})


def test_each_comparison_is_a_family_of_its_own():
    result = run(compare=BOTH)
    assert list(result.table)[:8] == ["id", "comparison", *FIRST]
    for (name, part), compare in zip(result.comparisons.items(), BOTH, strict=True):
        alone = run(compare=compare).table
        assert_allclose(result.table.q_value[result.table.comparison == name], alone.q_value)
        assert_array_equal(part.pipeline.predict(study().to_numpy()), alone.discovery)
    assert "for each comparison" in str(result.guarantee)
    with pytest.raises(ValueError, match="its own pipeline"):
        _ = result.pipeline


def test_select_and_combine_group_by_comparison(tmp_path):
    first = run(compare=BOTH, output=tmp_path / "first.xlsx")
    second = run(study(1), BOTH, method="t")
    shuffled = first.table.sample(frac=1, random_state=0)
    selected, merged = select(shuffled).table, combine(tmp_path / "first.xlsx", second).table
    assert selected.index.equals(shuffled.index)
    assert merged.columns[0] == "id"
    for name, part in first.comparisons.items():
        own = selected.query("comparison == @name").loc[part.table.index]
        assert_array_equal(own.discovery, ebh(part.table.e_value))
        mean = (part.table.e_value + second.comparisons[name].table.e_value) / 2
        assert_array_equal(merged.query("comparison == @name").discovery, ebh(mean))
    with pytest.raises(ValueError, match="several comparisons"):
        combine(first, run())


def test_a_cut_down_table_counts_the_rows_that_it_lost():
    first, second = run(method="t"), run(study(1), method="t")
    top = first.strongest(100)
    with pytest.warns(AssumptionWarning, match="only 100 of the 1,000 rows"):
        again = select(top)
    assert_array_equal(again.table.discovery, top.discovery)
    assert (again.guarantee.kind, set(again.table.family_size)) == ("exact", {1000})
    with pytest.warns(AssumptionWarning, match="only 100 of"):
        merged = combine(top, second.strongest(100)).table.set_index("id")
    kept = [
        each.strongest(100).e_value.reindex(first.table.index, fill_value=0)
        for each in (first, second)
    ]
    expected = pd.Series(ebh(sum(kept) / 2), first.table.index)
    assert_array_equal(merged.discovery, expected[merged.index])
    assert merged.discovery.any()


def test_the_functions_take_results_frames_and_files_alike(tmp_path):
    first = run(method="cui", output=tmp_path / "first.parquet")
    second = run(study(1), method="cui", delta=0.02)
    expected = combine(first, second)
    assert (expected.table.delta[0], expected.guarantee.fdr_bound) == (0.03, 0.1)
    frame = first.table
    for form in (frame, frame.drop(columns="id"), tmp_path / "first.parquet"):
        assert_allclose(combine([form, second]).table.q_value, expected.table.q_value)
    assert select(expected).table.discovery.equals(expected.table.discovery)
    with pytest.raises(ValueError, match="Expected a Result"):
        select(np.ones(3))


def test_the_functions_take_a_polars_frame():
    pl = pytest.importorskip("polars")
    first, second = run(method="cui"), run(study(1), method="cui", delta=0.02)
    merged = combine([pl.from_pandas(first.table), second])
    assert_allclose(merged.table.q_value, combine(first, second).table.q_value)


def test_the_pipeline_comes_fitted_and_gives_the_runs_evidence():
    result = run(method="odp")
    evalues = result.pipeline[:-1].transform(study().to_numpy())
    assert_allclose(evalues.ravel(), result.table.e_value)


def test_the_command_runs_several_comparisons_and_ranks_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study().to_csv("m.csv")
    SHEET.to_csv("s.csv", index=False)
    words = "discover m.csv --samples s.csv --compare group v u --compare group w u -o o.csv"
    words += " --alpha 0.2 --alpha 0.05 --rnk r.rnk"
    command = [sys.executable, "-m", "skcompound", *words.split()]
    printed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--alpha takes one value" in printed.stderr
    assert printed.stdout.count("found by stepwise at alpha = 0.05") == 2
    lists = sorted(tmp_path.glob("r.*.rnk"))
    for path, (_, rows) in zip(lists, pd.read_csv("o.csv").groupby("comparison"), strict=True):
        ranked, expected = (
            pd.read_csv(path, sep="\t", header=None),
            rows.nlargest(1000, "statistic"),
        )
        assert ranked[0].tolist() == expected.id.tolist()
        assert_allclose(ranked[1], expected.statistic)


def test_a_ranked_list_names_each_row_once(tmp_path):
    data = study().rename(index={"g999": "g0"})
    with pytest.warns(AssumptionWarning) as caught:
        statistic = run(data, rnk=tmp_path / "r.rnk").table.statistic
    assert "1 rows with no id, or with the id of a stronger" in str(caught[-1].message)
    ranked = pd.read_csv(tmp_path / "r.rnk", sep="\t", header=None, index_col=0)[1]
    assert (len(ranked), ranked["g0"]) == (999, pytest.approx(statistic.iloc[0]))
