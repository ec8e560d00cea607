"""Every option of an analysis, declared once with its rules and its help.

The functions' signatures and docstrings, and the command's flags, are made from these fields.
This file imports no array library, so that the command's help can read it at once.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from skcompound.exceptions import listing
from skcompound.text.random_effects import split_subject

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
        "A table to join to the rows by its first column, such as gene symbols.",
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
        },
    )
    log2: bool = declare(VALUES, "", "Take base-2 logarithms.", needs="matrix")
    zero_is_missing: bool = declare(VALUES, "", "Read zeros as missing values.", needs="matrix")
    normalize: str | None = declare(
        VALUES,
        "median|quantile",
        "Remove differences between whole samples.",
        needs="sheet",
        choices=("median", "quantile"),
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
        "A table of transcripts and their genes. Sum them to genes.",
        type=Path,
        needs="matrix",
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
            ("log2", "zero_is_missing", "normalize"),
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
        if self.controls is not None and self.normalize == "quantile":
            raise ValueError("--controls cannot be combined with --normalize quantile. Drop that.")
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


@dataclass(frozen=True, kw_only=True)
class Question(Stage):
    """What is asked of a fitted study, and by which method."""

    compare: Any = declare(
        COMPARE,
        "COLUMN TESTED REFERENCE",
        "TESTED minus REFERENCE.",
        python="Without this, `test` or `contrast`, each row of a matrix is tested for mean zero.",
        repeat=True,
        needs="matrix",
    )
    test: Sequence[str] = declare(
        COMPARE, "TERM", "A slope, or all levels of a factor at once.", repeat=True, needs="matrix"
    )
    contrast: Sequence[str] = declare(
        COMPARE, "NAME=EXPRESSION", 'Such as "gain=KO - WT".', repeat=True, needs="matrix"
    )
    comparisons: Any = declare(
        COMPARE,
        "FILE",
        "A table of them, with the columns name and contrast, or column, tested and reference.",
        python="It may be a data frame.",
        type=Path,
        needs="matrix",
    )
    min_effect: float = declare(
        COMPARE, "SIZE", "Find only effects larger than this.", 0.0, type=float
    )
    alternative: str = declare(COMPARE, "SIDE", "Find only one sign: greater or less.", "two-sided")
    sets: Any = declare(
        COMPARE,
        "FILE",
        "Also test these sets of rows, such as pathways, given as GMT.",
        python="It may be a mapping from each set's name to its members.",
        type=Path,
        needs="matrix",
    )
    sets_id: str | None = declare(
        COMPARE, "COLUMN", "The annotation that holds the members' names, if not the ids."
    )
    method: str = declare(
        METHOD,
        "NAME",
        "One of {methods}.",
        "auto",
        python='``"auto"`` is our best choice for the data, and may change between releases.',
    )
    informed_by: Sequence[str] = declare(
        METHOD,
        "COLUMN",
        "For learned: annotation that may tell which rows have effects.",
        repeat=True,
    )
    alpha: float = declare(METHOD, "RATE", "The false discovery rate to keep.", 0.1, type=float)
    delta: float | None = declare(
        METHOD,
        "CHANCE",
        "For cui: the chance that its confidence set misses; by default alpha / 10.",
        type=float,
    )
    seed: int = declare(METHOD, "N", "Seeds a method's random choices.", 0, type=int)
    n_jobs: int | None = declare(
        "",
        "N",
        "Threads for the analysis; -1 uses every core. Results do not depend on it.",
        type=int,
    )
    # What the table of comparisons calls each of its triples and contrasts, in its order.
    names: Mapping[Any, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sets_id is not None and self.sets is None:
            raise ValueError("--sets-id says where the members of sets are named. Add --sets.")
        triples = _triples(self.compare)
        object.__setattr__(self, "compare", triples[0] if len(triples) == 1 else triples or None)
        _require_text(*self.test, *self.contrast)

    def __bool__(self) -> bool:
        """Whether samples are compared, as opposed to tested for mean zero."""
        return bool(self.compare or self.test or self.contrast)

    @property
    def triples(self) -> tuple[Triple, ...]:
        """`compare` as a sequence of triples, however many there are."""
        return _triples(self.compare)


@dataclass(frozen=True, kw_only=True)
class Model(Stage):
    """The design, and the kinds of noise."""

    design: str | None = declare(
        COMPARE,
        "FORMULA",
        'The whole model, such as "strain * batch".',
        python="It runs as Python, so never take one from a source that you do not trust.",
        needs="sheet",
    )
    adjust: Sequence[str] = declare(
        SAMPLES, "COLUMN", "A covariate, such as batch or age.", repeat=True, needs="sheet"
    )
    categorical: Sequence[str] = declare(
        SAMPLES, "COLUMN", "A covariate whose numbers are labels.", repeat=True, needs="sheet"
    )
    pair: str | None = declare(
        SAMPLES,
        "COLUMN",
        "Which samples belong together.",
        needs="sheet",
        excludes={
            "subject": "both say which samples belong together. Give the subjects to --subject, "
            "and any other blocks to --categorical."
        },
    )
    subject: str | None = declare(
        SAMPLES,
        "COLUMN",
        "The patient or animal, if each was measured more than once.",
        needs="sheet",
    )
    sample_weights: bool = declare(SAMPLES, "", "Let noisy samples count for less.", needs="matrix")
    group_weights: bool = declare(
        SAMPLES,
        "",
        "Let noisy groups count for less. The default method does so where they clearly differ.",
        needs="sheet",
        excludes=dict.fromkeys(
            ("sample_weights", "unequal_variances"),
            "that already allows for groups that differ in variance. Use one or the other.",
        ),
    )
    hidden_factors: str | int | None = declare(
        SAMPLES,
        "auto|N",
        "Find and remove sources of variation that the sheet does not record.",
        needs="matrix",
        excludes={"unequal_variances": "that cannot take numeric covariates. Use --group-weights."},
    )
    unequal_variances: bool = declare(
        SAMPLES,
        "",
        "Give each group its own variance (Welch's test).",
        needs="sheet",
        excludes={
            "sample_weights": "that gives each sample its own variance. Use one or the other.",
            "pair": "it needs at least 2 samples that share a group and every covariate. Drop it; "
            "differences within pairs already allow the two groups different variances.",
        },
    )
    trend: bool = declare(VALUES, "", "Let a row's variance depend on its average.")
    trend_by: Sequence[str] = declare(
        VALUES, "COLUMN", "Let a row's variance depend on this annotation.", repeat=True
    )
    # A question that is known beforehand. It names the columns of a model that has no formula.
    implied: Question = field(default_factory=Question)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_text(*([] if self.design is None else [self.design]))
        if not re.fullmatch(r"None|auto|\d+", str(self.hidden_factors)):
            raise ValueError(
                f"--hidden-factors takes 'auto' or a whole number, but got {self.hidden_factors!r}."
            )
        formula, subject = split_subject(self.design or "")
        if subject is not None:
            if self.pair is not None or not is_among(subject, [self.subject or subject]):
                raise ValueError(
                    f"The formula has (1 | {subject}), and --pair or --subject names other sets of "
                    "samples. Only one random effect is allowed: write any other as a plain term."
                )
            object.__setattr__(self, "design", formula)
            object.__setattr__(self, "subject", subject)

    @property
    def block(self) -> str | None:
        """The column given to `pair` or to `subject`."""
        return self.subject if self.pair is None else self.pair

    def check(self, question: Question) -> None:
        """Refuse a question that this model cannot be asked, whatever the data."""
        if self.design is not None and not question:
            raise ValueError(
                "--design gives the model, but not what to test in it. Add --test TERM, "
                "--contrast NAME=EXPRESSION or --compare COLUMN TESTED REFERENCE."
            )
        for column, _, _ in question.triples:
            if is_among(column, [*self.adjust, self.block]):
                raise ValueError(
                    f"{column!r} is the column being compared, so it cannot also be given to "
                    "--adjust, --pair or --subject. Remove it there."
                )
        if self.block is not None and is_among(self.block, question.test):
            raise ValueError(
                f"{self.block!r} is being tested, so it cannot also be given to --pair or "
                "--subject. Remove it there."
            )


@dataclass(frozen=True, kw_only=True)
class Outputs(Stage):
    """The files to write."""

    output: Any = declare(
        OUTPUT, "FILE", "Every row's result: .csv, .tsv, .xlsx or .parquet.", type=Path
    )
    report: Any = declare(OUTPUT, "FILE", "An HTML report that needs no other file.", type=Path)
    rnk: Any = declare(
        OUTPUT,
        "FILE",
        "A ranked list for other pathway tools. They find pathways in nearly every random split of "
        "real samples, so prefer --sets.",
        type=Path,
    )
    values: Any = declare(
        OUTPUT,
        "FILE",
        "The matrix that was tested, after logarithms and normalising.",
        type=Path,
        needs="matrix",
    )
    corrected: Any = declare(
        OUTPUT,
        "FILE",
        "The same less covariates, subjects and hidden factors; for plots only.",
        type=Path,
        needs="matrix",
    )
    sets_output: Any = declare(OUTPUT, "FILE", "Every set's result.", type=Path)


@dataclass(frozen=True, kw_only=True)
class Pipeline(Stage):
    """What only the command takes, for the sake of a program that runs it."""

    run_info: Any = declare(
        OUTPUT, "FILE", "Versions, options, warnings and counts, as JSON.", type=Path
    )
    require: str | None = declare(
        OUTPUT,
        "exact|approximate",
        "Write the files, and exit with status 3 if a guarantee is weaker.",
        choices=("exact", "approximate"),
    )
    quiet: bool = declare(OUTPUT, "", "Print only warnings and errors.")


STAGES = (Question, Model, Reading, Outputs, Pipeline)


def sort_options(options: Mapping[str, Any], *stages: Any) -> list[Any]:
    """Give each stage its own options."""
    names = [[name for name, _, _ in declared(stage)] for stage in stages]
    if unknown := set(options).difference(*names):
        raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
    return [
        stage(**{name: options[name] for name in own if name in options})
        for stage, own in zip(stages, names, strict=True)
    ]


def needing(kinds: Sequence[str], *stages: Stage) -> list[str]:
    """The given options that need one of those kinds of input."""
    rules = ((name, option, stage) for stage in stages for name, _, option in declared(stage))
    return [name for name, option, stage in rules if option.needs in kinds and name in stage.given]


def fitting_together(reading: Reading, model: Model) -> Reading:
    """Refuse options that contradict one another, and note whether a sheet is used."""
    stages, question = (model.implied, model, reading), model.implied
    if reading.names_estimates and (clash := needing(("matrix", "sheet"), *stages)):
        raise ValueError(
            f"{flags(clash)} can only be used on a matrix of samples, but --estimate, --std-error "
            "and --df describe a table of estimates. Give one kind of option or the other."
        )
    uses_sheet = bool(question) or model.design is not None
    if not uses_sheet and (needless := needing(["sheet"], *stages)):
        raise ValueError(
            f"{flags(needless)} can only be used in a comparison of groups. Give a sample sheet "
            "and --compare COLUMN TESTED REFERENCE, or --design."
        )
    given = {name for stage in stages for name in stage.given}
    for name, _, option in (each for stage in stages for each in declared(stage)):
        for other, reason in option.excludes.items():
            if {name, other} <= given:
                raise ValueError(
                    f"{flags([name])} cannot be combined with {flags([other])}: {reason}"
                )
    if reading.pseudobulk and not (model.design or question.compare or question.test):
        raise ValueError(
            "With --pseudobulk, --contrast needs --design to name the column of its levels, "
            "such as --design '0 + group'."
        )
    return replace(reading, uses_sheet=uses_sheet)


def is_among(name: str, names: Iterable[str | None]) -> bool:
    """Whether a column is one of these, whatever its case."""
    from skcompound.text.names import fold

    return fold(name) in (fold(each) for each in names if each is not None)


def _require_text(*texts: object) -> None:
    for text in texts:
        if not isinstance(text, str) or not text.strip():
            raise ValueError(
                "--design, --test and --contrast take text, such as 'strain * batch', 'strain' "
                f"and 'gain=KO - WT', but got {text!r}. A design matrix goes to LinearContrast."
            )


def _triples(compare: Any) -> tuple[Triple, ...]:
    """One comparison or several, as text, each once."""
    if compare is None:
        return ()
    from pandas.api.types import is_list_like

    from skcompound.text.names import label

    is_list = is_list_like(compare) and all(is_list_like(each) for each in compare)
    triples = []
    for each in compare if is_list else [compare]:
        if not is_list_like(each) or len(each) != 3 or any(map(is_list_like, each)):
            raise ValueError(
                "compare takes a column, the tested level and the reference level, such as "
                f"('genotype', 'KO', 'WT'), or a list of these, but got {each!r}."
            )
        column, tested, reference = map(label, each)
        if tested == reference:
            raise ValueError(f"--compare has {tested!r} on both sides. Name two different levels.")
        triples.append((column, tested, reference))
    return tuple(dict.fromkeys(triples))
