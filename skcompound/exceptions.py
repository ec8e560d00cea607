"""The warning category, the way that cautions reach the caller, and the wording of suggestions."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack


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


# Python's own filters are the whole process's, so changing them in one thread upsets the others.
_LISTENER: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def caution(text: str) -> None:
    """Tell whoever is listening, or else warn at the line that called into the package."""
    if (listener := _LISTENER.get()) is not None:
        listener(text)
        return
    inside = ("skcompound.", "contextlib")
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    depth = len(list(takewhile(lambda name: name.startswith(inside), modules)))
    warnings.warn(text, AssumptionWarning, stacklevel=depth + 1)


@contextmanager
def listening(listener: Callable[[str], object] = str) -> Iterator[None]:
    """Hand this thread's cautions to a function. By default they are dropped."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def gathered(worded: Callable[[str], str] = str) -> Iterator[list[str]]:
    """Collect the cautions, and pass each on once at the end, even after an error."""
    texts: list[str] = []
    try:
        with listening(texts.append):
            yield texts
    finally:
        for text in dict.fromkeys(texts):
            caution(worded(text))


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
