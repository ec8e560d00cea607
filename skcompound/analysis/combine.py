"""Combine several result tables by id."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import (
    GIVEN,
    directions,
    is_ours,
    laid_out,
    our_column,
    todays_names,
)
from skcompound.analysis.method_records import having
from skcompound.analysis.outcome import (
    Selection,
    finished,
    input_paths,
    outcome_columns,
    stacked_selection,
    table_of,
)
from skcompound.analysis.pooling import opposite_contrasts, pooled_columns, study_estimates
from skcompound.analysis.repairs import judge_for
from skcompound.analysis.result import Result
from skcompound.analysis.saved_results import (
    Provenance,
    evidence,
    families,
    numbers,
    optional_column,
    read_provenance,
)
from skcompound.analysis.shared_samples import View, check_separate_studies, views
from skcompound.exceptions import listing
from skcompound.guarantees.claims import POOLED_STUDIES, WHOLE_FAMILY, Finding, Judge, weakest
from skcompound.io.containers import has_row_labels
from skcompound.io.names import column_positions, find_column, label
from skcompound.io.numbers import holds_numbers
from skcompound.model.checks import announce
from skcompound.numerics.arrays import Floats
from skcompound.selection.combining import align, average_evalues, follow_up_evalues
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.selection.step_up import check_level

_UNTESTED = "not tested in any file"
_TRY_POOLING = (
    "Averaging suits several analyses of one study. If these are independent studies of the same "
    "comparison, --pool adds up their evidence, and finds far more."
)


def combine(
    *results: Any,
    product: bool = False,
    pool: bool = False,
    alpha: float = 0.1,
    as_is: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> Selection:
    """Merge several results by id, and select discoveries.

    By default their e-values are averaged, so they may rest on the same data, and a discovery is
    an effect in at least one of them. Independent studies find far more with `pool`.

    Parameters
    ----------
    *results : Result, pandas or polars frame, path, or what `select` or `combine` returned
        Two or more, or one list of them. Each has the columns ``id`` and ``e_value``.
    product : bool, default=False
        Multiply, so that evidence accumulates. The studies must be independent, and all but one
        analysed with the method ``"t"`` or ``"t-calibrated"``.
    pool : bool, default=False
        Average the estimates of independent studies, each weighted by its precision, and test that
        average. It needs the columns ``estimate``, ``std_error`` and ``df``, in the same units.
    alpha : float, default=0.1
        The bound on the false discovery rate. It includes the sum of the inputs' deltas.
    as_is : bool, default=False
        If a check fails, do not stop: give the result, and call it unproven.
    output : path, optional
        Where to write the table.

    Returns
    -------
    selection
        Its ``table`` has a row for each id, and its ``guarantee`` is that of the weakest input.

    See Also
    --------
    select : For one result.
    merge_evalues : The average itself, on mappings from id to e-value.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import combine, discover
    >>> X = np.random.default_rng(0).normal(size=(2, 500, 6))
    >>> X[:, :20] += 3
    >>> both = combine(discover(X[0]), discover(X[1], method="t"), product=True)
    >>> both.guarantee.kind, bool(both.table["discovery"][:20].all())
    ('exact', True)
    >>> pooled = combine(discover(X[0]), discover(X[1]), pool=True).table
    >>> round(float(pooled["estimate"][:20].mean())), int(pooled["studies"][0])
    (3, 2)
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if pool and product:
        raise ValueError("--pool and --product are two ways to merge studies. Choose one.")
    inputs, judge = input_paths(results, output), judge_for(as_is)
    if len({path.resolve() for path in inputs}) < len(inputs):
        raise ValueError("A result file is named twice. Name each one once.")
    tables, titles = {}, {}
    for place, result in enumerate(results, start=1):
        name = str(result) if isinstance(result, str | os.PathLike) else f"result {place}"
        try:
            table = table_of(result, ["estimate" if pool else "e_value"], ["id"])
        except ValueError as error:
            if pool or "no column" not in str(error):
                raise
            raise ValueError(
                f"{error} (combine reads the columns id and e_value, which discover writes for "
                "every method but rotation-bh.)"
            ) from error
        if has_row_labels(table) and not column_positions("id", list(table.columns)):
            table = table.rename_axis("id").reset_index()
        tables[name] = table.rename(columns=todays_names(list(table.columns)))
        titles[name] = list(result.comparisons if isinstance(result, Result) else families(table))
    check_level(alpha)
    judge(reversals := list(_reversed(titles)) if pool else [])
    if pool:
        merge = partial(_pooled, alpha=alpha, as_is=as_is, findings=reversals)
    else:
        merge = partial(_merged, alpha=alpha, product=product, judge=judge)
    return finished(_by_comparison(tables, merge), results, output, inputs)


