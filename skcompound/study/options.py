"""The choices that say how to read a study."""

from collections.abc import Sequence
from dataclasses import dataclass

from skcompound.text.names import fold, label


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """How to read the data and what to compare. Each field is an option of the command.

    Parameters
    ----------
    compare : (str, str, str), optional
        A column of the sample sheet, the tested level and the reference level.
    adjust : str or sequence of str, default=()
        Covariates in the sample sheet. A column of numbers becomes a slope.
    categorical : str or sequence of str, default=()
        Covariates to read as labels even if they are numbers. They need not be repeated in
        `adjust`.
    pair : str, optional
        The column that says which samples belong together, such as the patient.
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

    compare: tuple[str, str, str] | None = None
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
            names = () if given is None else (given,) if isinstance(given, str) else given
            object.__setattr__(self, field, tuple(dict.fromkeys(names)))
        if self.names_estimates:
            self._check_estimates()
        if self.compare is None:
            if needless := self.flags(
                "adjust", "categorical", "pair", "unequal_variances", "counts"
            ):
                raise ValueError(
                    f"{needless} can only be used in a comparison of groups. Give a sample sheet "
                    "and --compare COLUMN TESTED REFERENCE."
                )
        else:
            self._check_comparison(self.compare)
        if self.counts and (clash := self.flags("log2", "zero_is_missing")):
            raise ValueError(
                f"--counts cannot be combined with {clash}: it takes logarithms itself, and a "
                "count of zero is an observation. Use --counts for reads, --log2 for intensities."
            )

    @property
    def uses_sheet(self) -> bool:
        """Whether samples are compared, as opposed to tested for mean zero."""
        return self.compare is not None

    @property
    def sheet_columns(self) -> list[str]:
        """The columns of the sample sheet that the design is known to need."""
        needed = [*(self.compare or ())[:1], *self.adjust, *self.categorical]
        return needed if self.pair is None else [*needed, self.pair]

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
        for_matrix = ("compare", "adjust", "categorical", "pair", "unequal_variances")
        if clash := self.flags(*for_matrix, "counts", "log2", "zero_is_missing"):
            raise ValueError(
                f"{clash} can only be used on a matrix of samples, but --estimate, --std-error "
                "and --df describe a table of estimates. Give one kind of option or the other."
            )
        if self.fixed_df is not None and not self.fixed_df > 0:
            raise ValueError(
                f"--df is {self.df}, but degrees of freedom are positive. Give a positive number, "
                "a column, or 'inf' if the standard errors are known."
            )

    def _check_comparison(self, compare: Sequence[object]) -> None:
        if isinstance(compare, str) or len(compare) != 3:
            raise ValueError(
                "compare takes a column, the tested level and the reference level, such as "
                f"('genotype', 'KO', 'WT'), but got {compare!r}."
            )
        column, tested, reference = map(label, compare)
        object.__setattr__(self, "compare", (column, tested, reference))
        if tested == reference:
            raise ValueError(f"--compare has {tested!r} on both sides. Name two different levels.")
        if fold(column) in map(fold, [*self.adjust, self.pair or ""]):
            raise ValueError(
                f"{column!r} is the column being compared, so it cannot also be given to --adjust "
                "or --pair. Remove it there."
            )
        if self.pair is not None and self.unequal_variances:
            raise ValueError(
                "--unequal-variances cannot be combined with --pair: it needs at least 2 samples "
                "that share a group and every covariate. Drop it; differences within pairs "
                "already allow the two groups different variances."
            )
