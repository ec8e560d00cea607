"""The choices that say how to read a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pandas.api.types import is_list_like

from skcompound.design.formula import formula_columns, plain_names
from skcompound.text.names import column_positions, fold, label

Triple = tuple[str, str, str]

_QUESTIONS = ("compare", "test", "contrast")
_NEED_SHEET = (
    *("adjust", "categorical", "pair", "unequal_variances", "counts"),
    *("design", "subject", "normalize"),
)


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """How to read the data and what to compare. Each field is an option of the command.

    Parameters
    ----------
    compare : (str, str, str) or a list of them, optional
        A column of the sample sheet, the tested level and the reference level.
    test : str or sequence of str, default=()
        Columns or terms to test: a slope for a number, an F-test for a factor or an interaction.
    design : str, optional
        A formula over the columns of the sheet.
    contrast : str or sequence of str, default=()
        Each is ``"NAME=EXPRESSION"``, over the design's levels or coefficients.
    adjust : str or sequence of str, default=()
        Covariates in the sample sheet. A column of numbers becomes a slope.
    categorical : str or sequence of str, default=()
        Covariates to read as labels even if they are numbers. They need not be repeated in
        `adjust`.
    pair : str, optional
        The column that says which samples belong together, such as the patient.
    subject : str, optional
        The same for repeated measures. If the comparison is between subjects, each subject's
        samples are averaged.
    sample_weights : bool, default=False
        Learn a weight for each sample.
    normalize : {"median", "quantile"}, optional
        Remove differences between whole samples, after any logarithm.
    unequal_variances : bool, default=False
        Give each group its own variance.
    estimate, std_error : str, optional
        Columns of a table of estimates, if not named ``estimate`` and ``std_error``.
    df : str or float, optional
        That table's degrees of freedom: a column, a number, or ``"inf"`` for known errors.
    id : str, optional
        The column of row ids.
    counts : bool, default=False
        The matrix holds read counts: filter, normalise and log them.
    log2 : bool, default=False
        Take base-2 logarithms.
    zero_is_missing : bool, default=False
        Read zeros as missing values.
    trend : bool, default=False
        Let the variance depend on a row's average.
    """

    compare: Triple | Sequence[Triple] | None = None
    adjust: Sequence[str] = ()
    categorical: Sequence[str] = ()
    pair: str | None = None
    unequal_variances: bool = False
    estimate: str | None = None
    std_error: str | None = None
    df: str | float | None = None
    id: str | None = None
    counts: bool = False
    log2: bool = False
    zero_is_missing: bool = False
    trend: bool = False
    trend_by: Sequence[str] = ()
    test: Sequence[str] = ()
    design: str | None = None
    contrast: Sequence[str] = ()
    subject: str | None = None
    sample_weights: bool = False
    normalize: str | None = None
    long: tuple[str, str, str] | None = None
    layer: str | None = None
    pseudobulk: str | None = None
    by: str | None = None
    min_cells: int | None = None

    def __post_init__(self) -> None:
        for field in ("adjust", "categorical", "trend_by", "test", "contrast"):
            given = getattr(self, field)
            if field == "contrast" and isinstance(given, Mapping):
                given = [f"{name}={expression}" for name, expression in given.items()]
            names = () if given is None else (given,) if isinstance(given, str) else given
            object.__setattr__(self, field, tuple(dict.fromkeys(names)))
        triples = _triples(self.compare)
        object.__setattr__(self, "compare", triples[0] if len(triples) == 1 else triples or None)
        if self.names_estimates:
            self._check_estimates()
        if self.uses_sheet:
            self._check_design()
        elif self.design is not None:
            raise ValueError(
                "--design gives the model, but not what to test in it. Add --test TERM, "
                "--contrast NAME=EXPRESSION or --compare COLUMN TESTED REFERENCE."
            )
        elif needless := self.flags(*_NEED_SHEET):
            raise ValueError(
                f"{needless} can only be used in a comparison of groups. Give a sample sheet "
                "and --compare COLUMN TESTED REFERENCE."
            )
        if self.normalize not in (None, "median", "quantile"):
            raise ValueError(f"--normalize is 'median' or 'quantile', but got {self.normalize!r}.")
        if self.counts and self.normalize:
            raise ValueError("--counts normalises the libraries itself. Drop --normalize.")
        if self.counts and (clash := self.flags("log2", "zero_is_missing")):
            raise ValueError(
                f"--counts cannot be combined with {clash}: it takes logarithms itself, and a "
                "count of zero is an observation. Use --counts for reads, --log2 for intensities."
            )

    @property
    def uses_sheet(self) -> bool:
        """Whether samples are compared, as opposed to tested for mean zero."""
        return any(getattr(self, field) for field in _QUESTIONS)

    @property
    def comparisons(self) -> tuple[Triple, ...]:
        """`compare` as a sequence of triples, however many there are."""
        return _triples(self.compare)

    @property
    def block(self) -> str | None:
        """The column given to `pair` or to `subject`."""
        return self.subject if self.pair is None else self.pair

    @property
    def sheet_columns(self) -> list[str]:
        """The columns of the sample sheet that the design is known to need."""
        needed = [column for column, _, _ in self.comparisons]
        if self.design is None:
            needed += [name for name in self.test if ":" not in name]
        else:
            needed += plain_names(self.design)
        needed += [*self.adjust, *self.categorical]
        return list(dict.fromkeys(needed if self.block is None else [*needed, self.block]))

    def design_columns(self, columns: Sequence[Any]) -> list[str]:
        """Those of a sheet's columns that the design reads, spelled as in the sheet."""
        columns = list(columns)
        names = [*self.sheet_columns, *(self.test if self.design is None else ())]
        found = [at for name in names for at in column_positions(name, columns)]
        if self.design is not None:
            found += formula_columns(self.design, columns).values()
        return [columns[at] for at in dict.fromkeys(found)]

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

    def flags(self, *fields: str) -> str:
        """Spell, as on the command line, those of the given fields that are set."""
        used = [field for field in fields if getattr(self, field)]
        return " and ".join("--" + field.replace("_", "-") for field in used)

    def _check_estimates(self) -> None:
        for_matrix = (*_QUESTIONS, *_NEED_SHEET, "sample_weights", "log2", "zero_is_missing")
        if clash := self.flags(*for_matrix):
            raise ValueError(
                f"{clash} can only be used on a matrix of samples, but --estimate, --std-error "
                "and --df describe a table of estimates. Give one kind of option or the other."
            )
        if self.fixed_df is not None and not self.fixed_df > 0:
            raise ValueError(
                f"--df is {self.df}, but degrees of freedom are positive. Give a positive number, "
                "a column, or 'inf' if the standard errors are known."
            )

    def _check_design(self) -> None:
        for text in (*self.test, *self.contrast, *([] if self.design is None else [self.design])):
            if not isinstance(text, str) or not text.strip():
                raise ValueError(
                    "--design, --test and --contrast take text, such as 'strain * batch', 'strain' "
                    f"and 'gain=KO - WT', but got {text!r}. A design matrix goes to LinearContrast."
                )
        if self.pair is not None and self.subject is not None:
            raise ValueError(
                "--pair and --subject both say which samples belong together. Give the subjects "
                "to --subject, and any other blocks to --categorical."
            )
        for column, _, _ in self.comparisons:
            if fold(column) in map(fold, [*self.adjust, self.block or ""]):
                raise ValueError(
                    f"{column!r} is the column being compared, so it cannot also be given to "
                    "--adjust, --pair or --subject. Remove it there."
                )
        if self.block is not None and fold(self.block) in map(fold, self.test):
            raise ValueError(
                f"{self.block!r} is being tested, so it cannot also be given to --pair or "
                "--subject. Remove it there."
            )
        if self.pseudobulk and not (self.design or self.compare or self.test):
            raise ValueError(
                "With --pseudobulk, --contrast needs --design to name the column of its levels, "
                "such as --design '0 + group'."
            )
        if self.sample_weights and self.unequal_variances:
            raise ValueError(
                "--sample-weights gives each sample its own variance, so it cannot be combined "
                "with --unequal-variances. Use one or the other."
            )
        if self.pair is not None and self.unequal_variances:
            raise ValueError(
                "--unequal-variances cannot be combined with --pair: it needs at least 2 samples "
                "that share a group and every covariate. Drop it; differences within pairs "
                "already allow the two groups different variances."
            )


def _triples(compare: Any) -> tuple[Triple, ...]:
    """One comparison or several, as text, each once."""
    if compare is None:
        return ()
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
