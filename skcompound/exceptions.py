"""The warning category, and the wording of errors that suggest a fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class AssumptionWarning(UserWarning):
    """The data or the settings put an assumption, or the intended reading, in doubt."""


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence with the choices closest to a mistyped name, or else with the first few."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    close = get_close_matches(str(name).casefold(), by_folded, n=3)
    if close:
        return f"Closest: {listing(by_folded[match] for match in close)}."
    return f"Available: {listing(by_folded.values())}."
