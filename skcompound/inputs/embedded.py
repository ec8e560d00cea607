"""Find short sample names inside the long ones that instruments and pipelines write."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from skcompound.exceptions import listing, suggestion
from skcompound.text.names import fold, squash, tidy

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
# The usual choices, best first: patterns without punctuation, and with "|" for the name.
_INTENSITIES = (
    *("lfqintensity.*", ".*maxlfqintensity", "reporterintensitycorrected.*", ".*pgmaxlfq"),
    *(".*pgquantity", "intensity.*", r".*\|intensity"),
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


def embed(
    wanted: Sequence[str], names: Sequence[str], is_usable: Callable[[int], bool], *, counts: bool
) -> Embedding | None:
    """Find the sheet's `wanted` names inside the matrix's `names`, or the other way round.

    `is_usable` says whether a position among `names` may be a sample.
    """
    sets = {
        pattern: found
        for pattern, found in _patterns(wanted, names).items()
        if 2 * len(found) > len(set(wanted)) and any(map(is_usable, found.values()))
    }
    complete = [pattern for pattern in sets if len(sets[pattern]) == len(set(map(fold, wanted)))]
    usual = _usual(list(sets), counts)
    if complete or (usual and usual != [_SLOT] and not _FILE.search(usual[0])):
        return _choose(wanted, names, sets, usual or complete, complete)
    if found := _in_paths(wanted, names, is_usable) or _shortened(wanted, names):
        return found
    if sets and _SLOT not in sets:
        return _choose(wanted, names, sets, [max(sets, key=lambda key: len(sets[key]))], [])
    return None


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


def _usual(patterns: list[str], counts: bool) -> list[str]:
    if _SLOT in patterns:
        return [_SLOT]
    for kind in _COUNTS if counts else _INTENSITIES:
        if found := [
            pattern
            for pattern in patterns
            if re.fullmatch(kind, "|".join(map(squash, pattern.split(_SLOT))))
        ]:
            return found
    return []


def _choose(
    wanted: Sequence[str],
    names: Sequence[str],
    sets: dict[str, dict[str, int]],
    best: list[str],
    complete: list[str],
) -> Embedding:
    def example(pattern: str) -> str:
        return names[sets[pattern][fold(wanted[0])]]

    def shown(patterns: Sequence[str]) -> str:
        return listing((pattern.replace(_SLOT, "NAME") for pattern in patterns), 12)

    measured = [
        pattern
        for pattern in best
        if _FILE.search(pattern) or not _NOT_MEASURED.fullmatch(squash(pattern))
    ]
    chosen = (measured or best)[0]
    found = sets[chosen]
    spellings = [
        names[found[fold(name)]] if fold(name) in found else chosen.replace(_SLOT, name)
        for name in wanted
    ]
    rivals = [pattern for pattern in complete if sets[pattern] != found]
    how, problem = f"as {shown([chosen])}.", ""
    if any(sets[pattern] != found for pattern in measured):
        problem = (
            f"The samples fit several sets of columns: {shown(measured)}. Choose one by writing "
            f"its full names in the sample sheet, such as {spellings[0]!r}."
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
        other = (_usual(rivals, counts=False) or rivals)[0]
        how += (
            f" That is the usual choice; they also fit {shown(rivals)}. To test another set, "
            f"write its full names in the sheet, such as {example(other)!r}."
        )
    others = frozenset(names[at] for pattern in rivals for at in sets[pattern].values())
    return Embedding(spellings, how, others, problem)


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
        f"Sample {name!r} is inside more than one name of the matrix: {listing(fit)}. Write the "
        "full names in the sample sheet."
        for name, fit in zip(wanted, fits, strict=True)
        if len(fit) > 1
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
