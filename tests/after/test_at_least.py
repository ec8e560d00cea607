"""The bound on the real effects in any rows."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from skcompound import AssumptionWarning, discover

COMPARE = ("group", "b", "a")


def study(first, second, *, size=300, effect=4, seed=0, **columns):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(size, first + second)) * rng.lognormal(0, 0.4, (size, 1))
    values[: size // 5, first:] += effect * rng.choice([-1, 1], (size // 5, 1))
    sheet = pd.DataFrame({"group": ["a"] * first + ["b"] * second, **columns})
    return pd.DataFrame(values).rename(index="g{}".format), sheet


def moderated_pvalues(values, null, designs):
    """By least squares on each row's own samples, with a prior from the totals' moments."""

    def left(design):
        sums, dfs = [], []
        for row in values:
            own, y = design[~np.isnan(row)], row[~np.isnan(row)]
            sums.append(np.sum((y - own @ np.linalg.pinv(own) @ y) ** 2))
            dfs.append(len(y) - (np.linalg.matrix_rank(own) if own.size else 0))
        return np.array(sums), np.array(dfs)

    totals, dfs = left(null)
    logs = np.log(totals / 2) - special.digamma(dfs / 2)
    excess = logs.var() - special.polygamma(1, dfs / 2).mean()
    prior = optimize.brentq(lambda df: special.polygamma(1, df / 2) - excess, 0.1, 1000)
    squares = 2 * np.exp(logs.mean() + special.digamma(prior / 2))
    q = np.linalg.matrix_rank(designs[0]) - null.shape[1]
    ratios = [(totals - rest) / (rest + squares) for rest, _ in map(left, designs)]
    return stats.f.sf(np.array(ratios) * (dfs - q + prior) / q, q, dfs - q + prior)


def by_definition(pvalues, sets, chance):
    size, kept = pvalues.shape[1], np.ones(pvalues.shape[1], dtype=bool)
    ks = np.arange(1, size // 5 + 1)
    while True:
        least = (np.sort(pvalues[:, kept])[:, : len(ks)] * size / ks).min(axis=1)
        level = np.sort(least)[int(chance * len(least) + 1e-9)] * (1 - 1e-9)
        if not (pvalues[0, kept] < level / size).any():
            break
        kept &= pvalues[0] >= level / size
    return [max(0, *((pvalues[0, s] < level * k / size).sum() - k + 1 for k in ks)) for s in sets]


def marks(size, chosen):
    return np.isin(np.arange(size), chosen)


def groups(missing):
    data, sheet = study(4, 4)
    data = data.mask(np.random.default_rng(1).random(data.shape) < missing)
    ones = np.ones((8, 1))
    designs = [np.c_[ones, marks(8, each)] for each in combinations(range(8), 4)]
    return data, sheet, {"compare": COMPARE}, ones, designs


def pairs(missing):
    data, sheet = study(6, 6, person=list("pqrstu") * 2)
    data = data.mask(np.random.default_rng(1).random(data.shape) < missing)
    null = np.tile(np.eye(6), (2, 1))
    designs = [np.c_[null, np.r_[s, np.negative(s)]] for s in product((1, -1), repeat=6)]
    return data, sheet, {"compare": COMPARE, "pair": "person"}, null, designs


def batches(missing):
    data, sheet = study(4, 4, day=list("xxyy") * 2)
    null, ways = (
        np.c_[sheet.day == "x", sheet.day == "y"].astype(float),
        ([0, 1, 4, 5], [2, 3, 6, 7]),
    )
    designs = [
        np.c_[null, marks(8, x + y)] for x, y in product(*(combinations(w, 2) for w in ways))
    ]
    return data, sheet, {"compare": COMPARE, "adjust": "day"}, null, designs


def three_groups(missing):
    data, sheet = study(3, 4, effect=6)
    sheet["group"], ones = list("aaabbcc"), np.ones((7, 1))
    designs = [
        np.c_[ones, marks(7, first), marks(7, second)]
        for first in combinations(range(7), 3)
        for second in combinations(np.setdiff1d(range(7), first), 2)
    ]
    return data, sheet, {"test": "group"}, ones, designs


def one_sample(missing):
    data = study(0, 6, effect=3)[0]
    return data, None, {}, np.ones((6, 0)), [np.c_[list(s)] for s in product((1, -1), repeat=6)]


@pytest.mark.parametrize(
    ("case", "missing"),
    [
        (groups, 0),
        (groups, 0.05),
        (pairs, 0),
        (pairs, 0.04),
        (batches, 0),
        (three_groups, 0),
        (one_sample, 0),
    ],
)
def test_it_equals_the_definition(case, missing):
    data, sheet, options, null, designs = case(missing)
    result, rng = discover(data.to_numpy(), sheet, **options), np.random.default_rng(0)
    sets = [np.arange(300), np.arange(60), *(rng.permutation(100)[:40] for _ in range(6))]
    pvalues = moderated_pvalues(data.to_numpy(), null, designs)
    for confidence in (0.9, 0.8):
        expected = by_definition(pvalues, sets, 1 - confidence)
        assert expected[0] > 20
        assert [result.at_least(each, confidence) for each in sets] == expected


def correlated(rng, width, size=400):
    """Rows that share two strong factors, and have heavy tails."""
    shared = rng.normal(size=(size, 2)) @ rng.normal(size=(2, width))
    return shared + rng.standard_t(4, (size, width)) * rng.lognormal(0, 0.4, (size, 1))


def visits(rng):
    """Ten subjects, whose five visits drift, and one of whom lacks some."""
    sheet = pd.DataFrame(
        {"subject": np.repeat(list("pqrstuvwxy"), 5), "hour": [0, 1, 2, 3, 4] * 10}
    )
    sheet["group"] = np.repeat(list("ab"), 25)
    values = correlated(rng, 50).reshape(-1, 10, 5).cumsum(axis=2).reshape(-1, 50)
    return values[:, 2:], sheet[2:].reset_index(drop=True)


@pytest.mark.parametrize("kind", ["groups", "slope", "between subjects", "within subjects"])
def test_it_seldom_fails_with_correlated_rows(kind):
    failures, bounds, real = [], [], np.arange(400) < 60
    for seed in range(100):
        rng, options = np.random.default_rng(seed), {"compare": COMPARE}
        values, sheet = correlated(rng, 14), pd.DataFrame({"group": list("ab") * 7})
        if "subjects" in kind:
            (values, sheet), options = visits(rng), options | {"subject": "subject"}
        tested = 3.0 * (sheet["group"] == "b")
        if kind in ("slope", "within subjects"):
            sheet["hour"] = tested = sheet.get("hour", np.geomspace(0.1, 4, 14))
            options |= {"compare": None, "test": "hour"}
        values[real] += 4 * np.outer(rng.choice([-1, 1], 60), tested)
        try:
            result = discover(values, sheet, normalize="none", **options)
            failures.append(result.at_least(~real) > 0)
        except ValueError:
            continue
        bounds.append(result.at_least())
    assert len(failures) > 85
    assert np.mean(failures) <= 0.1 + 2 * 0.03
    assert np.mean(bounds) > 30


@pytest.mark.parametrize("options", [{}, {"pair": "person"}, {"adjust": "day"}])
def test_the_order_of_the_samples_and_rows_does_not_matter(options):
    data, sheet = study(
        12, 12, effect=1, size=1500, person=list("klmnopqrstuv") * 2, day=list("xy") * 12
    )
    sheet = sheet[["group", *options.values()]].assign(sample=[f"s{at}" for at in range(24)])
    data.columns = sheet["sample"]
    first = discover(data, sheet, compare=COMPARE, **options)
    shuffled = data.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    second = discover(shuffled, sheet.sample(frac=1, random_state=1), compare=COMPARE, **options)
    levels = (0.5, 0.7, 0.8, 0.9, 0.95)
    bounds = [first.at_least(confidence=each) for each in levels]
    assert bounds == [second.at_least(confidence=each) for each in levels]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] > bounds[-1] > 0


def test_rows_can_be_given_in_many_ways():
    data, sheet = study(5, 5)
    names = pd.DataFrame({"id": data.index, "symbol": [f"Sym{at};alias" for at in range(300)]})
    result = discover(data.to_numpy(), sheet, compare=COMPARE)
    named = discover(data, sheet, compare=COMPARE, annotation=names)
    wanted = list(range(30, 90))
    bound, ids, table = result.at_least(wanted), list(data.index[wanted]), named.table
    assert 0 < bound <= 30
    mask = table["id"].isin(ids)
    for rows in (ids, ids * 2, set(ids), iter(ids), mask, mask[::-1], mask.to_numpy(), table[mask]):
        assert named.at_least(rows) == bound
    assert named.at_least([f"SYM{at}" for at in wanted]) == bound
    assert named.at_least([]) == 0
    table.sort_values("estimate", inplace=True)
    assert named.at_least(table["id"].isin(ids).to_numpy()) == bound
    with pytest.warns(AssumptionWarning, match="No row has the id or label 'TP53'"):
        assert named.at_least([*ids, "TP53"]) == bound
    for rows, message in ((["TP53"], "Ids look like"), ([True, False], "2 values, for 300")):
        with pytest.raises(ValueError, match=message):
            named.at_least(rows)
    with pytest.raises(ValueError, match="between 0 and 1"):
        named.at_least(confidence=90)


@pytest.mark.parametrize("seed", range(3))
def test_a_shifted_bulk_does_not_count_as_real(seed):
    data, sheet = study(6, 6, size=2000, effect=6, seed=seed)
    result = discover(data + np.repeat([0, 1], 6), sheet, compare=COMPARE)
    assert "differ from both zero and" in repr(result)
    assert result.at_least(data.index[400:]) == 0
    assert 300 < result.at_least() <= 400


def test_two_against_two_says_nothing():
    result = discover(*study(2, 2, effect=50), compare=COMPARE)
    with pytest.warns(AssumptionWarning, match="only 3 ways"):
        assert result.at_least() == 0 < result.table["discovery"].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_effect": 1}, "minimum effect"),
        ({"alternative": "greater"}, "one side"),
        ({"adjust": "age"}, "numeric covariate 'age'"),
        ({"unequal_variances": True}, "its own variance"),
        ({"hidden_factors": 1}, "hidden factors"),
        ({"design": "group * sex", "compare": None, "test": "group:sex"}, "interaction"),
        ({"test": "sex"}, "Each comparison has its own"),
    ],
)
def test_what_cannot_be_relabelled_is_refused(options, message):
    data, sheet = study(6, 6, age=np.arange(12) * 5 % 11, sex=list("mf") * 6)
    result = discover(data.to_numpy(), sheet, **{"compare": COMPARE} | options)
    with pytest.raises(ValueError, match=message):
        result.at_least()


def test_estimates_are_refused():
    summary = discover(*study(5, 5), compare=COMPARE).summary
    with pytest.raises(ValueError, match="table of estimates"):
        discover(summary).at_least()


def test_the_workbook_states_it(tmp_path):
    result = discover(*study(5, 5), compare=COMPARE, output=tmp_path / "r.xlsx")
    line = pd.read_excel(tmp_path / "r.xlsx", "summary").iloc[0]
    assert f"at least {result.at_least()} of the {line['found']} " in line["how many are real"]


@pytest.mark.parametrize(
    ("case", "note"), [("bcr_abl", 165), ("yeast_3v3", 1167), ("lineage_5v5", 68)]
)
def test_real_lists_are_bounded_about_as_by_another_implementation(shared, case, note):
    from benchmarks.comparisons import analyse

    assert 0.9 * note <= analyse(case)[0].at_least() <= 1.2 * note
