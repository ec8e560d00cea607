"""One self-contained HTML page on an analysis."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import jinja2
import numpy as np

from skcompound.analysis.comparison import Comparison, Run
from skcompound.analysis.run_info import versions
from skcompound.guarantees.claims import untold_reasons
from skcompound.io.names import _HARMLESS, _RISKY
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Integers
from skcompound.report import rows as script
from skcompound.report.display import COLOURS
from skcompound.report.figures import diagnostic_plots, overlap_plot, result_plots
from skcompound.report.methods import methods_text, reproducing_call, without_options
from skcompound.report.sample_map import describe_samples

# Their points would otherwise be half of the page's size.
_DIAGNOSTIC_DPI = 130


def render_report(run: Run, cautions: Sequence[str], highlighted: Integers | None = None) -> str:
    """The page, with its images, data, style and script inline."""
    parts, levels = run.parts, dict[str, list[MatrixFit]]()
    for part in parts:
        if isinstance(part.fit, MatrixFit):
            levels.setdefault(part.fit.study.part, []).append(part.fit)
    samples = {level: describe_samples(fits) for level, fits in levels.items()}
    shared_samples = samples.popitem()[1] if len(samples) == 1 else None
    rows, matrices = script.listed_rows(parts, highlighted), dict[bytes, Any]()
    sections = [_section(part, rows, highlighted, matrices) for part in parts]
    shared = {"warnings": list(dict.fromkeys(cautions)), "notes": []}
    if len(parts) > 1:
        shared["notes"] = [
            n for n in sections[0]["notes"] if all(n in s["notes"] for s in sections)
        ]
    for part, section in zip(parts, sections, strict=True):
        own = [text for text in shared["warnings"] if text.startswith(f"{part.name}: ")]
        shared["warnings"] = [text for text in shared["warnings"] if text not in own]
        section["warnings"] = [text.removeprefix(f"{part.name}: ") for text in own]
        section["notes"] = [note for note in section["notes"] if note not in shared["notes"]]
        section["samples"] = samples.pop(part.fit.study.part, None)
    data = script.row_names(parts[0], rows) | {
        "comparisons": [section["data"] for section in sections],
        "matrices": [script.packed(each, "<f4") for each in matrices.values()],
        "sets": script.set_members(parts, rows),
        "whole": len(rows) == len(parts[0].table),
        "colours": COLOURS,
        "formulas": [_RISKY.pattern, _HARMLESS.pattern],
    }
    methods, references = methods_text(parts)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcompound", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "plain": without_options, "zip": zip}
    environment.filters["untold"] = lambda each: replace(
        each, reasons=untold_reasons(each, cautions)
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html").render(
        run=run,
        shared=shared,
        samples=shared_samples,
        sections=sections,
        data=data,
        overlap=(overlap_plot(parts).picture(), _overlaps(parts)) if len(parts) > 1 else None,
        guarantees_differ=len({part.guarantee for part in parts}) > 1,
        methods=methods,
        references=references,
        call=reproducing_call(run),
        versions=versions(),
    )


def _section(
    part: Comparison, rows: Integers, highlighted: Integers | None, matrices: dict[bytes, Any]
) -> dict[str, Any]:
    """What the page shows of a comparison. Its values join the distinct `matrices`."""
    pictures = [plot.picture(part.name) for plot in result_plots(part, highlighted)]
    assert pictures[0].places is not None
    data = script.row_results(part, rows, pictures[0].places) | {"sets": script.set_results(part)}
    absent = []
    if isinstance(part.fit, MatrixFit):
        values, layout = script.row_values(part.fit, rows)
        matrices.setdefault(key := values.tobytes(), values)
        absent = script.absent_rows(part, rows, values)
        data["layout"] = layout | {"matrix": list(matrices).index(key)}
    notes = part.table["note"].value_counts().drop("")
    return {
        "part": part,
        **dict(zip(("tested", "found", "up", "down"), part.tally(), strict=True)),
        "real": part.real.sentence(part.found),
        "untested": list(notes[notes > 0].items()),
        "notes": [each for each in part.history.findings if not each.warns],
        "pictures": pictures,
        "diagnostics": [
            plot.picture(part.name, _DIAGNOSTIC_DPI) for plot in diagnostic_plots(part)
        ],
        "data": data | {"absent": script.packed(absent)},
        "n_absent": len(absent),
    }


def _overlaps(parts: Sequence[Comparison]) -> list[tuple[int, int, list[tuple[str, str, int]]]]:
    """For each two comparisons, how many rows both found, in each pair of directions."""
    lists = [
        {way: (part.table["direction"] == way).to_numpy() for way in ("up", "down")}
        if part.table["estimate"].notna().any()
        else {"found": part.table["discovery"].to_numpy()}
        for part in parts
    ]
    return [
        (i, j, [(a, b, np.sum(lists[i][a] & lists[j][b])) for a, b in product(lists[i], lists[j])])
        for i, j in combinations(range(len(parts)), 2)
    ]