def _reversed(titles: Mapping[str, list[str]]) -> Iterator[Finding]:
    """A comparison that one result calls "a vs b", and another "b vs a"."""
    for first, second in combinations(titles, 2):
        for title in titles[first]:
            part, colon, name = title.rpartition(": ")
            reverse = part + colon + " vs ".join(reversed(name.split(" vs ")))
            if title not in titles[second] and reverse in titles[second]:
                yield opposite_contrasts(f"{first} has {title!r}, and {second} the reverse")


@dataclass(frozen=True, eq=False)
class _Family:
    """One comparison's tables, by file and indexed by id, and each file's number among all."""

    name: str
    tables: dict[str, pd.DataFrame]
    sources: dict[str, Provenance]
    numbers: dict[str, int]

    def provenance(self, how: str, **fields: Any) -> Provenance:
        method = f"{how}({'+'.join(each.method for each in self.sources.values())})"
        return Provenance(method, kind=weakest(e.kind for e in self.sources.values()), **fields)

    def table(self, ids: pd.Index, columns: Mapping[str, Any]) -> pd.DataFrame:
        columns = ({"comparison": self.name} if self.name else {}) | dict(columns)
        return laid_out(ids, _annotations(self.tables, ids), columns).reset_index(drop=True).copy()


def _by_comparison(
    tables: Mapping[str, pd.DataFrame], merge: Callable[[_Family], Selection]
) -> Selection:
    """Merge the tables' comparisons that have the same name."""

    def merged(key: str, own: Mapping[str, pd.DataFrame]) -> Selection:
        sources = {name: read_provenance(table, name) for name, table in own.items()}
        indexed = {name: table.set_axis(_ids(table, name)) for name, table in own.items()}
        return merge(_Family(key, indexed, sources, {n: at for at, n in enumerate(tables, 1)}))

    if len(tables) < 2:
        raise ValueError("Give at least two result files to combine. For one, use select.")
    rows_of = {name: families(table) for name, table in tables.items()}
    comparisons = list(dict.fromkeys(key for each in rows_of.values() for key in each))
    if all(len(each) == 1 for each in rows_of.values()):
        return merged("", tables)
    if not set.intersection(*map(set, rows_of.values())):
        several = next(name for name, each in rows_of.items() if len(each) > 1)
        raise ValueError(
            f"{several} holds several comparisons ({listing(rows_of[several])}), and none of them "
            "is in every file. Name them alike, or give each file the rows of one comparison."
        )
    parts = {}
    for key in comparisons:
        own = {name: tables[name].iloc[each[key]] for name, each in rows_of.items() if key in each}
        parts[key] = merged(key, own)
    selection = stacked_selection(parts)
    order = max((list(each.table) for each in parts.values()), key=len)
    order += [key for key in selection.table if key not in order]
    return replace(selection, table=selection.table[order].reset_index(drop=True))


