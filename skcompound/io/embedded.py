"""Find short sample names inside the long ones that instruments and pipelines write."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from skcompound.exceptions import listing, suggestion
from skcompound.io.names import fold, squash, tidy

# Stands for the sample's name in a pattern such as "LFQ intensity NAME".
_SLOT = "\0"
# A decimal number is one word, so that "dose_1" is not found in "dose_1.5".
_WORD = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+|.", re.S)
_RUN_NUMBER = re.compile(r"^\[\d+\] ")
_FILE = re.compile(
    r"(?<!MS)/|\\|\.(bam|sam|cram|fq|fastq|cel|idat|raw|d|dia|mzml|mzxml|wiff|htrms|txt|tsv|csv|"
    r"tab|sf|h5|gz|counts?|results)\b",
    re.I,
)
# Ends a pattern whose names each go on in their own way, as in "Abundance: F1: Sample, drug".
_REST = "..."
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
_FEW = 200
_NOT_MEASURED = re.compile(r".*(peptides|coverage|[pq]val|detection|stderr|probability).*")


@dataclass(frozen=True)
class Embedding:
    """How the names of a sheet are spelled in a matrix."""

    # For each name of the sheet, the matrix's spelling, or what that would be if it were there.
    spellings: list[str]
    how: str
    # The names in other sets of columns for the same samples.
    others: frozenset[str] = frozenset()
    # Why this reading must not be used, if it is the best that there is.
    problem: str = ""
    # The refusal, should its columns prove to hold no values.
    if_empty: str = ""


def embed(
    wanted: Sequence[str],
    names: Sequence[str],
    is_usable: Callable[[int], bool],
    is_filled: Callable[[int], bool],
    *,
    counts: bool,
) -> Embedding | None:
    """Find the sheet's `wanted` names inside the matrix's `names`, or the other way round.

    `is_usable` says whether a position among `names` may be a sample, and `is_filled` whether it
    begins with values other than zero.
    """
    sets = {
        pattern: found
        for pattern, found in _patterns(wanted, names).items()
        if 2 * len(found) > len(set(wanted)) and any(map(is_usable, found.values()))
    }
    complete = [pattern for pattern in sets if len(sets[pattern]) == len(set(map(fold, wanted)))]
    # Fields after the name, such as its group, give the larger group a pattern of its own.
    if not complete and (found := _open_ended(wanted, names, is_usable, is_filled, counts, "[:,]")):
        return found
    usual = _usual(list(sets), counts)
    if complete or (usual and usual != [_SLOT] and not _FILE.search(usual[0])):
        return _choose(wanted, names, sets, usual or complete, complete, is_filled)
    if found := _in_paths(wanted, names, is_usable) or _shortened(wanted, names):
        return found
    if not sets:
        return _open_ended(wanted, names, is_usable, is_filled, counts, r"[\W_]")
    fullest = max(sets, key=lambda key: len(sets[key]))
    return None if _SLOT in sets else _choose(wanted, names, sets, [fullest], [], is_filled)


def customary_spellings(names: Sequence[str]) -> list[list[str]]:
    """The names as MaxQuant and FragPipe would write them, which helps to find a header."""
    patterns = ("LFQ intensity {}", "Intensity {}", "{} Intensity")
    return [[pattern.format(name) for name in names] for pattern in patterns]


def _spans(text: str, keys: set[str], lengths: set[int]) -> Iterator[tuple[int, int]]:
    """Where a text holds one of the keys as whole words: "ctrl_1" is not in "ctrl_10"."""
    edges = {0, *(word.end() for word in _WORD.finditer(text))}
    for start in edges:
        for length in lengths:
            if start + length in edges and text[start : start + length].casefold() in keys:
                yield start, start + length


def _occurrences(
    short: Sequence[str], long: Sequence[str]
) -> Iterator[tuple[int, str, list[tuple[int, int]]]]:
    """Each long name that holds short ones: its position, its text and the places."""
    # A few plain searches rule out most lists, however long.
    if min(len(short), len(long)) <= _FEW:
        texts = fold(_SLOT.join(long))
        short = [name for name in short if fold(name) in texts]
    if not short:
        return
    keys = set(map(fold, short)) - {""}
    lengths = {len(tidy(name)) for name in short} - {0}
    for position, name in enumerate(long):
        # Spectronaut numbers its columns.
        text = _RUN_NUMBER.sub("", tidy(name))
        if spans := sorted(_spans(text, keys, lengths)):
            yield position, text, spans


def _patterns(short: Sequence[str], long: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each pattern, the short names that fill it, and the long name that each then gives."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for position, text, spans in _occurrences(short, long):
        for start, end in spans:
            name = text[start:end]
            # A path may hold the name twice, as a folder and as a file.
            for pattern in (text[:start] + _SLOT + text[end:], text.replace(name, _SLOT)):
                found[pattern].setdefault(name.casefold(), position)
    return found


def _open_ended(
    wanted: Sequence[str],
    names: Sequence[str],
    is_usable: Callable[[int], bool],
    is_filled: Callable[[int], bool],
    counts: bool,
    mark: str,
) -> Embedding | None:
    """Names that share what comes before them, and are followed by a `mark` and anything."""
    if any(name.isdigit() and len(name) < 3 for name in wanted):
        return None
    fits: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, text, spans in _occurrences(wanted, names):
        for start, end in spans:
            inside = any(a <= start and end <= b and b - a > end - start for a, b in spans)
            whole = re.match(mark, text[end:]) and not text[:start][-1:].isalnum()
            if whole and not inside and is_usable(position):
                pattern = text[:start] + _SLOT + text[end] + _REST
                fits[pattern][text[start:end].casefold()].append(position)
    complete = [pattern for pattern in fits if len(fits[pattern]) == len(set(map(fold, wanted)))]
    if not complete:
        return None
    sets = {each: {name: at[0] for name, at in fits[each].items()} for each in complete}
    best = _usual(complete, counts) or complete
    embedding = _choose(wanted, names, sets, best, complete, is_filled)
    for name in wanted:
        if len(found := fits[best[0]][fold(name)]) > 1:
            return replace(embedding, problem=_inside_several(name, [names[at] for at in found]))
    return embedding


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
            return found
    return []


def _is_measured(pattern: str) -> bool:
    return bool(_FILE.search(pattern)) or not _NOT_MEASURED.fullmatch(squash(pattern))


def _choose(
    wanted: Sequence[str],
    names: Sequence[str],
    sets: dict[str, dict[str, int]],
    best: list[str],
    complete: list[str],
    is_filled: Callable[[int], bool],
) -> Embedding:
    def shown(patterns: Sequence[str]) -> str:
        return listing((pattern.replace(_SLOT, "NAME") for pattern in patterns), 40)

    def worth_testing(patterns: Sequence[str]) -> list[str]:
        filled = (each for each in patterns if any(map(is_filled, sets[each].values())))
        return list(filter(_is_measured, filled))

    def full_names(patterns: list[str]) -> str:
        pattern = (_usual(patterns, counts=False) or patterns)[0]
        example = names[min(sets[pattern].values())]
        return f"its full names in the sample sheet, such as {example!r}."

    measured = list(filter(_is_measured, best))
    chosen = (measured or best)[0]
    found = sets[chosen]
    spellings = [
        names[found[fold(name)]] if fold(name) in found else chosen.replace(_SLOT, name)
        for name in wanted
    ]
    rivals = [pattern for pattern in complete if sets[pattern] != found]
    how, problem = f"as {shown([chosen])}.", ""
    if_empty = f"The columns {shown([chosen])} are empty: every value is zero or missing. "
    if others := worth_testing(rivals):
        if_empty += f"The samples also fit {shown(others)}. To test such a set, write "
    if_empty += full_names(others) if others else "Check the export."
    if any(sets[pattern] != found for pattern in measured):
        every = list(dict.fromkeys([*measured, *rivals]))
        problem = (
            f"The samples fit several sets of columns: {shown(every)}. Choose one by writing "
            f"{full_names(worth_testing(measured) or others or measured)}"
        )
    elif not measured:
        problem = (
            f"The samples fit only the columns {shown(best)}, which do not look like "
            "measurements. To test them anyway, write their full names in the sample sheet."
        )
    elif (absent := [name for name in wanted if fold(name) not in found]) and chosen != _SLOT:
        expected = chosen.replace(_SLOT, absent[0])
        free = sorted(set(names) - set(spellings))[:5000]
        problem = (
            f"Sample {absent[0]!r} is in the sample sheet but not in the matrix, where it would "
            f"be {expected!r}, like the others. {suggestion(expected, free)} Make the names "
            "agree, or remove that row from the sheet."
        )
    elif rivals:
        how += (
            f" That is the usual choice; they also fit {shown(rivals)}. To test another set, "
            f"write {full_names(others) if others else 'its full names in the sample sheet.'}"
        )
    unused = frozenset(names[at] for pattern in rivals for at in sets[pattern].values())
    return Embedding(spellings, how, unused, problem, if_empty)


def _inside_several(name: str, columns: Sequence[str]) -> str:
    return (
        f"Sample {name!r} is inside more than one name of the matrix: {listing(columns)}. Write "
        "the full names in the sample sheet."
    )


def _files_holding(
    short: Sequence[str], long: Sequence[str], usable: list[int]
) -> list[dict[str, set[int]]]:
    """The `usable` long names that hold each short one: in the file's name, and anywhere."""
    in_file: dict[str, set[int]] = defaultdict(set)
    anywhere: dict[str, set[int]] = defaultdict(set)
    for at, text, spans in _occurrences(short, [long[position] for position in usable]):
        for start, end in spans:
            name, before, after = text[start:end], text[:start][-1:], text[end:][:1]
            # With no pattern to vouch for it, a number could be a lane, a date or a batch.
            alone = (
                before in "/\\" and after in "/\\." if name.isdigit() and len(name) < 3 else True
            )
            inside = any(a <= start and end <= b and b - a > end - start for a, b in spans)
            if alone and not (inside or before.isalnum() or after.isalnum()):
                anywhere[name.casefold()].add(usable[at])
                if not re.search(r"[/\\]", text[end:]):
                    in_file[name.casefold()].add(usable[at])
    return [in_file, anywhere]


