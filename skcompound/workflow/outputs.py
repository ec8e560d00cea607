"""Write the files of a run: all of them, or none."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.exceptions import gathered
from skcompound.files.writing import check_output, check_table_output, write_outputs
from skcompound.options import Outputs
from skcompound.results.ranking import ranked_list
from skcompound.results.run import Run

logger = logging.getLogger(__name__)


def check_outputs(outputs: Outputs, inputs: Iterable[object]) -> None:
    """Refuse, before the work starts, files that could not be written."""
    for name, path in outputs.given.items():
        (check_table_output if name == "output" else check_output)(path, inputs=inputs)
    _check_distinct(list(outputs.given.values()))


def write(run: Run, table: pd.DataFrame, outputs: Outputs) -> None:
    """Make each output that is asked for, and write them together."""
    check_outputs(outputs, run.sources.values())
    files: list[tuple[Any, Any]] = [] if outputs.output is None else [(outputs.output, table)]
    with gathered() as cautions:
        if outputs.rnk is not None:
            paths = rnk_paths([part.name for part in run.parts], Path(outputs.rnk))
            files += zip(paths, (ranked_list(part.table) for part in run.parts), strict=True)
    if outputs.report is not None:
        from skcompound.plots.report import render_report

        logger.debug("Drawing the report")
        files.append((outputs.report, render_report(run, [*run.cautions, *cautions])))
    _check_distinct([path for path, _ in files])
    logger.debug("Writing the results")
    write_outputs(dict(files), inputs=run.sources.values())


def rnk_paths(names: Sequence[str], path: Path) -> list[Path]:
    """Where each comparison's ranked list goes."""
    if len(names) == 1:
        return [path]
    parts = (re.sub(r"[^\w+-]+", "_", name).strip("_") for name in names)
    return [path.with_name(f"{path.stem}.{part}{path.suffix}") for part in parts]


def _check_distinct(paths: Sequence[Any]) -> None:
    seen = set()
    for path in paths:
        if (resolved := Path(path).expanduser().resolve()) in seen:
            raise ValueError(
                f"Two outputs would both be written to {path}. Give each its own name."
            )
        seen.add(resolved)
