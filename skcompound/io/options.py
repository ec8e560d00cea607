"""Every option of an analysis, declared once with its rules and its help.

The functions' signatures and docstrings, and the command's flags, are made from these fields.
This file imports no array library, so that the command's help can read it at once.
"""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

Triple = tuple[str, str, str]
HEADINGS = (COMPARE, SAMPLES, VALUES, CELLS, ESTIMATES, METHOD, OUTPUT) = (
    "What to compare",
    "The samples",
    "The values",
    "Single cells",
    "A table of estimates",
    "The method",
    "Output",
)


@dataclass(frozen=True)
class Option:
    """What the help says of an option, and what it can go with.

    Attributes
    ----------
    heading : str
        Where the command's help lists it; empty if only Python has it.
    takes : str
        A placeholder for each of its values; empty for a switch.
    help, python : str
        The help, and what a docstring adds to it.
    needs : {"anything", "matrix", "sheet"}
        The least input that it makes sense for.
    excludes : mapping
        The options that it cannot go with, each with the reason.
    """

    heading: str
    takes: str
    help: str
    python: str = ""
    type: type = str
    repeat: bool = False
    needs: Literal["anything", "matrix", "sheet"] = "anything"
    choices: tuple[str, ...] = ()
    excludes: Mapping[str, str] = field(default_factory=dict)


def declare(heading: str, takes: str, text: str, default: Any = MISSING, **rules: Any) -> Any:
    """The field of a stage that holds one option."""
    option = Option(heading, takes, text, **rules)
    if default is MISSING:
        default = () if option.repeat and " " not in takes else None if takes else False
    return field(default=default, metadata={"option": option})


def declared(stage: Any) -> Iterator[tuple[str, Any, Option]]:
    """The name, the default and the declaration of each of a stage's options."""
    return ((f.name, f.default, f.metadata["option"]) for f in fields(stage) if f.metadata)


def flags(names: Iterable[str]) -> str:
    """Some options, spelled as on the command line."""
    return " and ".join("--" + name.replace("_", "-") for name in names)


def spelled(options: Mapping[str, Any]) -> str:
    """Options with their values, as on the command line. Of a list, only the last is shown."""
    words = []
    for name, value in options.items():
        if value not in (None, False):
            last = value[-1] if isinstance(value, tuple) else value
            words += [flags([name]), *([] if value is True else [shlex.quote(last)])]
    return " ".join(words)


class Stage:
    """The options of one stage of an analysis."""

    def __post_init__(self) -> None:
        for name, default, option in declared(self):
            value = getattr(self, name)
            if isinstance(value, Mapping) and "=" in option.takes:
                value = [f"{key}={text}" for key, text in value.items()]
            if default == ():
                values = () if value is None else (value,) if isinstance(value, str) else value
                object.__setattr__(self, name, tuple(dict.fromkeys(values)))
            elif option.choices and value not in (default, *option.choices):
                choices = " or ".join(map(repr, option.choices))
                raise ValueError(f"{flags([name])} is {choices}, but got {value!r}.")

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((name, default, getattr(self, name)) for name, default, _ in declared(self))
        return {
            name: value
            for name, default, value in values
            if value is not None and (default is None or value != default)
        }


