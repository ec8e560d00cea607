"""Find short sample names inside the long ones that instruments and pipelines write.

Wherever a long name holds a short one, what is around it makes a pattern, such as "LFQ intensity
NAME". The long names that share a pattern are a set of columns for the same samples.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from skcompound.exceptions import listing
from skcompound.io.names import fold, squash, tidy
from skcompound.io.numbers import is_missing, mostly_numbers

# For each pattern, the short names that fill it, and the positions of the long ones they make.
Sets = dict[str, dict[str, list[int]]]

# In a pattern, these stand for the sample's name, and for any text.
_SLOT, _REST = "\0", "..."
# The kinds of pattern, the strictest first: the whole name; fields after it, as in "Abundance: F1:
# Sample, drug"; in a file's name; anywhere in its path; and anything after it.
_KINDS = _WHOLE, _FIELDS, _IN_FILE, _IN_PATH, _OPEN = range(5)
# A decimal number is one word, so that "dose_1" is not found in "dose_1.5".
_WORD = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+|.", re.S)
_RUN_NUMBER = re.compile(r"^\[\d+\] ")
_FILE = re.compile(
    r"(?<!MS)/|\\|\.(bam|sam|cram|fq|fastq|cel|idat|raw|d|dia|mzml|mzxml|wiff|htrms|txt|tsv|csv|"
    r"tab|sf|h5|gz|counts?|results)\b",
    re.I,
)
# The usual choices, best first: patterns without punctuation, and with "|" for the name. Each
# gives away the program that wrote it: MaxQuant, FragPipe, Spectronaut, Proteome Discoverer, or
# GenomeStudio for methylation.
_MEASURES = (
    *("lfqintensity.*", ".*maxlfqintensity", "reporterintensitycorrected.*", ".*pgmaxlfq"),
    *(".*pgquantity", r"ratio[hm][lm]normalized\|", r"abundancesnormalized\|.*", r"\|avgbeta"),
)
# Any instrument may write these, so they are chosen only among what MaxQuant and FragPipe write.
_INTENSITIES = ("intensity.*", r".*\|intensity")
_BESIDE_INTENSITIES = re.compile(
    r"intensity.*|(unique|total|razor)?intensity|score|pep|"
    r".*(reporterintensity|ibaq|top3|peptides|coverage|spectralcount|msmscount|experiment|"
    r"fraction|localization|scorediff|ratiomodbase|occupancy|apex|retention).*"
)
_COUNTS = (r"\|?((raw|read|expected|est)?counts?|numreads|spectralcount|msmscount)\|?",)
_NOT_MEASURED = re.compile(r".*(peptides|coverage|[pq]val|detection|stderr|probability).*")
_FEW = 200
_LANES = " But if they are lanes or runs of one sequenced library, add up their counts."


@dataclass(frozen=True)
class Embedding:
    """How the names of a sheet are spelled in a matrix."""

    # For each name of the sheet, the matrix's spelling, or what that would be if it were there.
    spellings: list[str]
    how: str = ""
    # Why this reading must not be used, if it is the best that there is.
    problem: str = ""
    # The positions of other sets of columns for the same samples.
    others: frozenset[int] = frozenset()
    # The refusal, should its columns prove to hold no values.
    if_empty: str = ""


def embed(
    wanted: Sequence[str], names: Sequence[str], peek: Callable[[int], list[str]], *, counts: bool
) -> Embedding | None:
    """Find the sheet's `wanted` names inside the matrix's `names`, or the other way round.

    If those are a header, `peek` gives the first cells below one of them.
    """

    def is_numbers(position: int) -> bool:
        cells = [cell for cell in peek(position) if not is_missing(cell)]
        return not cells or mostly_numbers(cells)

    size, partial = len(set(map(fold, wanted))), None
    for kind, every in zip(_KINDS, _sets(wanted, names), strict=True):
        sets = {
            pattern: found
            for pattern, found in every.items()
            if 2 * len(found) > size and any(map(is_numbers, chain(*found.values())))
        }
        # Where most names share a pattern, one that does not is absent, and not spelled otherwise.
        if not sets or (kind == _OPEN and partial):
            continue
        complete = [pattern for pattern in sets if len(sets[pattern]) == size]
        best = _usual(list(sets), counts) or complete
        if complete:
            return _choose(wanted, names, sets, best, complete, peek)
        partial = partial or (sets, best or [max(sets, key=lambda each: len(sets[each]))])
    if (shortened := _shortened(wanted, names)) or not partial or _SLOT in partial[0]:
        return shortened
    return _choose(wanted, names, *partial, [], peek)


def _shortened(wanted: Sequence[str], names: Sequence[str]) -> Embedding | None:
    """The sheet has the long names, and the matrix the short ones."""
    each_once = [[at] for at in range(len(wanted))]
    for sets in _sets(names, wanted)[:_OPEN]:
        readings = {
            tuple(sorted(found, key=found.__getitem__))
            for found in sets.values()
            if sorted(found.values()) == each_once
        }
        if len(readings) == 1:
            spelled = {fold(name): name for name in names}
            spellings = [spelled[name] for name in readings.pop()]
            how = f"by part of each name, as {wanted[0]!r} has {spellings[0]!r}"
            return Embedding(spellings, how)
    return None


def _sets(short: Sequence[str], long: Sequence[str]) -> list[Sets]:
    """The sets of each kind of pattern."""
    sets: list[Sets] = [defaultdict(lambda: defaultdict(list)) for _ in _KINDS]
    keys = set(map(str.strip, fold(_SLOT.join(short)).split(_SLOT))) - {""}
    # A few plain searches rule out most lists, however long.
    if min(len(short), len(long)) <= _FEW:
        keys = set(filter(fold(_SLOT.join(long)).__contains__, keys))
    lengths = {len(tidy(name)) for name in short} if keys else set()
    for position, name in enumerate(long if keys else ()):
        # Spectronaut numbers its columns.
        text = _RUN_NUMBER.sub("", tidy(name))
        # Only whole words match: "ctrl_1" is not in "ctrl_10".
        edges = {0, *(word.end() for word in _WORD.finditer(text))}
        spans = [(start, start + length) for start in sorted(edges) for length in lengths]
        spans = [(a, b) for a, b in spans if b in edges and text[a:b].casefold() in keys]
        for start, end in spans:
            is_inside = sum(a <= start and end <= b for a, b in spans) > 1
            for kind, pattern in _patterns(text, start, end):
                if kind == _WHOLE or not is_inside:
                    found = sets[kind][pattern][text[start:end].casefold()]
                    if position not in found[-1:]:
                        found.append(position)
    return sets


def _patterns(text: str, start: int, end: int) -> Iterator[tuple[int, str]]:
    """The patterns of a long name that has a short one in this place, each with its kind."""
    before, name, after = text[:start], text[start:end], text[end:]
    yield _WHOLE, before + _SLOT + after
    # A path may hold the name twice, as a folder and as a file.
    yield _WHOLE, text.replace(name, _SLOT)
    if before[-1:].isalnum() or after[:1].isalnum():
        return
    # With no whole pattern to vouch for it, a small number could be a lane, a date or a batch.
    is_small = name.isdigit() and len(name) < 3
    if after and not is_small:
        yield _FIELDS if after[0] in ":," else _OPEN, before + _SLOT + after[0] + _REST
    if _FILE.search(text) and (not is_small or (before[-1:] in "/\\" and after[:1] in "/\\.")):
        yield _IN_PATH, _REST + _SLOT + _REST
        if not re.search(r"[/\\]", after):
            yield _IN_FILE, _REST + _SLOT + _REST


def _usual(patterns: list[str], counts: bool) -> list[str]:
    """The patterns of the best kind that a known program writes, if there is one."""
    if _SLOT in patterns:
        return [_SLOT]
    kinds: tuple[str, ...] = _COUNTS if counts else _MEASURES
    if not counts and all(_BESIDE_INTENSITIES.fullmatch(squash(each)) for each in patterns):
        kinds += _INTENSITIES
    for kind in kinds:
        if found := [
            pattern
            for pattern in patterns
            if re.fullmatch(kind, "|".join(map(squash, pattern.split(_SLOT))))
        ]:
            # MaxQuant also splits a site's total by the number of modifications, as in NAME___2.
            return [pattern for pattern in found if "___" not in pattern] or found
    return []


def _is_measured(pattern: str) -> bool:
    return bool(_FILE.search(pattern)) or not _NOT_MEASURED.fullmatch(squash(pattern))


def _choose(
    wanted: Sequence[str],
    names: Sequence[str],
    sets: Sets,
    best: list[str],
    complete: list[str],
    peek: Callable[[int], list[str]],
) -> Embedding:
    """The reading by the `best` patterns, with what to say of the other `complete` ones."""

    def shown(patterns: Sequence[str]) -> str:
        return listing((pattern.replace(_SLOT, "NAME") for pattern in patterns), 40)

    def advice(patterns: list[str]) -> str:
        """How to choose one of these sets; nothing if none is worth testing."""
        measured = list(filter(_is_measured, patterns))
        for pattern in [*_usual(measured, counts=False), *measured]:
            positions = sorted(chain(*sets[pattern].values()))
            if any(
                not cells or re.search("[1-9]", "".join(cells)) for cells in map(peek, positions)
            ):
                example = f"its full names in the sample sheet, such as {names[positions[0]]!r}"
                return f". To choose a set, write {example}"
        return ""

    measured = list(filter(_is_measured, best))
    chosen = (measured or best)[0]
    found = sets[chosen]
    fits = {name: [names[at] for at in found.get(fold(name), ())] for name in wanted}
    spellings = [fits[name][0] if fits[name] else chosen.replace(_SLOT, name) for name in wanted]
    rivals = [pattern for pattern in complete if sets[pattern] != found]
    how = f"as {wanted[0]!r} is in {spellings[0]!r}" if _REST in chosen else f"as {shown([chosen])}"
    problem = ""
    if any(sets[pattern] != found for pattern in measured):
        every = list(dict.fromkeys([*measured, *rivals]))
        problem = f"The samples fit several sets of columns: {shown(every)}{advice(every)}.{_LANES}"
    elif not measured:
        problem = (
            f"The samples fit only the columns {shown(best)}, which do not look like "
            "measurements. To test them anyway, write their full names in the sample sheet."
        )
    elif several := [name for name in wanted if len(fits[name]) > 1]:
        problem = (
            f"Sample {several[0]!r} is inside more than one name of the matrix: "
            f"{listing(fits[several[0]])}. Write the full names in the sample sheet.{_LANES}"
        )
    elif rivals:
        how += f". That is the usual choice; they also fit {shown(rivals)}{advice(rivals)}"
    usable = [pattern for pattern in rivals if advice([pattern])]
    instead = f"The samples also fit {shown(usable)}{advice(usable)}"
    if_empty = (
        f"The columns {shown([chosen])} are empty: every value is zero or missing. "
        f"{instead if usable else 'Check the export'}."
    )
    others = frozenset(at for pattern in rivals for at in chain(*sets[pattern].values()))
    return Embedding(spellings, how, problem, others, if_empty)
