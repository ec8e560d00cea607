"""Write the files of a run: all of them, or none."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.analysis.columns import COLUMNS, SET_COLUMNS, is_ours
from skcompound.analysis.comparison import Run, strongest_rows
from skcompound.analysis.options import Outputs
from skcompound.analysis.run_info import run_info
from skcompound.exceptions import caution, gathered
from skcompound.io.name_lists import read_names
from skcompound.io.names import protect, tidy
from skcompound.io.writing import check_output, check_table_output, write_outputs
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import corrected_values, value_frame

logger = logging.getLogger(__name__)

_TABLES = ("output", "values", "corrected", "sets_output")
_READ = ("data", "samples", "tx2gene", "annotation", "sets", "comparisons", "highlight")


def files_read(given: Mapping[str, Any]) -> list[Path]:
    """The paths among a call's inputs, in a form that outlasts a change of folder."""
    paths = (given[name] for name in _READ if isinstance(given.get(name), str | os.PathLike))
    return [Path(path).expanduser().absolute() for path in paths]


def check_outputs(paths: Mapping[str, Any], inputs: Iterable[object]) -> None:
    """Refuse, before the work starts, files that could not be written."""
    for name, path in paths.items():
        (check_table_output if name in _TABLES else check_output)(path, inputs=inputs)
    _check_distinct(list(paths.values()))


def write(run: Run, table: pd.DataFrame, outputs: Outputs, info: Path | None = None) -> list[Any]:
    """Make each output that is asked for, and write them together. Gives their paths."""
    run = replace(run, inputs=[*run.inputs, *files_read(outputs.given)])
    check_outputs(outputs.paths, run.inputs)
    with gathered() as own:
        files, names = list(_data_files(run, table, outputs)), outputs.highlight
        highlighted = None if names is None else run.parts[0].named(read_names(names))
    cautions = [*run.cautions, *own]
    if outputs.report is not None:
        from skcompound.report.page import render_report

        logger.debug("Drawing the report")
        files.append((outputs.report, render_report(run, cautions, highlighted)))
    if info is not None:
        files.append((info, run_info(run, cautions)))
    _check_distinct([path for path, _ in files])
    logger.debug("Writing the results")
    write_outputs(dict(files), inputs=run.inputs)
    return [path for path, _ in files]


def _data_files(run: Run, table: pd.DataFrame, outputs: Outputs) -> Iterator[tuple[Any, Any]]:
    if outputs.output is not None:
        is_workbook = os.fspath(outputs.output).lower().endswith(".xlsx")
        yield outputs.output, sheets_of(run, table) if is_workbook else table
    if outputs.sets_output is not None:
        yield outputs.sets_output, run.sets
    if outputs.rnk is not None:
        for part in run.parts:
            yield _named(outputs.rnk, part.name * (len(run.parts) > 1)), ranked_list(part.table)
    if outputs.values is None and outputs.corrected is None:
        return
    levels: dict[str, list[MatrixFit]] = {}
    for part in run.parts:
        if not isinstance(part.fit, MatrixFit):
            raise ValueError("--values and --corrected need a matrix, not a table of estimates.")
        levels.setdefault(part.fit.study.part, []).append(part.fit)
    for level, fits in levels.items():
        if outputs.values is not None:
            yield _named(outputs.values, level), _with_ids(value_frame(fits[0].study, fits))
        if outputs.corrected is not None:
            yield (
                _named(outputs.corrected, level),
                _with_ids(corrected_values(fits[0].study, None, fits)),
            )


def _with_ids(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(allow_duplicates=True)


def _named(path: Any, name: str) -> Any:
    """The path with a comparison's or a level's name before its ending, if there is one."""
    if not name:
        return path
    path, name = Path(path), re.sub(r"[^\w+-]+", "_", name).strip("_")
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}.{name}{ending}")


def _check_distinct(paths: Sequence[Any]) -> None:
    seen = set()
    for path in paths:
        if (resolved := Path(path).expanduser().resolve()) in seen:
            raise ValueError(
                f"Two outputs would both be written to {path}. Give each its own name."
            )
        seen.add(resolved)


def sheets_of(run: Run, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The whole table; then each of several comparisons, strongest first; any sets; a summary."""
    sheets = [("results", table)]
    for part in run.parts if len(run.parts) > 1 else ():
        tested = strongest_rows(part.table, [part], len(part.table))
        rest = pd.RangeIndex(len(part.table)).difference(tested)
        sheets.append((part.name, part.table.iloc[[*tested, *rest]]))
    if (sets := run.sets) is not None:
        sheets.append(("sets", sets.sort_values("p_value", kind="stable")))
    keys = ("comparison", "tested", "found", "up", "down", "how many are real", "guarantee")
    lines = [
        (part.name, *part.tally(), part.real.sentence(part.found), str(part.guarantee))
        for part in run.parts
    ]
    return [
        *sheets,
        ("summary", pd.DataFrame(lines, columns=keys)),
        ("columns", _explained(table, sets)),
    ]


def _explained(table: pd.DataFrame, sets: pd.DataFrame | None) -> pd.DataFrame:
    joined, theirs = "One of the estimates that an F-test joins.", "From your own annotation."
    lines = [
        ("results", name, COLUMNS.get(name, joined if is_ours(name) else theirs)) for name in table
    ]
    lines += [("sets", name, SET_COLUMNS[name]) for name in (() if sets is None else sets.columns)]
    return pd.DataFrame(lines, columns=["sheet", "column", "meaning"])


def ranked_list(table: pd.DataFrame) -> str:
    """The text of a .rnk file: each tested row's id and statistic, highest first."""
    statistic = table["statistic"].to_numpy()
    ranked = pd.Series(statistic, [tidy(each) for each in table["id"]])
    ranked = ranked[(table["note"] == "").to_numpy()].dropna()
    usable = ranked.iloc[(-ranked.abs()).to_numpy().argsort(kind="stable")]
    usable = usable[~usable.index.duplicated() & (usable.index != "")]
    if len(usable) < len(ranked):
        caution(
            f"A ranked list names each row once, so {len(ranked) - len(usable):,} rows with no id, "
            "or with the id of a stronger row, were left out of it."
        )
    if len(ranked) and table["estimate"].isna().all():
        caution(
            "An F-test has no direction, so its ranked list has no negative values: the foot holds "
            "unchanged rows, not lowered ones. Read only the enrichment at its head, or rank a "
            "comparison of two levels, made with --compare."
        )
    ordered = usable.sort_values(ascending=False, kind="stable")
    return "".join(f"{_as_text(name)}\t{value!r}\n" for name, value in ordered.items())


def _as_text(name: str) -> str:
    # GSEA does not undo quoting, but a spreadsheet does, and would run what is inside.
    return "'" + name if name.startswith('"') else protect(name)