@dataclass(frozen=True, kw_only=True)
class Reading(Stage):
    """How the data are read, and put on the scale on which they are tested."""

    id: str | None = declare(VALUES, "COLUMN", "The names of the rows.")
    annotation: Any = declare(
        VALUES,
        "FILE",
        "A table or GTF file to join to the rows by their ids, such as gene symbols.",
        python="It may be a data frame.",
        type=Path,
    )
    label: str | None = declare(
        VALUES, "COLUMN", "The annotation that names rows in plots and lists."
    )
    counts: bool = declare(
        VALUES,
        "",
        "They are read counts: filter them, normalise them and take logarithms.",
        needs="sheet",
        excludes={
            "normalize": "it normalises the libraries itself. Drop --normalize.",
            "log2": "it takes logarithms itself. Use --counts for reads, --log2 for intensities.",
            "zero_is_missing": "a count of zero is an observation.",
            "lowest_is_missing": "a count of zero is an observation.",
        },
    )
    log2: bool = declare(VALUES, "", "Take base-2 logarithms.", needs="matrix")
    zero_is_missing: bool = declare(VALUES, "", "Read zeros as missing values.", needs="matrix")
    lowest_is_missing: bool = declare(
        VALUES,
        "",
        "Read a sample's lowest value as missing, if many cells were filled in with it.",
        needs="matrix",
    )
    sum_lanes: bool = declare(
        VALUES, "", "For counts: sum the columns that are runs of one library.", needs="sheet"
    )
    normalize: str | None = declare(
        VALUES,
        "median|quantile|none",
        "Remove differences between whole samples. With none, a shift of most rows is real.",
        needs="sheet",
        choices=("median", "quantile", "none"),
    )
    controls: str | None = declare(
        VALUES,
        "COLUMN",
        "Normalise on the rows that this annotation marks as unchanging, such as spike-ins.",
        needs="sheet",
        excludes={"size_factors": "both say how to normalise. Use one or the other."},
    )
    size_factors: str | None = declare(
        VALUES,
        "COLUMN",
        "For counts: the sheet's own size factors, as DESeq2 defines them.",
        needs="sheet",
        excludes={"pseudobulk": "a sum of cells has no factor in the sheet. Use --controls."},
    )
    long: Triple | None = declare(
        VALUES,
        "SAMPLE ID VALUE",
        "The table has one measurement a line, in these columns.",
        needs="matrix",
    )
    tx2gene: Any = declare(
        VALUES,
        "FILE",
        "A table or GTF file of transcripts and their genes. Sum them to genes.",
        type=Path,
        needs="matrix",
    )
    tx_counts: str = declare(
        VALUES,
        "HOW",
        "How --tx2gene makes a gene's count: length-scaled, or summed for 3' tag reads.",
        "length-scaled",
        needs="matrix",
        choices=("length-scaled", "summed"),
    )
    layer: str | None = declare(
        CELLS, "NAME", "Which matrix of an AnnData or h5ad file to use.", needs="matrix"
    )
    pseudobulk: str | None = declare(
        CELLS,
        "COLUMN",
        "The donors. Sum the cells of each donor and condition.",
        needs="sheet",
        excludes=dict.fromkeys(
            ("log2", "zero_is_missing", "lowest_is_missing", "normalize"),
            "it sums raw counts, and then does what --counts does. Drop the other option.",
        ),
    )
    by: str | None = declare(
        CELLS, "COLUMN", "The cell types. Analyse each on its own.", needs="sheet"
    )
    min_cells: int | None = declare(CELLS, "N", "Leave out sums of fewer cells.", type=int)
    estimate: str | None = declare(ESTIMATES, "COLUMN", "The estimates.")
    std_error: str | None = declare(ESTIMATES, "COLUMN", "Their standard errors, not moderated.")
    df: str | float | None = declare(
        ESTIMATES, "COLUMN_OR_NUMBER", "Their degrees of freedom; inf if the errors are known."
    )
    # All that reading is told of the later stages: the sheet's columns that are known to be needed;
    # what picks from a header all those that the design reads; and annotation that must be kept.
    uses_sheet: bool = False
    sheet_columns: Sequence[str] = ()
    design_columns: Callable[[Sequence[Any]], list[str]] = list
    annotation_columns: Sequence[str] = ()
    # Annotation too, which may also serve as the ids.
    name_columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixed_df is not None and not self.fixed_df > 0:
            raise ValueError(
                f"--df is {self.df}, but degrees of freedom are positive. Give a positive number, "
                "a column, or 'inf' if the standard errors are known."
            )
        if self.long is not None and (isinstance(self.long, str) or len(self.long) != 3):
            raise ValueError(
                "long takes the columns of samples, ids and values, such as ('run', 'protein', "
                f"'intensity'), but got {self.long!r}."
            )
        if (self.controls or self.size_factors) and self.normalize in ("quantile", "none"):
            other = "--controls" if self.controls else "--size-factors"
            raise ValueError(f"{other} cannot be combined with --normalize {self.normalize}.")
        if self.sum_lanes and not self.counts:
            raise ValueError("--sum-lanes applies to read counts. Add --counts, or use --subject.")
        if self.tx_counts == "summed" and self.tx2gene is None:
            raise ValueError("--tx-counts applies to sums of transcripts. Add --tx2gene.")
        if self.size_factors is not None and not self.are_counts:
            raise ValueError("--size-factors applies to read counts. Add --counts, or drop it.")
        for name in ("layer", "pseudobulk", "by", "controls", "size_factors", "label"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{flags([name])} takes one name, but got {value!r}.")
        if (fewest := self.min_cells) is not None:
            if self.pseudobulk is None:
                raise ValueError("--min-cells applies to sums of cells. Add --pseudobulk.")
            if isinstance(fewest, bool) or not isinstance(fewest, Integral) or fewest < 1:
                raise ValueError(f"--min-cells must be a whole number, 1 or more; got {fewest!r}.")
        if self.by is not None and is_among(self.by, [self.pseudobulk]):
            raise ValueError(
                "--pseudobulk and --by name the same column. Give the donor to --pseudobulk, and "
                "the cell type to --by."
            )

    @property
    def are_counts(self) -> bool:
        """Whether the values are reads, of libraries or of cells."""
        return self.counts or self.pseudobulk is not None

    @property
    def tests_zero(self) -> bool:
        """Whether the user vouches for the samples' scale, so that most rows may change."""
        return bool(self.controls or self.size_factors or self.normalize == "none")

    @property
    def names_estimates(self) -> bool:
        """Whether the options say that the data is a table of estimates."""
        return any(value is not None for value in (self.estimate, self.std_error, self.df))

    @property
    def fixed_df(self) -> float | None:
        """`df`, if it is a number and not the name of a column."""
        try:
            return None if self.df is None else float(self.df)
        except ValueError:
            return None


def is_among(name: str, names: Iterable[str | None]) -> bool:
    """Whether a column is one of these, whatever its case."""
    from skcompound.io.names import fold

    return fold(name) in (fold(each) for each in names if each is not None)
