"""The options that describe the model, and the question that is put to it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from skcompound.guarantees.claims import Finding
from skcompound.io.options import COMPARE, METHOD, SAMPLES, VALUES, Stage, Triple, declare, is_among

_NAME = r"`([^`]+)`|([^\W\d][\w.]*)"
_INTERCEPT = re.compile(rf"(?:^|(?<=[~+]))\s*\(\s*1\s*\|\s*(?:{_NAME})\s*\)\s*(?:\+|$)")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_RANDOM = re.compile(r"(?<![\w.])\(([^()|]*)\|+([^()]*)\)")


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
        "A table of them, with the columns name and contrast, or column, tested and reference. "
        "nf-core's table of contrasts works too.",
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
        "Also test these sets of rows, such as pathways, given as GMT or as a table.",
        python="It may be a data frame, or a mapping from each set's name to its members.",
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
    # The columns of labels that the table wants in the model.
    blocking: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sets_id is not None and self.sets is None:
            raise ValueError("--sets-id says where the members of sets are named. Add --sets.")
        if self.sets is not None and self.min_effect:
            raise ValueError(
                "--min-effect cannot be combined with --sets: a set is tested for an effect of any "
                "size. Run one analysis with each."
            )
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
        python="It may hold columns, arithmetic, conditions and the documented functions.",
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
    ignore: Sequence[str] = declare(
        SAMPLES,
        "COLUMN",
        "A column of the sheet that must not enter the model unasked.",
        repeat=True,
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
    as_is: bool = declare(
        METHOD,
        "",
        "Make no repair that was not asked for. If a check fails, do not stop: write the result, "
        "and call it unproven.",
    )
    # Whether a row must differ from a shifted bulk too, which only its selector can ask.
    beyond_bulk: bool = True
    # The findings whose repairs are among the options.
    repairs: tuple[Finding, ...] = ()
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

    def implying(self, question: Question) -> "Model":
        """The model for one question that is known beforehand."""
        named = [*self.adjust, *self.categorical, self.block]
        added = [name for name in question.blocking if not is_among(name, named)]
        return replace(self, categorical=(*self.categorical, *added), implied=question)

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

    from skcompound.io.names import label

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


def split_subject(formula: str) -> tuple[str, str | None]:
    """The formula without its one random intercept, and that intercept's column."""
    terms = _RANDOM.findall(_QUOTED.sub("name", formula))
    if not terms:
        return formula, None
    if len(terms) > 1 or re.search(r"[/:*+]", terms[0][1]):
        raise ValueError(
            f"The formula {formula!r} has nested or crossed random effects, and only one is "
            "allowed. For nested ones name the outermost, as in (1 | patient), which allows for "
            "all that lies inside it. Write a crossed one, such as a batch, as a plain term."
        )
    if not (found := _INTERCEPT.search(formula)):
        raise ValueError(
            f"The formula {formula!r} has a random effect that is not a term of the form "
            "'+ (1 | patient)'. Write that: its standard errors allow for random slopes too."
        )
    rest = (formula[: found.start()] + formula[found.end() :]).strip().removesuffix("+").strip()
    return rest if rest.strip("~ ") else "1", found[1] or found[2]
