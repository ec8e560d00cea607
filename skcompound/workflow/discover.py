"""The whole job in one call: read, analyse, write."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from skcompound.exceptions import recorded_warnings
from skcompound.files.inputs import load_inputs
from skcompound.files.writing import check_output, check_table_output, write_outputs
from skcompound.inputs.prepare import prepare_studies
from skcompound.methods.settings import Method
from skcompound.options import StudyOptions
from skcompound.results.ranking import ranked_list
from skcompound.results.result import Result, stacked
from skcompound.run import run_study
from skcompound.summary.margin import Margin

logger = logging.getLogger(__name__)


def discover(
    data: Any,
    samples: Any = None,
    *,
    compare: Any = None,
    adjust: Sequence[str] = (),
    categorical: Sequence[str] = (),
    pair: str | None = None,
    unequal_variances: bool = False,
    estimate: str | None = None,
    std_error: str | None = None,
    df: str | float | None = None,
    id: str | None = None,
    counts: bool = False,
    log2: bool = False,
    zero_is_missing: bool = False,
    trend: bool = False,
    test: Sequence[str] = (),
    design: str | None = None,
    contrast: Sequence[str] = (),
    subject: str | None = None,
    sample_weights: bool = False,
    normalize: str | None = None,
    trend_by: Sequence[str] = (),
    long: tuple[str, str, str] | None = None,
    layer: str | None = None,
    pseudobulk: str | None = None,
    by: str | None = None,
    min_cells: int | None = None,
    method: str = "auto",
    min_effect: float = 0.0,
    alternative: str = "two-sided",
    alpha: float = 0.1,
    delta: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    rnk: str | os.PathLike[str] | None = None,
) -> Result:
    """Find the rows that differ, with a bounded false discovery rate.

    Parameters
    ----------
    data : path, array, sparse matrix, Dask array, pandas or polars frame, or AnnData
        A matrix with one row for each hypothesis, or a table of estimates.
    samples : path, or pandas or polars frame, optional
        The sample sheet, matched to the matrix by name. For AnnData the default is its ``obs``.
    compare : (str, str, str), or a list of them, optional
        A column of the sheet, the tested level and the reference level. Without this, `test` or
        `contrast`, each row of a matrix is tested for mean zero.
    adjust : sequence of str, default=()
        Covariates in the sheet. A column of measurements becomes a slope.
    categorical : sequence of str, default=()
        Covariates to read as labels, even if they are numbers.
    pair : str, optional
        The column that says which samples belong together.
    unequal_variances : bool, default=False
        Use Welch's test, which makes the guarantee approximate.
    estimate, std_error : str, optional
        Columns of a table of estimates.
    df : str or float, optional
        That table's degrees of freedom: a column, a number, or ``inf`` for known errors.
    id : str, optional
        The column of row ids.
    counts : bool, default=False
        The matrix holds read counts: filter, normalise by TMM, take logs and use the trend.
    log2 : bool, default=False
        Take base-2 logarithms first.
    zero_is_missing : bool, default=False
        Read zeros as missing values.
    trend : bool, default=False
        Let the variance depend on a row's average.
    test : sequence of str, default=()
        Columns or terms of the design to test: a slope for a number, and an F-test for a factor
        or an interaction.
    design : str, optional
        A formula over the sheet's columns, such as ``"strain * batch"``. It runs as Python, so
        never take one from a source that you do not trust.
    contrast : sequence of str, default=()
        Comparisons of the design's coefficients, each as ``"NAME=EXPRESSION"``.
    subject : str, optional
        The column of patients or animals that were measured more than once.
    sample_weights : bool, default=False
        Learn a weight for each sample, so that a noisy one counts for less.
    normalize : {"median", "quantile"}, optional
        Remove differences between whole samples, after any logarithm.
    trend_by : sequence of str, default=()
        Annotation columns that the variance may depend on, such as peptide counts.
    long : (str, str, str), optional
        For data with one measurement a line: its columns of samples, ids and values.
    layer : str, optional
        The layer of an AnnData object to test, in place of ``X``.
    pseudobulk : str, optional
        For single cells, the column of donors. The cells of each donor and condition are summed.
    by : str, optional
        A column, such as the cell type, whose levels are each analysed as a family of their own.
    min_cells : int, optional
        The fewest cells that a sum may have.
    method : str, default="auto"
        ``"auto"`` is our best proven method for the data, usually ``"stepwise"``, and may change
        between releases. ``"permutation"`` needs no normality, ``"rotation"`` is more cautious,
        and ``"t-calibrated"`` allows any dependence between rows. The others are
        ``"rotation-bh"``, ``"t"``, ``"cui"``, ``"odp"`` and ``"odp-calibrated"``.
    min_effect : float, default=0.0
        Find only rows whose true effect is larger than this, in the units of the estimate.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    alpha : float, default=0.1
        The false discovery rate to keep.
    delta : float, optional
        For ``"cui"``, the chance that its confidence set misses; by default a tenth of alpha.
    seed : int, default=0
        For ``"permutation"`` and ``"cui"``, the seed of their random choices.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.
    output : path, optional
        Where to write the result table.
    report : path, optional
        Where to write an HTML report.
    rnk : path, optional
        Where to write a ranked list for gene set enrichment analysis (GSEA). With several
        comparisons, each gets a file with its name added.

    Returns
    -------
    Result
        With ``table``, ``guarantee`` and ``pipeline``.

    See Also
    --------
    combine : Merges the evidence of several results.
    SelectCompoundFdr : The same tests, to pick features for a classifier.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import discover
    >>> X = np.random.default_rng(0).normal(size=(1000, 8))
    >>> X[:20, 4:] += 6
    >>> sheet = pd.DataFrame({"group": ["control"] * 4 + ["treated"] * 4})
    >>> result = discover(X, sheet, compare=("group", "treated", "control"))
    >>> result.guarantee.kind, bool(result.table["discovery"][:20].all())
    ('exact', True)
    """
    settings = Method(method, alpha, delta, seed, n_jobs, Margin(min_effect, alternative))
    options = StudyOptions(
        compare=compare,
        adjust=adjust,
        categorical=categorical,
        pair=pair,
        unequal_variances=unequal_variances,
        estimate=estimate,
        std_error=std_error,
        df=df,
        id=id,
        counts=counts,
        log2=log2,
        zero_is_missing=zero_is_missing,
        trend=trend,
        test=test,
        design=design,
        contrast=contrast,
        subject=subject,
        sample_weights=sample_weights,
        normalize=normalize,
        trend_by=trend_by,
        long=long,
        layer=layer,
        pseudobulk=pseudobulk,
        by=by,
        min_cells=min_cells,
    )
    inputs = [source for source in (data, samples) if isinstance(source, str | os.PathLike)]
    if output is not None:
        check_table_output(output, inputs=inputs)
    paths = [path for path in (output, report, rnk) if path is not None]
    for path in paths:
        check_output(path, inputs=inputs)
    _check_distinct(paths)

    with recorded_warnings() as cautions:
        logger.debug("Reading the data")
        studies = prepare_studies(*load_inputs(data, samples, options), options)
        runs = [
            (study, *outcome)
            for study in studies
            for outcome in run_study(study, settings, tuple(options.trend_by))
        ]
        result = stacked([part for _, _, part in runs])
        lists = [] if rnk is None else _ranked_lists(result, Path(rnk))

    outputs: dict[Any, Any] = {} if output is None else {output: result.table}
    if report is not None:
        from skcompound.plots.report import render_report, reproducing_call

        logger.debug("Drawing the report")
        chosen = {"method": method, "alpha": alpha, "delta": delta, "seed": seed}
        chosen |= asdict(settings.margin) if settings.margin else {}
        call = reproducing_call(data, samples, {**asdict(options), **chosen})
        outputs[report] = render_report(result, call, cautions, runs)
    _check_distinct([*outputs, *(path for path, _ in lists)])
    logger.debug("Writing the results")
    write_outputs({**outputs, **dict(lists)}, inputs=inputs)
    return result


def rnk_paths(result: Result, path: Path) -> list[Path]:
    """Where each comparison's ranked list goes."""
    if len(result.comparisons) == 1:
        return [path]
    names = (re.sub(r"[^\w+-]+", "_", name).strip("_") for name in result.comparisons)
    return [path.with_name(f"{path.stem}.{name}{path.suffix}") for name in names]


def _ranked_lists(result: Result, path: Path) -> list[tuple[Path, str]]:
    texts = [ranked_list(part.table) for part in result.comparisons.values()]
    return list(zip(rnk_paths(result, path), texts, strict=True))


def _check_distinct(paths: Sequence[Any]) -> None:
    seen = set()
    for path in paths:
        if (resolved := Path(path).expanduser().resolve()) in seen:
            raise ValueError(
                f"Two outputs would both be written to {path}. Give each its own name."
            )
        seen.add(resolved)