def _pooled(family: _Family, alpha: float, as_is: bool, findings: list[Finding]) -> Selection:
    """Pool the estimates. A row that some studies lack has the others'."""
    tables, sources = family.tables, family.sources
    studies = {name: study_estimates(table, sources[name], name) for name, table in tables.items()}
    ids, errors = align({name: each["std_error"] for name, each in studies.items()})
    studies = {name: each.reindex(ids) for name, each in studies.items()}
    columns, own = pooled_columns(studies, as_is=as_is)
    findings = [*findings, *_shared_samples(tables, ids, errors), *own]
    for name, source in sources.items():
        if source.findings:
            problem = f"{name} has only some of the rows that were tested."
            advice = "Rows that were picked for their results are too large. Pool whole results."
            findings.insert(0, Finding("cut-down table", problem, advice))
    judge_for(as_is)(findings)
    announce(findings, family.name)
    # The inputs' own methods and deltas play no part.
    provenance = replace(family.provenance("pool"), method="pool(stepwise)")
    meaning = "A discovery is an effect in the studies' weighted average, and not in each of them."
    guarantee = provenance.guarantee(alpha, [POOLED_STUDIES], [meaning], findings)
    qvalues = columns["q_value"]
    columns |= {f"estimate_{family.numbers[n]}": e["estimate"].array for n, e in studies.items()}
    columns |= outcome_columns(qvalues, qvalues <= alpha, provenance, alpha, "stepwise", guarantee)
    columns["direction"] = directions(columns["estimate"], columns["discovery"])
    columns["note"] = np.where(np.isnan(qvalues), _UNTESTED, "")
    shown, repairs = ("id", "estimate", "heterogeneity"), [str(f) for f in own if f.is_repaired]
    table = family.table(ids, columns)
    return Selection(table, "stepwise", guarantee, shown, columns["p_value"], tuple(repairs))


def _merged(family: _Family, alpha: float, product: bool, judge: Judge) -> Selection:
    """Average or multiply the e-values.

    The family is every id tested in some table. Where a row is absent or untested its e-value is
    1, which adds as much to that table's budget as the row adds to the family.
    """
    indexed, sources = family.tables, family.sources
    ids, matrix = align(
        {
            name: pd.Series(evidence(table, "e_value", name, "e-values"), table.index)
            for name, table in indexed.items()
        }
    )
    untested = np.isnan(matrix).all(axis=1)
    # Once rows were picked by their results, an absent one can no longer count as 1, and the
    # family must be at least as large as each table's was.
    is_cut = any(each.n_removed for each in sources.values())
    largest = max(each.family_size or 0 for each in sources.values()) if is_cut else 0
    provenance = family.provenance(
        "product" if product else "mean",
        delta=math.fsum(each.delta for each in sources.values()),
        n_removed=max(largest - int(np.count_nonzero(~untested)), 0),
    )
    level = provenance.level(alpha)

    estimates = [_estimates(table, name, ids) for name, table in indexed.items()]
    padded = np.where(np.isnan(matrix), 0.0 if is_cut else 1.0, matrix)
    findings = [finding for each in sources.values() for finding in each.findings]
    shared = _shared_samples(indexed, ids, matrix)
    if product:
        _check_one_compound(sources)
        _check_different_data(list(indexed), matrix, estimates)
        findings += shared
        evalues = reduce(follow_up_evalues, padded.T)
    else:
        evalues = average_evalues(padded)
    evalues = np.where(untested, np.nan, np.minimum(evalues, np.finfo(np.float64).max))
    judge(findings)
    announce(findings, family.name)

    foreign = [name for name, each in sources.items() if GIVEN in each.sources]
    assumptions = [f"the values in {listing(foreign)} are compound e-values"] if foreign else []
    if any(each.family_size is None for each in sources.values()):
        assumptions.append(WHOLE_FAMILY)
    meaning = "A discovery is an effect in at least one analysis; directions are not compared."
    guarantee = provenance.guarantee(alpha, assumptions, [meaning], findings)

    columns: dict[str, object] = {}
    for name, estimate, own in zip(indexed, estimates, matrix.T, strict=True):
        if estimate is not None:
            columns[f"estimate_{family.numbers[name]}"] = estimate
        columns[f"e_value_{family.numbers[name]}"] = own
    whole = np.append(evalues, np.zeros(provenance.n_removed))
    qvalues = ebh_qvalues(whole, delta=provenance.delta, missing="drop")[: len(ids)]
    found = ebh(whole, level, missing="drop")[: len(ids)]
    ours = outcome_columns(qvalues, found, provenance, alpha, "e-BH", guarantee)
    ours["note"] = np.where(untested, _UNTESTED, "")
    with np.errstate(divide="ignore"):
        ours |= {"e_value": evalues, "log10_e_value": np.log10(evalues)}
    may_pool = not (product or shared) and all(each is not None for each in estimates)
    table, advice = family.table(ids, columns | ours), (_TRY_POOLING,) * may_pool
    return Selection(table, "e-BH", guarantee, ("id", "e_value"), -evalues, advice)


