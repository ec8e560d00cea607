"""The default does what the right options would, or stops. It never only warns of a wrong list."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.misuse_cases import COMPARE, counts, expression, noise, sheet
from skcompound import AssumptionWarning, combine, discover, fit_study, guarantee, select
from skcompound.cli.app import main
from tests.simulation import lazy

REAL = np.arange(2000) < 200
PATIENTS = np.tile(np.arange(6), 2)
UNEVEN = np.array([0, 0, 0, 0, 1, 2, 0, 1, 1, 1, 2, 2])


def study(seed=0, sizes=(6, 6), effect=3.0):
    """Logged values, of which the first tenth rise or fall in the second group."""
    rng = np.random.default_rng(seed)
    X = noise(rng, sum(sizes))
    X[REAL, sizes[0] :] += effect * rng.choice([-1, 1], (200, 1))
    return 0.3 * X + rng.normal(12, 2, (2000, 1)), sheet(a=sizes[0], b=sizes[1])


def shared_by(codes, size=0.5):
    return np.random.default_rng(9).normal(0, size, (2000, codes.max() + 1))[:, codes]


def run(X, samples, **options):
    return discover(X, samples, **{"compare": COMPARE, **options})


def false_share(result):
    found = result.table["discovery"].to_numpy()
    return np.sum(found & ~REAL) / max(found.sum(), 1)


def _repairs():
    X, samples = study()
    gaps = np.random.default_rng(1).random(X.shape) < 0.1
    yield np.random.default_rng(1).poisson(2 ** (X - 5)), samples, {}, {"counts": True}
    yield 2**X, samples, {}, {"log2": True, "normalize": "median"}
    yield (
        2 ** (X + 8) * ~gaps,
        samples,
        {},
        {"log2": True, "zero_is_missing": True, "normalize": "median"},
    )
    yield (X + 8) * ~gaps, samples, {}, {"zero_is_missing": True}
    yield np.where(gaps, 2, X), samples, {}, {"lowest_is_missing": True}
    yield X + np.tile([-0.5, 0.1, 0.6], 4), samples, {}, {"normalize": "median"}
    yield (
        X + np.outer(noise(np.random.default_rng(2), 1), np.eye(12)[0]),
        samples,
        {},
        {"sample_weights": True},
    )
    for name in ("patient", "Donor ID", "mouse_nr"):
        yield X + shared_by(PATIENTS), samples.assign(**{name: PATIENTS}), {}, {"pair": name}
    nested = np.arange(12) // 2
    yield X + shared_by(nested, 0.25), samples.assign(tank=nested), {}, {"subject": "tank"}
    yield X + shared_by(nested, 0.25), samples.assign(animal=nested), {}, {"subject": "animal"}
    yield X + shared_by(PATIENTS), samples.assign(pid=PATIENTS), {}, {"categorical": ("pid",)}
    for name in ("batch", "TMT plex", "day"):
        data = X + shared_by(UNEVEN), samples.assign(**{name: UNEVEN + 1})
        yield *data, {}, {"categorical": (name,)}
        yield *data, {"adjust": name}, {"categorical": (name,)}


@pytest.mark.parametrize(("X", "samples", "given", "needed"), list(_repairs()))
def test_a_repair_is_the_options_that_an_expert_would_give(X, samples, given, needed):
    result, expected = run(X, samples, **given), run(X, samples, **given, **needed)
    assert_array_equal(result.table["q_value"], expected.table["q_value"])
    flag = "--" + next(iter(needed)).replace("_", "-")
    assert f"So the run uses {flag}" in str(result).split("\n")[0]
    assert "So the run uses" not in str(expected)
    assert guarantee(result.pipeline).kind == result.guarantee.kind
    assert false_share(result) < 0.2
    assert result.table["discovery"].sum() > 100


def test_a_filled_in_minimum_is_as_good_as_empty():
    X, samples = study()
    gaps = np.random.default_rng(1).random(X.shape) < 0.1
    expected = run(np.where(gaps, np.nan, X), samples).summary
    assert_allclose(run(np.where(gaps, 2, X), samples).summary, expected)
    assert_allclose(run(lazy(np.where(gaps, 2, X), (700, 5)), samples).summary, expected)


def _stops():
    X, samples = study()
    rng, batch = np.random.default_rng(3), np.array(list("xxxxxyxyyyyy"))
    yield X, samples, {"log2": True}, "logged already. Drop --log2"
    yield X, samples, {"counts": True}, "logged already. Drop --counts"
    yield 2 ** (X - 9) * (X > 9), samples, {}, "counts or intensities.*--log2.*--counts"
    yield X, None, {"compare": None}, "tested for mean zero.*--normalize none"
    yield X, samples, {"compare": None, "contrast": "x=b"}, "must be a difference"
    cells = rng.poisson(rng.lognormal(-2, 1.5, (2000, 1)), (2000, 120))
    for values, options in ((cells, {}), (cells, {"counts": True}), (np.log1p(cells), {})):
        yield values, sheet(a=60, b=60), options, "single cells.*--pseudobulk"
    yield X, samples.assign(patient=PATIENTS), {"design": "group"}, r"\(1 \| patient\)"
    yield X, samples.assign(plate=np.arange(12) // 3), {}, "confounded.*'plate'"
    yield X, samples.assign(batch=["", *batch[1:]]), {}, "empty for '0'"
    for name, column, term in (("day", batch, batch == "x"), ("age", np.arange(12.0) ** 2, None)):
        design = np.c_[np.ones(12), samples.group == "b", column if term is None else term]
        corrected = X - np.outer(
            np.linalg.lstsq(design, X.T)[0][2], design[:, 2] - design[:, 2].mean()
        )
        yield corrected.round(3), samples.assign(**{name: column}), {}, f"corrected for '{name}'"
    yield np.c_[X[:, :11], X[:, 0] + 0.4], samples, {}, "copies.*'0' and '11'"
    yield (
        X[:, [0, 0, 0, 3, 4, 5, *range(6, 12)]],
        samples,
        {},
        "'0' and '1'; '0' and '2'; '1' and '2'",
    )
    yield X + np.repeat([0, 0.5], 6), samples, {"method": "cui"}, "bulk of the estimates"


@pytest.mark.parametrize(("X", "samples", "options", "cause"), list(_stops()))
def test_a_stop_names_its_cause_and_as_is_gives_an_unproven_result(
    X, samples, options, cause, tmp_path
):
    with pytest.raises(ValueError, match=f"{cause}.*--as-is"):
        run(X, samples, **options, output=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
    with pytest.warns(AssumptionWarning):
        result = run(X, samples, **options, as_is=True)
    assert set(result.table["guarantee"]) == {"unproven"}
    assert result.table["fdr_bound"].isna().all()


def test_a_folder_of_estimated_reads_is_counts(shared):
    folder = shared / "data/transcripts"
    samples = pd.read_csv(folder / "samples.csv")
    samples = samples.iloc[:, :1].assign(group=np.resize(["a", "b"], len(samples)))
    study = fit_study(folder / "salmon", samples, design="group", tx2gene=folder / "tx2gene.csv")
    assert "library_size" in study.samples


def test_as_is_and_ignore_leave_the_model_alone():
    X, samples = study()
    X, samples = X + shared_by(UNEVEN), samples.assign(batch=UNEVEN)
    difference = X[:, 6:].mean(axis=1) - X[:, :6].mean(axis=1)
    assert_allclose(run(X, samples, ignore="Batch").table["estimate"], difference)
    with pytest.warns(AssumptionWarning):
        assert_allclose(run(X, samples, as_is=True).table["estimate"], difference)
    with pytest.raises(ValueError, match="no column 'bacth'"):
        run(X, samples, ignore="bacth")


def test_a_fitted_study_is_repaired_when_it_is_asked():
    X, samples = study()
    X, samples = 2 ** (X + shared_by(UNEVEN)), samples.assign(batch=UNEVEN)
    result = fit_study(X, samples, design="group").test(compare=COMPARE)
    assert_allclose(
        result.summary, run(X, samples, log2=True, normalize="median", categorical="batch").summary
    )


@pytest.mark.parametrize("marked_by", ["names", "sample", "experiment", None])
def test_lanes_are_summed(marked_by):
    rng, library = np.random.default_rng(4), np.array([0, 0, 1, 1, 2, 3, 3, 3, 4, 4, 5, 5])
    lanes = rng.poisson((expression(rng, 6) * rng.gamma(25, 1 / 25, (2000, 6)))[:, library])
    names = [
        f"x{own}_L00{at % 9}" if marked_by == "names" else f"SRR{at}"
        for at, own in enumerate(library)
    ]
    samples = sheet(a=5, b=7).assign(
        run=names, **{marked_by or "names": [f"l{at}" for at in library]}
    )
    data, samples = (
        pd.DataFrame(lanes, columns=names),
        samples.drop(columns="names", errors="ignore"),
    )
    if marked_by is None:
        with pytest.raises(ValueError, match=r"'SRR0' and 'SRR1'.*in lanes"):
            run(data, samples)
        return
    expected = run(lanes @ np.eye(6)[library], sheet(a=3, b=3), counts=True)
    assert_allclose(run(data, samples).summary, expected.summary)


def test_animals_that_are_numbered_like_lanes_are_not_summed():
    rng, names = np.random.default_rng(4), [f"rat_L00{at}" for at in range(8)]
    samples = sheet(a=4, b=4).assign(sample=names, sex=list("fm") * 4)
    result = run(
        pd.DataFrame(counts(rng, expression(rng, 8)), columns=names), samples, adjust="sex"
    )
    assert set(result.table["df"].dropna()) == {5}


@pytest.mark.parametrize(("min_effect", "alternative"), [(0, "two-sided"), (0.2, "greater")])
def test_a_row_must_differ_from_both_zero_and_the_bulk(min_effect, alternative):
    X, samples = study(effect=5)
    X, options = X + np.repeat([0, 0.6], 6), {"min_effect": min_effect, "alternative": alternative}
    result = run(X, samples, **options)
    assert re.search(r"both zero and 0\.(59|6).*--normalize none", result.description[0])
    found = result.table.query("discovery")
    assert len(found) > 50
    assert false_share(result) < 0.1
    assert not found["estimate"].between(-min_effect, 0.6 + min_effect).any()
    # The estimates and their intervals are as measured.
    plain, columns = run(X, samples, normalize="none", **options), ["estimate", "ci_low", "ci_high"]
    assert_allclose(result.table[columns], plain.table[columns])
    assert plain.table["discovery"].sum() > 1000
    assert_array_equal(result.pipeline.fit_predict(result.summary), result.table["discovery"])


def test_only_rows_that_a_shallow_group_can_measure_are_tested():
    rng = np.random.default_rng(5)
    reads = counts(rng, expression(rng, 12) * np.repeat([0.02, 1], [4, 8]))
    notes = run(reads, sheet(a=4, b=8)).table["note"]
    expected = reads.sum(axis=1) / reads.sum() * np.median(reads[:, :4].sum(axis=0))
    assert set(notes[expected > 5.5]) == {""}
    assert set(notes[(expected < 4.5) & (notes != "barely expressed")]) == {"too faint for a"}


def test_values_lost_for_being_low_in_one_group_make_no_discoveries():
    X, samples = study(sizes=(12, 12))
    X = X - np.repeat([1, 0], 12)
    X[X < 10] = np.nan
    result = run(X, samples, normalize="median")
    assert "too faint for a" in set(result.table["note"])
    assert false_share(result) < 0.13


def test_a_floor_keeps_its_on_and_off_rows():
    X, samples = study(sizes=(3, 3), effect=0)
    X = np.maximum(X, 11)
    X[:50] = np.c_[np.full((50, 3), 11), X[:50, 3:] + 4]
    found = run(X, samples).table["discovery"].to_numpy()
    assert found[:50].all()
    assert found[50:].sum() < 10


def test_swapped_samples_are_named_and_the_list_stands():
    X, samples = study(effect=6)
    with pytest.warns(AssumptionWarning, match="'5', '6' clearly resemble the other group"):
        result = run(X[:, [*range(5), 6, 5, *range(7, 12)]], samples)
    assert result.guarantee.kind == "exact"


@pytest.mark.parametrize("options", [{"hidden_factors": "auto"}, {"normalize": "median"}, {}])
def test_the_order_of_the_rows_and_the_chunks_do_not_matter(options):
    rng, samples = np.random.default_rng(6), sheet(a=8, b=4)
    level = np.sort(rng.uniform(4, 12, (32_000, 1)), axis=0)
    X = level + noise(rng, 12, 32_000) * np.repeat([1, 2], [8, 4])
    X += rng.normal(size=(32_000, 1)) * (level > 8) * rng.normal(size=12)
    X[:600], order = np.nan, rng.permutation(32_000)
    expected = run(X, samples, **options).table[["std_error", "p_value"]].to_numpy()
    shuffled = run(X[order], samples, **options).table[["std_error", "p_value"]]
    assert_allclose(shuffled, expected[order], rtol=1e-7)
    chunked = run(lazy(X, ((500, 31_500), 12)), samples, **options).table
    assert_allclose(chunked[["std_error", "p_value"]], expected, rtol=1e-7)


def test_weights_do_not_take_a_hidden_batch_for_noise():
    X, samples = study()
    X += np.outer(np.random.default_rng(7).normal(0, 0.6, 2000), np.arange(12) % 3 == 0)
    result = run(X, samples, hidden_factors="auto", sample_weights=True)
    assert_allclose(result.samples["weight"], 1, atol=0.25)


def test_the_report_and_the_run_info_spell_out_the_repairs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, samples = study()
    samples = samples.assign(sample=[f"s{at}" for at in range(12)], batch=UNEVEN)
    data = pd.DataFrame(2 ** (X + shared_by(UNEVEN)), columns=samples["sample"])
    data.add_prefix("g", axis=0).to_csv("m.csv")
    samples.to_csv("s.csv", index=False)

    def command(line):
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(line))
        return capsys.readouterr()

    line = "discover m.csv --samples s.csv --compare group b a"
    printed = command(f"{line} -o a.csv --report r.html --run-info i.json")
    assert not printed.err
    assert all("So the run uses" in each for each in printed.out.split("\n")[:2])
    info = json.loads((tmp_path / "i.json").read_text())
    assert (info["options"]["log2"], info["options"]["categorical"]) == (True, ["batch"])
    assert len(info["repairs"]) == 2
    again = re.search(
        r"skcompound (discover m\.csv[^<]*)", (tmp_path / "r.html").read_text("utf-8")
    )
    assert "So the run" not in command(f"{again[1]} -o b.csv").out
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


def test_select_needs_the_size_of_a_family_that_was_cut_down():
    pvalues = 2 * stats.norm.sf(np.abs(np.random.default_rng(8).normal(size=2000) + 3 * REAL))
    top = pd.DataFrame({"p": pvalues}).nsmallest(400, "p")
    with pytest.raises(ValueError, match="--family-size"):
        select(top, p_values="p")
    with pytest.raises(ValueError, match="--family-size"):
        select(top.rdiv(1).set_axis(["e"], axis=1), e_values="e")
    with pytest.raises(ValueError, match="from 400 to"):
        select(top, p_values="p", family_size=100)
    found = select(top, p_values="p", family_size=2000).table["discovery"]
    assert_array_equal(found, stats.false_discovery_control(pvalues)[top.index] <= 0.1)
    with pytest.warns(AssumptionWarning, match="only the strongest"):
        assert select(top, p_values="p", as_is=True).guarantee.kind == "unproven"


def test_a_minimum_effect_does_not_go_with_sets():
    with pytest.raises(ValueError, match="--min-effect cannot be combined with --sets"):
        run(*study(), min_effect=1, sets={"s": range(20)})


def test_separate_real_studies_can_be_multiplied_and_overlapping_ones_cannot(shared):
    reads = pd.read_csv(shared / "data/yeast_counts.csv.gz", index_col=0)
    about = pd.read_csv(shared / "data/yeast_samples.csv").query("quality == 'clean'")
    place = about.groupby("genotype").cumcount()

    def analysed(first):
        samples = about[place.between(first, first + 4)]
        return discover(reads, samples, compare=("genotype", "Snf2", "WT"), method="t")

    for first in (0, 10, 20, 30):
        assert combine(analysed(first), analysed(first + 5), product=True).guarantee.fdr_bound
    with pytest.raises(ValueError, match="share samples"):
        combine(analysed(0), analysed(1), product=True)


@pytest.mark.parametrize(
    ("name", "compare", "options"),
    [
        ("mouse", ("strain", "DBA.2J", "C57BL.6J"), {"adjust": "batch"}),
        ("tb", ("treatment", "infect", "noninf"), {"pair": "individual"}),
    ],
)
def test_the_shortest_command_finds_what_the_right_one_does(shared, name, compare, options):
    data, samples = (shared / f"data/{name}_{each}" for each in ("counts.csv.gz", "samples.csv"))
    others = set(pd.read_csv(samples).columns) - {"sample", compare[0], *options.values()}
    short = discover(data, samples, compare=compare).table["discovery"]
    right = discover(data, samples, compare=compare, counts=True, ignore=others, **options)
    right = right.table["discovery"]
    assert (short & right).sum() >= 0.85 * (short | right).sum()


def test_a_maxquant_file_needs_no_options(shared, tmp_path):
    proteins = pd.read_csv(shared / "data/ups1.csv.gz", index_col=0)
    samples, path = (
        pd.read_csv(shared / "data/comparisons/ups1.csv"),
        tmp_path / "proteinGroups.txt",
    )
    table = (2 ** proteins[samples["sample"]]).fillna(0).round().add_prefix("LFQ intensity ")
    table.assign(Peptides=proteins["peptide_count"]).to_csv(
        path, sep="\t", index_label="Protein IDs"
    )
    options = {"log2": True, "zero_is_missing": True, "normalize": "median", "trend_by": "Peptides"}
    expected = discover(path, samples, test="group", **options).table["q_value"]
    assert_array_equal(discover(path, samples, test="group").table["q_value"], expected)


def test_methods_that_allow_dependence_need_no_margin_for_a_lucky_shift():
    values = np.random.default_rng(0).normal(size=(500, 5)) * 0.3 + [2, 1, 0, 1, -1]
    assert "differ from both" in repr(discover(values))
    for method in ("t", "t-calibrated"):
        assert discover(values, method=method).guarantee.kind == "exact"


def test_differences_that_all_move_together_keep_the_bound():
    found = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        noise = 0.95 * rng.normal(size=5) + 0.3 * rng.normal(size=(500, 5))
        try:
            found.append(discover(noise * rng.lognormal(0, 0.4, (500, 1))).table["discovery"].any())
        except ValueError:
            found.append(False)
    assert np.mean(found) <= 0.1
