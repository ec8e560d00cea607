"""A paragraph of methods and a command that repeats them, written from what was run."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from skcompound import __version__
from skcompound.analysis.comparison import Comparison, Run
from skcompound.analysis.run_info import plain
from skcompound.analysis.sets import FEWEST, MOST
from skcompound.evidence.summary import COVARIATE_PREFIX, NUMERATOR_DF
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.model.study import Study

_FILTER = "Chen, Lun and Smyth (2016), F1000Research 5, 1438."
_TMM = "Robinson and Oshlack (2010), Genome Biology 11, R25."
_SAMPLE_WEIGHTS = "Ritchie et al. (2006), BMC Bioinformatics 7, 261."
_COUNT_WEIGHTS = "Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29."
_SUBJECTS = (
    "Bell and McCaffrey (2002), Survey Methodology 28(2).",
    "Pustejovsky and Tipton (2018), Journal of Business & Economic Statistics 36(4).",
)
# These tell the analyst how the files were read, and are of no use to a reader.
_BOOKKEEPING = (
    *(
        "Samples are matched",
        "Left out, as not in",
        "The matrix has samples in rows",
        "The annotation has",
    ),
    *(
        "The table has one value",
        "Not tested, as they",
        "Read as ids",
        "The replicates are",
        "The design '",
    ),
)
_OPTION = re.compile(r"(?<![\w'-])--[a-z]|\w=(True|\[)|\b[A-Z][a-z]+[A-Z]\w*\(|\bC\(\)")
# Stands for a sentence's next citation, until the references have their numbers.
_CITE = "\0"

Sentence = tuple[str, *tuple[tuple[str, ...], ...]]
# These take three words at a time. Any other sequence repeats its flag for each item.
_TRIPLES = ("compare", "long")


def without_options(text: str) -> str:
    """The sentences that name no flag and no Python."""
    sentences = re.split(r"(?<=\.) (?=[A-Z'-])", text)
    return " ".join(each for each in sentences if not _OPTION.search(each))


def _for_readers(texts: Iterable[str]) -> Iterator[Sentence]:
    kept = (without_options(text) for text in texts if not text.startswith(_BOOKKEEPING))
    return ((text,) for text in kept if text)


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
    yield from _for_readers(study.description)
    if isinstance(study, Study) and study.reads is not None:
        yield (f"The filter follows {_CITE}.", (_FILTER,))
        if not study.options.tests_zero:
            yield (f"TMM is the trimmed mean of M-values {_CITE}.", (_TMM,))
    if isinstance(fit, MatrixFit):
        yield from _model(study, fit)
    repairs = [each for each in result.history.findings if not each.warns and each.kind != "exact"]
    repairs = list(dict.fromkeys([*result.repairs, *repairs]))
    yield from _for_readers([*fit.description, *map(str, repairs)])
    yield (f"The test was of {fit.direction}.",)
    yield from _method(result)
    bound = re.sub(r"\n  - ", " ", str(replace(result.guarantee, reasons=())))
    yield (f"The guarantee is {bound[0].lower()}{bound[1:]}",)
    told = " ".join(map(str, repairs))
    yield from ((reason,) for reason in result.guarantee.reasons if reason not in told)
    if n_runs > 1:
        yield (
            f"Each of the {n_runs} comparisons was tested on its own, so no bound applies to all "
            "their discoveries together.",
        )
    tested, found, up, down = result.tally()
    signs = f" ({up:,} up and {down:,} down)" if up + down else ""
    yield (f"Of {tested:,} rows tested, {found:,} {'was' if found == 1 else 'were'} found{signs}.",)
    if (sets := result.sets) is not None:
        yield (
            f"Each set of {FEWEST} to {MOST} rows was reduced to the mean of its scaled rows, "
            f"which "
            "was tested in the same model; sets were selected by the Benjamini-Hochberg procedure, "
            "whose bound is approximate here.",
        )
        yield (f"Of {len(sets):,} sets, {sets['discovery'].sum():,} were found.",)


def _model(study: Study, fit: MatrixFit) -> Iterator[Sentence]:
    noise, formula = fit.noise, study.design.model.design
    weighted = bool(noise.learned or noise.counts or noise.by_level)
    how = "generalised " if noise.working else "weighted " * weighted
    welch = ", with a variance for each group (Welch's test)" * noise.estimates_df
    model = "A linear model" if formula is None else f"The linear model {formula!r}"
    yield (f"{model} was fitted to each row by {how}least squares{welch}.",)
    if noise.working is not None:
        yield (
            f"Standard errors were robust to any correlation within subjects {_CITE}.",
            _SUBJECTS,
        )
    if noise.counts is not None:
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
    if informing := [name.removeprefix(COVARIATE_PREFIX) for name in result.problem.informed_by]:
        yield (f"The chance of an effect was allowed to depend on {listing(informing)}.",)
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


def reproducing_call(run: Run) -> str:
    """The command that repeats an analysis of files, or else the call in Python."""
    given, sources = (
        {name: plain(value) for name, value in run.repaired_options.items()},
        run.sources,
    )
    paths = {name: path for name, path in sources.items() if path is not None}
    objects = [name for name, value in given.items() if not isinstance(value, str | Real | tuple)]
    if len(paths) < len(sources) or objects:
        arguments = [repr(paths[name]) if name in paths else name for name in sources]
        arguments += [
            f"{name}={name if name in objects else repr(value)}" for name, value in given.items()
        ]
        return f"skcompound.discover({', '.join(arguments)})"
    file = paths.pop("data")
    words = ["skcompound", "discover", f"./{file}" if file.startswith("-") else file]
    for name, value in {**paths, **given}.items():
        for use in _uses(name, value):
            words += ["--" + name.replace("_", "-"), *use]
    return shlex.join(map(str, words))


def _uses(name: str, value: Any) -> list[tuple[Any, ...]]:
    """The words that follow each use of an option's flag."""
    if not isinstance(value, tuple):
        return [() if value is True else (value,)]
    if name in _TRIPLES:
        return list(value) if isinstance(value[0], tuple) else [value]
    return [(each,) for each in value]
