"""Each method's record agrees with its pipeline, and with how its output is read back."""

from dataclasses import replace
from functools import cache

import pytest
from sklearn.base import clone

from skcompound import combine, discover, guarantee, select
from skcompound.claims import INDEPENDENT
from skcompound.methods.records import RECORDS
from tests.release.record import COMPARE, SHEET, matrix

pytestmark = pytest.mark.parametrize("name", RECORDS)


@cache
def result(name, seed=0):
    return discover(matrix(1200, seed), SHEET, compare=COMPARE, method=name)


def test_the_record_is_what_the_estimators_claim(name):
    record, proven = RECORDS[name], guarantee(clone(result(name).pipeline))
    table = result(name).table
    assert record.kind == proven.kind == table["guarantee"].iloc[0]
    if proven.kind != "unproven":
        assert set(record.assumptions) <= set(proven.assumptions)
        assert (INDEPENDENT in record.assumptions) == (INDEPENDENT in proven.assumptions)
        assert record.valid_one_by_one == (INDEPENDENT not in proven.assumptions)
        assert set(table["fdr_bound"]) == {proven.fdr_bound} == {0.193 if "bh" in name else 0.1}
    assert record.has_pvalues == ("compound_p_value" in table)
    assert record.uses_delta == (table["delta"].iloc[0] > 0)


def test_select_recognises_the_output(name):
    record, table = RECORDS[name], result(name).table.assign(w=1.0)
    column = {"p_values": "compound_p_value"} if record.has_pvalues else {"e_values": "e_value"}
    again = select(table.drop(columns="guarantee"), **column)
    assert (again.guarantee.kind, again.table["method"].iloc[0]) == (record.kind, name)
    assert again.procedure == ("BY" if record.has_pvalues else "e-BH")
    if record.valid_one_by_one:
        assert select(table, **column, weights="w").table.discovery.equals(again.table.discovery)
    else:
        with pytest.raises(ValueError, match="only known to be compound"):
            select(table, **column, weights="w")


def test_combine_recognises_the_output(name):
    record, other = RECORDS[name], result("rotation", seed=1)
    if record.selector == "BH":
        with pytest.raises(ValueError, match="e_value"):
            combine(result(name), other)
        return
    both = combine(result(name), other)
    assert (both.guarantee.kind, both.table["method"][0]) == (record.kind, f"mean({name}+rotation)")
    assert both.table["delta"][0] == result(name).table["delta"].iloc[0]
    if record.valid_one_by_one:
        assert combine(result(name), other, product=True).guarantee.kind == "exact"
    else:
        with pytest.raises(ValueError, match="only known to be compound"):
            combine(result(name), other, product=True)


def test_a_new_method_needs_only_a_record(name, monkeypatch):
    monkeypatch.setitem(RECORDS, "newcomer", replace(RECORDS[name], name="newcomer"))
    new = discover(matrix(1200), SHEET, compare=COMPARE, method="newcomer")
    assert new.table.drop(columns="method").equals(result(name).table.drop(columns="method"))
    assert guarantee(new.pipeline) == result(name).guarantee
    column = {"p_values": "compound_p_value"} if RECORDS[name].has_pvalues else {}
    assert select(new, **column).table["method"].iloc[0] == "newcomer"
