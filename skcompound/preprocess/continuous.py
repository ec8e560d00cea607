"""Undo coarse rounding, for a rule that needs continuous values."""

from typing import Any


def made_continuous(study: Any, seed: int) -> Any:
    """The study, or table of estimates, with values that no longer lie on a coarse grid."""
    raise NotImplementedError
