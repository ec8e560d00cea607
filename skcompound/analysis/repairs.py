"""A finding carries its repair, or it stops the run."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from skcompound.design.options import Model
from skcompound.guarantees.claims import Finding, Judge
from skcompound.io.options import Reading, spelled

Outcome = TypeVar("Outcome")

_WAY_OUT = "With --as-is the run goes on, and its result is called unproven."
_COLUMNS = {"pair", "subject", "categorical"}


class FailedCheckError(ValueError):
    """The analysis must not go on as it is."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return f"{self.finding} {_WAY_OUT}"


def insist(findings: Iterable[Finding]) -> None:
    """Raise the first finding that has a repair to be made, or that breaks the guarantee."""
    for each in findings:
        if not each.is_repaired and (each.repair or each.kind == "unproven"):
            raise FailedCheckError(each)


def tolerate(findings: Iterable[Finding]) -> None:
    """Let the analysis go on, whatever was found."""


def judge_for(as_is: bool) -> Judge:
    """What becomes of a run's findings."""
    return tolerate if as_is else insist


def mended(work: Callable[[Reading, Model], Outcome], reading: Reading, model: Model) -> Outcome:
    """Do the work again with each repair among the options, until no check calls for another."""
    while True:
        try:
            return work(reading, model)
        except ValueError as error:
            finding = error.finding if isinstance(error, FailedCheckError) else None
            if finding is None or not finding.repair or finding.repair in _tried(model):
                if not model.repairs:
                    raise
                told = " ".join([*map(str, model.repairs), f"But then: {error}"])
                if any(_COLUMNS & each.repair.keys() for each in model.repairs):
                    told += " To keep a column out of the model, use --ignore."
                told += "" if finding else " With --as-is, no repair is made."
                raise ValueError(told) from error
        note = finding.repaired(f"So the run uses {spelled(finding.repair)}.")
        changes = {**finding.repair, "repairs": (*model.repairs, note)}
        reading = replace(reading, **{k: v for k, v in changes.items() if hasattr(reading, k)})
        model = replace(model, **{k: v for k, v in changes.items() if hasattr(model, k)})


def _tried(model: Model) -> list[object]:
    return [each.repair for each in model.repairs]
