"""One- and two-sided alternatives."""

_SIGNS = {"two-sided": (1.0, -1.0), "greater": (1.0,), "less": (-1.0,)}


def signs_of(alternative: str) -> tuple[float, ...]:
    """The signs that an effect may have under the alternative."""
    if alternative not in _SIGNS:
        raise ValueError(
            f"alternative must be 'two-sided', 'greater' or 'less'; got {alternative!r}."
        )
    return _SIGNS[alternative]