def _shared_samples(
    tables: Mapping[str, pd.DataFrame], ids: pd.Index, evalues: Floats
) -> list[Finding]:
    shown = {
        name: views(table.reindex(ids), name) or [View(own)]
        for (name, table), own in zip(tables.items(), evalues.T, strict=True)
    }
    return [
        finding
        for first, second in combinations(shown, 2)
        for finding in check_separate_studies((first, second), shown[first], shown[second])
    ]


def _ids(table: pd.DataFrame, name: str) -> pd.Index:
    column = table.iloc[:, find_column("id", list(table.columns), name)]
    ids = pd.Index([label(value) for value in column.tolist()], dtype=object)
    if np.any(ids == ""):
        raise ValueError(
            f"Row {np.argmax(ids == '') + 1:,} of {name} has no id, and rows are matched by id."
        )
    return ids


def _estimates(table: pd.DataFrame, name: str, ids: pd.Index) -> Floats | None:
    if optional_column(table, "estimate", name) is None:
        return None
    return pd.Series(numbers(table, "estimate", name), table.index).reindex(ids).to_numpy()


def _annotations(tables: Mapping[str, pd.DataFrame], ids: pd.Index) -> pd.DataFrame:
    """The results' annotation, each cell from the first that has it."""
    merged: dict[str, pd.Series] = {}
    for table in tables.values():
        for key, column in table.items():
            # Another program's numbers are its own results, which would pass for the combined ones.
            if not is_ours(key) and (our_column(table, "id") or not holds_numbers(column)):
                cells = column.astype(object).reindex(ids, fill_value="")
                merged[key] = (
                    merged[key].where(merged[key] != "", cells) if key in merged else cells
                )
    return pd.DataFrame(merged, ids)


def _check_one_compound(sources: Mapping[str, Provenance]) -> None:
    compound = [name for name, each in sources.items() if not each.valid_one_by_one]
    if len(compound) > 1:
        raise ValueError(
            "--product is valid only if all files but one hold e-values that are valid one by "
            f"one (methods {' and '.join(having('valid_one_by_one'))}), but {listing(compound)} "
            "are only known to be compound. Leave out --product to average them, or run discover "
            "again with --method t."
        )


def _check_different_data(
    names: list[str], evalues: Floats, estimates: list[Floats | None]
) -> None:
    """Independence cannot be checked, but two analyses of the very same data can be seen."""
    for first, second in combinations(range(len(names)), 2):
        left, right = estimates[first], estimates[second]
        if left is None or right is None:
            left, right = evalues[:, first], evalues[:, second]
        # Zeros agree by chance, and the sign depends on which group was the reference.
        both = (np.abs(left) > 0) & (np.abs(right) > 0)
        same = np.isclose(np.abs(left[both]), np.abs(right[both]), rtol=1e-5, atol=0)
        if np.count_nonzero(same) > 0.9 * same.size:
            raise ValueError(
                f"{names[first]} and {names[second]} hold the same numbers, so they come from the "
                "same data, and --product needs independent studies. Leave it out to average them."
            )
