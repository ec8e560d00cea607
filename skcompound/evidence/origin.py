"""What a step tells the next one about its e-values or p-values, beside the numbers."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

_KEY = "skcompound"


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a column of evidence came from. The default is that nothing is known.

    Attributes
    ----------
    delta : float
        The chance with which it may fail.
    only_compound : bool
        Whether it is known to be valid only on average over the rows.
    level : float or None
        The alpha that it was calibrated for.
    estimates : Series or None
        The rows' estimates, by id.
    """

    delta: float = 0.0
    only_compound: bool = False
    level: float | None = None
    estimates: "pd.Series[float] | None" = None


class _Array(np.ndarray):
    """Arithmetic on it forgets the origin, and so does taking a part."""

    origin = Origin()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pipeline(memory=...) pickles what a step returns.
        return with_origin, (np.asarray(self), self.origin)


class _Note(dict[str, Any]):
    """A frame's attrs are copied at every operation, and must fit JSON to be saved as Parquet."""

    origin = Origin()

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def with_origin(evidence: Any, origin: Origin) -> Any:
    """An array or a pandas frame that `origin_of` can read. Other frames cannot carry one."""
    carrier: _Array | _Note
    if isinstance(evidence, np.ndarray):
        evidence = carrier = evidence.view(_Array)
    elif isinstance(evidence, pd.DataFrame):
        evidence.attrs[_KEY] = carrier = _Note()
    else:
        return evidence
    carrier.origin = origin
    return evidence


def origin_of(X: object) -> Origin:
    """What is known of a step's input."""
    carrier = X.attrs.get(_KEY) if isinstance(X, pd.DataFrame | pd.Series) else X
    return carrier.origin if isinstance(carrier, _Array | _Note) else Origin()
