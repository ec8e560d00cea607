"""A paragraph of methods, with its references, written from what was run."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress

from skcompound import __version__
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.preprocess.study import Study
from skcompound.results.comparison import Comparison
from skcompound.summary.table import COVARIATE_PREFIX, NUMERATOR_DF

_FILTER = "Chen, Lun and Smyth (2016), F1000Research 5, 1438."
_TMM = "Robinson and Oshlack (2010), Genome Biology 11, R25."
_SAMPLE_WEIGHTS = "Ritchie et al. (2006), BMC Bioinformatics 7, 261."
_COUNT_WEIGHTS = "Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29."
# Stands for a sentence's next citation, until the references have their numbers.
_CITE = "\0"

Sentence = tuple[str, *tuple[tuple[str, ...], ...]]


def methods_text(runs: Sequence[Comparison]) -> tuple[list[str], list[str]]:
    """The paragraphs, and the references that they number.

    The first holds what is true of all the comparisons, so a single comparison needs no other.
    """
    owners: dict[Sentence, list[str]] = {}
    for result in runs:
        for sentence in dict.fromkeys(_account(result, len(runs))):
            owners.setdefault(sentence, []).append(result.name)
    paragraphs: dict[tuple[str, ...], list[str]] = {}
    references: dict[str, int] = {}
    for (text, *cited), names in sorted(owners.items(), key=lambda item: -len(item[1])):
        for group in cited:
            numbers = sorted(references.setdefault(each, len(references) + 1) for each in group)
            text = text.replace(_CITE, str(numbers), 1)
        opening = [] if len(names) == len(runs) else [f"For {listing(names, len(names))}:"]
        paragraphs.setdefault(tuple(names), opening).append(text)
    return [" ".join(texts) for texts in paragraphs.values()], list(references)


def _account(result: Comparison, n_runs: int) -> Iterator[Sentence]:
    study, fit = result.fit.study, result.fit
    yield (f"The data were analysed with skcompound {__version__}.",)
    # The study's own sentences cover the design, the filter and each transformation.
    yield from ((text,) for text in study.description)
    if isinstance(study, Study) and study.reads is not None:
        yield (f"The filter follows {_CITE}.", (_FILTER,))
        if not study.anchored:
            yield (f"TMM is the trimmed mean of M-values {_CITE}.", (_TMM,))
    yield from ((text,) for text in fit.description)
    if isinstance(fit, MatrixFit):
        yield from _model(study, fit)
    yield (f"The test was of “{fit.direction}”.",)
    yield from _method(result)
    guarantee = " ".join(re.sub(r"^  - ", "", line) for line in str(result.guarantee).split("\n"))
    yield (f"The guarantee is {guarantee[0].lower()}{guarantee[1:]}",)
    if n_runs > 1:
        yield (
            f"Each of the {n_runs} comparisons was tested on its own, so no bound applies to all "
            "their discoveries together.",
        )
    tested, found, up, down = result.tally()
    signs = f" ({up:,} up and {down:,} down)" if up + down else ""
    yield (f"Of {tested:,} rows tested, {found:,} {'was' if found == 1 else 'were'} found{signs}.",)


def _model(study: Study, fit: MatrixFit) -> Iterator[Sentence]:
    weighted = bool(fit.noise.learned) or fit.noise.counts is not None
    welch = ", with a variance for each group (Welch's test)" * (not fit.noise.pools)
    yield (
        f"A linear model was fitted to each row by {'weighted ' * weighted}least squares{welch}.",
    )
    if not fit.noise.used.all():
        names = list(compress(study.sample_names, ~fit.noise.used))
        yield (
            f"After a check of their variance, the samples {listing(names)} were left out of this "
            "fit, and did not help to estimate the variance.",
        )
    if weighted and study.library_sizes is not None:
        yield (f"The weights of the counts are adapted from {_CITE}.", (_COUNT_WEIGHTS,))
    if fit.noise.learned:
        yield (
            f"The weights of the {fit.noise.learned}s are adapted from {_CITE}.",
            (_SAMPLE_WEIGHTS,),
        )


def _method(result: Comparison) -> Iterator[Sentence]:
    method, trend_by = result.method, result.problem.trend_by
    record = method.record
    if trend_by and record.uses_prior:
        names = [
            "its average" if name == "level" else repr(name.removeprefix(COVARIATE_PREFIX))
            for name in trend_by
        ]
        yield (f"A row's variance was allowed to depend on {' and '.join(names)}.",)
    if method.margin:
        yield (method.margin.describe(),)
    yield (
        f"Rows were selected at alpha = {method.alpha:g} with the method {method.name!r}: "
        f"{record.description}. It builds on {_CITE}. {record.caveat}".rstrip(),
        record.references,
    )
    if NUMERATOR_DF in result.summary:
        yield ("Several coefficients were tested at once, with an F statistic in place of t.",)
    if record.uses_delta:
        yield (f"Of alpha, {method.spent_delta:g} allows for a confidence set that misses.",)
    if any(hasattr(step, "random_state") for step in result.pipeline):
        yield (f"The seed for random choices was {method.seed}.",)
