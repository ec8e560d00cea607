"""A pipeline that knows what happened to its data before its first step."""

from collections.abc import Iterator
from typing import Any

from sklearn.pipeline import Pipeline

from skcompound.claims import History


class AnalysisPipeline(Pipeline):
    """The pipeline of a `Result`. Its `history` keeps `guarantee` from claiming more than that."""

    def __init__(
        self,
        steps: Any,
        *,
        transform_input: Any = None,
        memory: Any = None,
        verbose: bool = False,
        history: History | None = None,
    ) -> None:
        super().__init__(steps, transform_input=transform_input, memory=memory, verbose=verbose)
        self.history = history

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return part.set_params(history=self.history) if isinstance(index, slice) else part


def histories(estimator: Any) -> Iterator[History]:
    """Those of an estimator, and of any inside it."""
    inner = [estimator, *estimator.get_params().values()]
    return (each.history for each in inner if isinstance(each, AnalysisPipeline) and each.history)
