"""The comparisons of one call, and what was given to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcompound.claims import Guarantee, of_each
from skcompound.exceptions import listing
from skcompound.results.comparison import Comparison


@dataclass(frozen=True, eq=False)
class Run:
    """`sources` has each input's path, or None if it was no file; `options` those that were set."""

    parts: tuple[Comparison, ...]
    sources: Mapping[str, str | None]
    options: Mapping[str, Any]
    cautions: tuple[str, ...]

    @property
    def guarantee(self) -> Guarantee:
        """What holds for every comparison."""
        each = {part.name: part.guarantee for part in self.parts}
        return of_each(each) if len(each) > 1 else self.parts[0].guarantee

    @property
    def description(self) -> tuple[str, ...]:
        """The sentences that are true of every comparison."""
        texts = self.parts[0].description
        return tuple(text for text in texts if all(text in each.description for each in self.parts))

    @property
    def sets(self) -> pd.DataFrame | None:
        """The comparisons' tables of sets, one after another."""
        tables = {part.name: part.sets for part in self.parts if part.sets is not None}
        if len(tables) < 2:
            return next(iter(tables.values()), None)
        named = [table.assign(comparison=name) for name, table in tables.items()]
        return pd.concat([each for each in named if len(each)] or named[:1], ignore_index=True)

    def only(self, part: Comparison) -> "Run":
        """The run, cut down to one comparison."""
        return replace(self, parts=(part,))

    def single(self, wanted: str) -> Comparison:
        """The one comparison. If there are several, say how to get what is wanted of one."""
        if len(self.parts) > 1:
            raise ValueError(
                f"Each comparison has its own {wanted}: use comparisons[name], with one of "
                f"{listing(part.name for part in self.parts)}."
            )
        return self.parts[0]
