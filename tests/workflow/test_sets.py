import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.harness import outcome
from benchmarks.sets import raised_and_normalised
from skcompound import discover, fit_study

SHEET = pd.DataFrame(
    {"sample": list("ABCDEFGHIJKL"), "group": np.repeat(["a", "b"], 6), "cage": list("pqrstu") * 2}
)
COMPARE = ("group", "b", "a")
IDS = pd.Index([f"g{row}" for row in range(1200)])
SETS = {f"s{at}": IDS[20 * at : 20 * at + 20] for at in range(60)}


def study(seed=0, effect=1.0, correlation=0.0):
    rng = np.random.default_rng(seed)
    shared = np.repeat(rng.normal(size=(60, 12)), 20, axis=0)
    values = np.sqrt(1 - correlation) * rng.normal(size=(1200, 12)) + np.sqrt(correlation) * shared
    values[:40, 6:] += effect * np.repeat([1, -1], 20)[:, None]
    return pd.DataFrame(values, IDS, list(SHEET["sample"]))


def run(data=None, **options):
    data = study() if data is None else data
    return discover(data, SHEET, **{"compare": COMPARE, "sets": SETS, **options})


def test_a_set_is_tested_as_the_mean_of_its_rows():
    data = study()
    # In a one-sample test there is no level, so every row has the same scale.
    result = discover(data := data.iloc[:, 6:], sets=SETS)
    quiet = stats.false_discovery_control(result.table.p_value) > 0.1
    means = np.array([data.loc[rows].mean() - data[quiet].mean() for rows in SETS.values()])
    table, effects = result.sets, means.mean(axis=1)
    zero = np.clip(effects, *sorted([0, np.median(effects)]))
    assert_allclose(table.p_value, stats.ttest_1samp(means, zero[:, None], axis=1).pvalue)
    assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))
    assert table.direction[:2].tolist() == ["up", "down"]
    assert set(table.guarantee) == {"approximate"}
    scores, rng = result.table.statistic.to_numpy(), np.random.default_rng(0)
    random = [rng.choice(scores, 20, replace=False).mean() for _ in range(4000)]
    expected = (scores[:20].mean() - np.mean(random)) / np.std(random)
    assert table.standing[0] == pytest.approx(expected, rel=0.05)
    assert table.leading[1].split("; ") == list(IDS[20 + np.argsort(scores[20:40])[:10]])


def test_correlated_rows_keep_the_rate():
    found = [run(study(seed, 0, 0.5)).sets.discovery.any() for seed in range(60)]
    assert np.mean(found) <= 0.2


@pytest.mark.parametrize("rise", [1, 4])
def test_a_biased_normalisation_does_not_make_idle_sets_discoveries(rise):
    runs = pd.DataFrame(outcome(*raised_and_normalised(seed, rise)) for seed in range(10))
    assert runs.power.mean() > 0.9
    assert runs.fdr.mean() <= 0.17


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"pair": "cage"},
        {"subject": "cage"},
        {"sample_weights": True},
        {"group_weights": True},
        {"hidden_factors": 1},
        {"unequal_variances": True},
        {"counts": True},
        {"method": "learned"},
        {"method": "permutation"},
        {"compare": None, "test": "group"},
    ],
    ids=str,
)
def test_every_kind_of_noise_and_question_finds_the_planted_sets(options):
    data = study()
    if options.get("counts"):
        data[:] = np.random.default_rng(0).poisson(np.geomspace(50, 400, 12) * 2 ** (data / 3))
    table = run(data, **options).sets
    assert table.discovery[:2].all()
    assert table.discovery[2:].sum() <= 2


def test_a_fitted_study_agrees():
    expected = run().sets
    fitted = fit_study(study(), SHEET, design="~ group")
    pd.testing.assert_frame_equal(fitted.test(compare=COMPARE, sets=SETS).sets, expected)


def test_a_dask_array_agrees():
    da = pytest.importorskip("dask.array")
    numbered = {name: IDS.get_indexer(rows) for name, rows in SETS.items()}
    lazy = run(da.from_array(study().to_numpy(), (500, 5)), sets=numbered).sets
    assert_allclose(lazy.p_value, run().sets.p_value)


def test_only_sets_of_10_to_500_complete_rows_are_tested():
    data = study()
    data.iloc[0, 0] = np.nan
    sizes = {"nine": IDS[:10], "ten": [*IDS[1:11], "x"], "most": IDS[:501], "more": IDS[:502]}
    result = run(data, sets=sizes)
    assert result.sets[["set", "size"]].to_numpy().tolist() == [["ten", 10], ["most", 500]]
    assert any("502 of the sets' 503 members" in each for each in result.description)
    result = run(sets={"few": IDS[:3]})
    assert result.sets.empty
    assert any("0 sets have 10 to 500 tested rows" in each for each in result.description)


def test_each_comparison_has_its_sets(tmp_path):
    both = [COMPARE, ("group", "a", "b")]
    run(compare=both, sets_output=tmp_path / "sets.csv")
    first, second = (part for _, part in pd.read_csv(tmp_path / "sets.csv").groupby("comparison"))
    assert_allclose(first.p_value, second.p_value)
    assert not (first.direction.to_numpy() == second.direction.to_numpy()).any()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gmt_file_is_matched_by_a_column_of_names(tmp_path, encoding):
    lines = ["\t".join([name, '"a" set', *rows.str.upper(), "", ""]) for name, rows in SETS.items()]
    (tmp_path / "s.gmt.gz").write_bytes(gzip.compress("\r\n".join(lines).encode(encoding)))
    data = study().assign(symbol=IDS.str.upper() + ";ALIAS")
    table = run(data, sets=tmp_path / "s.gmt.gz", sets_id="symbol").sets
    assert_allclose(table.p_value, run().sets.p_value)
    assert set(table.description) == {'"a" set'}
    with pytest.raises(ValueError, match=r"such as 'G0'.*such as 'row g0'.*--sets-id"):
        run(data.set_axis("row " + IDS), sets=tmp_path / "s.gmt.gz")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s1,about,g1,g2\n", "Line 1 of s.gmt has no tab"),
        ("s\t\tg1\ns\t\tg2\n", "Different sets are called 's'"),
        ("s\tabout\n", "No set has a member"),
        ("s\t\tg1\n\t\tg2\n", "Line 2 of s.gmt has no name"),
    ],
)
def test_a_bad_gmt_file_is_refused(tmp_path, text, message):
    (tmp_path / "s.gmt").write_text(text)
    with pytest.raises(ValueError, match=message):
        run(sets=tmp_path / "s.gmt")


def test_sets_need_a_matrix():
    with pytest.raises(ValueError, match="matrix"):
        discover(run().summary.set_axis(IDS), sets=SETS)


def test_no_direction_comes_from_rounding():
    values = np.random.default_rng(0).normal(8, 0.5, (600, 12))
    values[:120, 6:] += 0.5
    data = pd.DataFrame(values).add_prefix("g", axis=0).add_prefix("s")
    sheet = pd.DataFrame({"sample": data.columns, "group": list("aaaaaabbbbbb")})
    sets = {f"S{at}": data.index[10 * at : 10 * at + 10] for at in range(60)}
    first, second = (
        discover(each, sheet, compare=("group", "b", "a"), sets=sets).sets
        for each in (data, data.iloc[::-1, ::-1])
    )
    is_zero = first["p_value"] > 1 - 1e-9
    assert is_zero.any()
    assert (first["direction"][is_zero] == "").all()
    assert first[["direction", "leading"]].equals(second[["direction", "leading"]])