def _in_paths(
    wanted: Sequence[str], names: Sequence[str], is_usable: Callable[[int], bool]
) -> Embedding | None:
    """Names inside paths that share no pattern, as when runs are in several folders."""
    paths = [at for at, name in enumerate(names) if _FILE.search(name) and is_usable(at)]
    readings = _files_holding(wanted, names, paths)
    found = max(readings, key=len)
    if 2 * len(found) <= len(set(wanted)):
        return None
    fits = [[names[at] for at in sorted(found.get(fold(name), ()))] for name in wanted]
    spellings = [fit[0] if fit else name for name, fit in zip(wanted, fits, strict=True)]
    problems = [
        _inside_several(name, fit) for name, fit in zip(wanted, fits, strict=True) if len(fit) > 1
    ]
    how = f"inside file names, as {wanted[0]!r} is in {spellings[0]!r}."
    return Embedding(spellings, how, problem="".join(problems[:1]))


def _shortened(wanted: Sequence[str], names: Sequence[str]) -> Embedding | None:
    """The sheet has the long names, and the matrix the short ones."""
    first = fold(wanted[0])
    if not any(name in first for name in fold(_SLOT.join(names)).split(_SLOT) if name):
        return None
    readings = [
        {position: name for name, position in found.items()}
        for found in _patterns(names, wanted).values()
    ]
    paths = [at for at, name in enumerate(wanted) if _FILE.search(name)]
    by_path = [
        {min(at): name for name, at in found.items() if len(at) == 1}
        for found in _files_holding(names, wanted, paths)
        if sum(len(at) == 1 for at in found.values()) == len(wanted)
    ]
    complete = [found for found in readings if len(found) == len(wanted)] or by_path[:1]
    if not complete or any(found != complete[0] or len(found) < len(wanted) for found in complete):
        return None
    spelled = {fold(name): name for name in names}
    spellings = [spelled[complete[0][at]] for at in range(len(wanted))]
    return Embedding(spellings, f"by part of each name, as {wanted[0]!r} has {spellings[0]!r}.")
