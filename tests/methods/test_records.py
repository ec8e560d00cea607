"""What each method claims agrees with its pipeline, and with how its output is read back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skcompound import combine, discover, guarantee, select
from tests.simulation import METHODS

SHEET = pd.DataFrame({"sample": list("abcdefghij"), "group": list("uuuuuttttt")})
COMPARE = ("group", "t", "u")


def matrix(n_rows, seed=0):
    rng = np.random.RandomState(seed)
    values = rng.normal(size=(n_rows, 10))
    values[::8, 5:] += rng.choice([-5, -3, 3, 5], (len(values[::8]), 1))
    values = values * rng.uniform(0.5, 1.5, (n_rows, 1)) + rng.uniform(6, 12, (n_rows, 1))
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).add_prefix("g", axis=0)


pytestmark = pytest.mark.parametrize("name", METHODS)

KINDS = dict.fromkeys(METHODS, "exact") | {"odp": "asymptotic", "odp-calibrated": "unproven"}
WITH_PVALUES = set(METHODS) - {"permutation", "t", "cui", "odp"}
VALID_ONE_BY_ONE = {"t-calibrated", "t"}
INDEPENDENT = "the rows are independent of one another"


@cache
def result(name, seed=0):
    return discover(matrix(1200, seed), SHEET, compare=COMPARE, method=name)


def test_the_result_claims_what_the_estimators_do(name):
    table, proven = result(name).table, guarantee(clone(result(name).pipeline))
    assert KINDS[name] == proven.kind == table["guarantee"].iloc[0]
    assert guarantee(result(name).pipeline) == result(name).guarantee
    if proven.kind != "unproven":
        assert (name in VALID_ONE_BY_ONE) == (INDEPENDENT not in proven.assumptions)
        assert set(table["fdr_bound"]) == {proven.fdr_bound} == {0.193 if "bh" in name else 0.1}
    assert (name in WITH_PVALUES) == ("compound_p_value" in table)
    assert (name == "cui") == (table["delta"].iloc[0] > 0)


def test_select_recognises_the_output(name):
    table = result(name).table.assign(w=1.0)
    column = {"p_values": "compound_p_value"} if name in WITH_PVALUES else {"e_values": "e_value"}
    again = select(table.drop(columns="guarantee"), **column)
    assert (again.guarantee.kind, again.table["method"].iloc[0]) == (KINDS[name], name)
    assert again.procedure == ("BY" if name in WITH_PVALUES else "e-BH")
    if KINDS[name] != "unproven":
        stated, proven = (set(each.guarantee.assumptions) for each in (again, result(name)))
        needs = ("relabelling",) if name == "permutation" else ("normally", "same variance")
        for words in (*needs, "not missing because"):
            assert any(words in each for each in stated & proven)
        assert (INDEPENDENT in stated) == (INDEPENDENT in proven)
    if name in VALID_ONE_BY_ONE:
        assert select(table, **column, weights="w").table.discovery.equals(again.table.discovery)
    else:
        with pytest.raises(ValueError, match="only known to be compound"):
            select(table, **column, weights="w")


def test_combine_recognises_the_output(name):
    other = result("rotation", seed=1)
    if name == "rotation-bh":
        with pytest.raises(ValueError, match="e_value"):
            combine(result(name), other)
        return
    both = combine(result(name), other)
    assert (both.guarantee.kind, both.table["method"].iloc[0]) == (
        KINDS[name],
        f"mean({name}+rotation)",
    )
    assert both.table["delta"].iloc[0] == result(name).table["delta"].iloc[0]
    if name in VALID_ONE_BY_ONE:
        assert combine(result(name), other, product=True).guarantee.kind == "exact"
    else:
        with pytest.raises(ValueError, match="only known to be compound"):
            combine(result(name), other, product=True)
