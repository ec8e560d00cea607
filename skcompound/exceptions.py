"""The warning category, and the wording of errors that suggest a fix."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class AssumptionWarning(UserWarning):
    """The data or the settings put an assumption, or the intended reading, in doubt.

    See Also
    --------
    guarantee : What is still proven of a fitted pipeline.

    Examples
    --------
    To stop an analysis at the first doubt, make it an error:

    >>> import warnings
    >>> import numpy as np
    >>> from skcompound import AssumptionWarning, StepwiseSelector
    >>> X = np.random.default_rng(0).normal(loc=10, size=(200, 4))
    >>> with warnings.catch_warnings(action="error", category=AssumptionWarning):
    ...     StepwiseSelector().fit(X)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skcompound.exceptions.AssumptionWarning: Each row is tested for mean zero, but ...
    """


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the text of each `AssumptionWarning`, and pass all warnings on afterwards."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AssumptionWarning)
            yield texts
    finally:
        for each in caught:
            if each.category is AssumptionWarning:
                texts.append(str(each.message))
            warnings.warn(each.message, stacklevel=4)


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
