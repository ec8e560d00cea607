"""What the names and the values of a sheet's columns give away."""

import re
from collections.abc import Iterator

import numpy as np

from skcompound.design.design import Design
from skcompound.design.terms import Covariate
from skcompound.exceptions import listing
from skcompound.guarantees.claims import Finding
from skcompound.io.names import fold, squash

# Matched against names without case or punctuation.
_ENDING = r"(id|no|nr|num|number|name|code)?(ch1)?"
_SUBJECT = re.compile(
    "(donor|patient|subject|subj|individual|participant|person|volunteer|animal|mouse|rat|pair|"
    f"litter|sample|biosample|library|specimen){_ENDING}"
)
_BATCH = re.compile(
    f".*batch.*|((seq.*|pcr|tmt|array)?(lane|plate|chip|slide|flowcell|plex|run)|block|centre|"
    f"center){_ENDING}"
)
_OTHER_CODE = re.compile(f"(site|cage|cohort|group|condition|rep|replicate){_ENDING}")


def names_subjects(column: object) -> bool:
    """Whether a column so named says which samples come from one source."""
    return bool(_SUBJECT.fullmatch(squash(column)))


def names_batches(column: object) -> bool:
    """Whether a column so named says which samples were handled together."""
    return bool(_BATCH.fullmatch(squash(column)))


def check_sheet(design: Design) -> Iterator[Finding]:
    """Levels that are spelled in two ways, and labels that are numbers."""
    compared = {level for _, *levels in design.model.implied.triples for level in levels}
    for column in design.variables.columns.values():
        if not column.is_slope:
            yield from _twins(column, compared)
        # A number inside a function, such as a spline, is meant as a number.
        elif any(term.name == column.name for term in design.terms.terms):
            yield from _codes(column, design)


def _twins(column: Covariate, compared: set[str]) -> Iterator[Finding]:
    spellings: dict[str, str] = {}
    for level in column.levels:
        twin = spellings.setdefault(fold(level).rstrip(".,;"), level)
        if twin != level and not {twin, level} <= compared:
            yield Finding(
                "levels spelled two ways",
                f"Column {column.name!r} of the sample sheet has both {twin!r} and {level!r}.",
                "If they are one level, spell them alike. If they are two, rename one.",
            )


def _codes(column: Covariate, design: Design) -> Iterator[Finding]:
    name, codes = column.name, np.unique(column.values)
    is_named = names_subjects(name) or names_batches(name) or _OTHER_CODE.fullmatch(squash(name))
    # A covariate that counts off 1, 2, 3 loses little by being labels, whatever it is.
    counts_off = codes[0] in (0, 1) and np.ptp(codes) + 1 == len(codes) <= len(column.values) / 3
    is_code = is_named or (counts_off and name in design.variables.adjusted)
    # Numbers that no two samples share are an order, such as that of the runs.
    if is_code and 2 < len(codes) < len(column.values) and np.all(codes == np.round(codes)):
        yield Finding(
            "numbered labels",
            f"The numbers in {name!r} ({listing(codes.astype(int), 6)}) seem to be labels.",
            f"Use --categorical {name}.",
            repair={"categorical": (*design.model.categorical, name)},
            left="exact",
        )
