"""One self-contained HTML page on an analysis."""

from collections.abc import Sequence
from typing import Any

import jinja2

from skcompound.model.fit import MatrixFit
from skcompound.plots.call import reproducing_call
from skcompound.plots.figures import diagnostic_pictures, overlap_picture, result_pictures
from skcompound.plots.lists import absent_rows, found_sets, listed_rows, row_values
from skcompound.plots.paragraph import methods_text, without_options
from skcompound.plots.samples import describe_samples
from skcompound.results.comparison import Comparison, strongest_rows
from skcompound.results.run import Run
from skcompound.results.run_info import versions
from skcompound.summary.table import NUMERATOR_DF

_TOP_ROWS, _TOP_ROWS_OF_SEVERAL = 1000, 200
# The page holds the values of each listed row, so with many samples it lists fewer.
_MOST_VALUES, _FEWEST_ROWS = 400_000, 25


def render_report(run: Run, cautions: Sequence[str]) -> str:
    """The page, with its images, style and script inline."""
    levels: dict[str, list[MatrixFit]] = {}
    for part in run.parts:
        if isinstance(part.fit, MatrixFit):
            levels.setdefault(part.fit.study.part, []).append(part.fit)
    samples = {level: describe_samples(fits) for level, fits in levels.items()}
    shared_samples = samples.popitem()[1] if len(samples) == 1 else None
    width = sum(len(fit.study.unaveraged.sample_names) for fits in levels.values() for fit in fits)
    n_rows = _TOP_ROWS if len(run.parts) == 1 else _TOP_ROWS_OF_SEVERAL
    n_rows = min(n_rows, max(_FEWEST_ROWS, _MOST_VALUES // max(width, 1)))
    sections = [
        {**_section(part, n_rows), "samples": samples.pop(part.fit.study.part, None)}
        for part in run.parts
    ]
    methods, references = methods_text(run.parts)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcompound", "plots"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "plain": without_options}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html").render(
        run=run,
        cautions=list(dict.fromkeys(cautions)),
        samples=shared_samples,
        sections=sections,
        overlap=overlap_picture(run.parts) if len(run.parts) > 1 else None,
        guarantees_differ=len({part.guarantee for part in run.parts}) > 1,
        methods=methods,
        references=references,
        call=reproducing_call(run),
        versions=versions(),
    )


def _section(part: Comparison, n_rows: int) -> dict[str, Any]:
    strongest = strongest_rows(part.table, [part], n_rows)
    notes = part.table["note"].value_counts().drop("")
    return {
        "part": part,
        **dict(zip(("tested", "found", "up", "down"), part.tally(), strict=True)),
        "signed": NUMERATOR_DF not in part.summary,
        "untested": list(notes[notes > 0].items()),
        "notes": [each for each in part.history.findings if not each.warns],
        "pictures": result_pictures(part),
        "diagnostics": diagnostic_pictures(part),
        "top": listed_rows(part, strongest),
        "top_values": row_values(part, strongest),
        "sets": found_sets(part),
        "absent": absent_rows(part),
    }
