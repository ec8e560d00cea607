"""A paragraph of methods and a command that repeats them, written from what was run."""

import re
import shlex
from collections import defaultdict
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
from skcompound.guarantees.claims import Finding
from skcompound.io.options import spelled
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.study import Study
from skcompound.report.layout import natural_key

_FILTER = "Chen, Lun and Smyth (2016), F1000Research 5, 1438."
_TMM = "Robinson and Oshlack (2010), Genome Biology 11, R25."
_SAMPLE_WEIGHTS = "Ritchie et al. (2006), BMC Bioinformatics 7, 261."
_COUNT_WEIGHTS = "Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29."
_SUBJECTS = (
    "Bell and McCaffrey (2002), Survey Methodology 28(2).",
    "Pustejovsky and Tipton (2018), Journal of Business & Economic Statistics 36(4).",
)
_POST_HOC = "Blanchard, Neuvial and Roquain (2020), Annals of Statistics 48(3)."
_MOST_NAMED = 60
# What each option that a repair can set does.
_REPAIRS = {
    "counts": "the values were analysed as read counts",
    "log2": "their logarithms were taken",
    "zero_is_missing": "zeros were read as missing",
    "lowest_is_missing": "each sample's lowest value was read as missing",
    "normalize": "the samples were normalised by their {}s",
    "trend_by": "a row's variance was allowed to depend on {!r}",
    "sum_lanes": "the lanes of each library were summed",
    "sample_weights": "each sample was given a weight",
    "pair": "the samples were paired by {!r}",
    "subject": "the samples of each {!r} were treated as repeated measures",
    "categorical": "{!r} entered the model as a factor",
}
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
    kept = (re.sub(r"^Adjusted for", "It was adjusted for", text) for text in kept)
    kept = (
        re.sub(r"^Left out, (.*?) \([\d,]+\):", r"These were left out, \1:", text) for text in kept
    )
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
    if isinstance(study, Study):
        yield (_samples(study),)
    yield from _for_readers(study.reading if isinstance(study, Study) else study.description)
    if isinstance(study, Study) and study.reads is not None:
        if study.options.tests_zero:
            yield (f"The filter follows {_CITE}.", (_FILTER,))
        else:
            text = f"The filter follows {_CITE}, and TMM is the trimmed mean of M-values {_CITE}."
            yield (text, (_FILTER,), (_TMM,))
    if isinstance(fit, MatrixFit):
        yield from _model(study, fit)
        yield from _for_readers(study.design.description)
    yield from _for_readers(fit.description)
    repairs = [each for each in result.history.findings if not each.warns and each.kind != "exact"]
    repairs = list(dict.fromkeys([*result.repairs, *repairs]))
    for at, each in enumerate(repairs):
        opening = "They also found that" if at else "The program's checks of the data found that"
        yield from _for_readers([f"{opening} {_lowered(each.problem)} {_done(each)}"])
    yield (_question(fit),)
    yield from _method(result)
    bound = re.sub(r"\n  - ", " ", str(replace(result.guarantee, reasons=())))
    yield (f"The guarantee is {_lowered(bound)}",)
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
    if found and not result.real.no_bound:
        yield (
            f"{result.real.sentence(result.found)[:-1]}, by relabelling the samples {_CITE}.",
            (_POST_HOC,),
        )
    if (sets := result.sets) is not None:
        yield (
            f"Each set of {FEWEST} to {MOST} rows was reduced to the mean of its scaled rows, "
            "which was tested in the same model; sets were selected by the Benjamini-Hochberg "
            "procedure, whose bound is approximate here.",
        )
        yield (f"Of {len(sets):,} sets, {sets['discovery'].sum():,} were found.",)


def _lowered(text: str) -> str:
    return text[0].lower() + text[1:]


def _samples(study: Study) -> str:
    """Every sample in the model, by group."""
    study, groups = study.unaveraged, defaultdict(list)
    for name, group in zip(study.sample_names, study.design.sample_groups, strict=True):
        groups[group].append(name)
    size = len(study.sample_names)
    parts = [
        f"{len(groups[group]):,} of {group!r}"
        + f" ({', '.join(groups[group])})" * (size <= _MOST_NAMED)
        for group in sorted(groups, key=natural_key)
    ]
    if len(groups) == 1:
        parts = [", ".join(study.sample_names)] * (size <= _MOST_NAMED)
    ending = ", which the table of samples names" * (size > _MOST_NAMED)
    return f"The model held {size:,} samples{ending}{': ' * bool(parts)}{'; '.join(parts)}."


def _done(finding: Finding) -> str:
    """What was done about it, in words where the finding has flags."""
    if finding.repair and spelled(finding.repair) in finding.advice:
        done = [
            _REPAIRS[name].format(value[-1] if isinstance(value, tuple) else value)
            for name, value in finding.repair.items()
            if value and name in _REPAIRS
        ]
        return f"So {', '.join(done[:-1])}{', and ' * bool(done[1:])}{''.join(done[-1:])}."
    return finding.advice


def _question(fit: Fit) -> str:
    if not isinstance(fit, MatrixFit) or fit.hypothesis.sides is None:
        return f"The test was of {fit.direction}."
    column, sides = fit.hypothesis.column, fit.direction.removeprefix(f"{fit.hypothesis.column}: ")
    return f"The effect that was tested, in {column!r}, was {sides}."


def _model(study: Study, fit: MatrixFit) -> Iterator[Sentence]:
    noise, formula = fit.noise, study.design.model.design
    weighted = bool(noise.learned or noise.counts or noise.by_level)
    how = "generalised " if noise.working else "weighted " * weighted
    welch = ", with a variance for each group (Welch's test)" * noise.estimates_df
    model = "A linear model" if formula is None else f"The linear model {formula!r}"
    sources: dict[str, str] = {"counts": _COUNT_WEIGHTS} if noise.counts is not None else {}
    sources |= {f"{noise.learned}s": _SAMPLE_WEIGHTS} if noise.learned else {}
    weights = " and ".join(f"for the {name} adapted from {_CITE}" for name in sources)
    ending = f"{welch}{', with weights ' * bool(weights)}{weights}"
    yield (
        f"{model} was fitted to each row by {how}least squares{ending}.",
        *((each,) for each in sources.values()),
    )
    if noise.working is not None:
        yield (
            f"Its standard errors were robust to any correlation within subjects {_CITE}.",
            _SUBJECTS,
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
