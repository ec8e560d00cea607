"""From --compare, --test and --contrast to contrasts of a design."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from skcompound.design.expressions import read_expression
from skcompound.design.formula_syntax import from_r
from skcompound.design.terms import Covariate, Term, Terms, independent_columns, is_estimable
from skcompound.evidence.least_squares import sample_weights_for
from skcompound.exceptions import listing, suggestion
from skcompound.guarantees.claims import Finding
from skcompound.io.names import column_positions, locate, shortened, squash
from skcompound.numerics.arrays import Floats, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis:
    """What one family of tests asks of each row.

    Its `contrast` weighs the coefficients: a matrix for an F-test, whose rows have `labels`.
    `direction` says what a positive estimate means, or what an F-test asks. If the levels of one
    `column` are compared, `levels` and `other_levels` have the samples of each. For a difference
    of two, `sides` has the tested one and the reference, whose mean the `baseline` weights give.
    """

    name: str
    direction: str
    contrast: Floats
    labels: tuple[str, ...] = ()
    column: str = ""
    levels: dict[str, Mask] = field(default_factory=dict)
    sides: tuple[str, str] | None = None
    baseline: Floats | None = None
    other_levels: dict[str, Mask] = field(default_factory=dict)
    description: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    # Whether it asks if the values themselves are zero, and not if they differ.
    is_absolute: bool = False

    @property
    def all_levels(self) -> dict[str, Mask]:
        """The samples of each level, compared or not."""
        return self.levels | self.other_levels


def coefficient_list(design: Terms) -> str:
    """The closing sentence of an error."""
    return f"The design's coefficients are {listing(design.names, 30)}."


def difference(design: Terms, group: Covariate, tested: str, reference: str) -> Hypothesis:
    """One level minus another. The direction is completed once the samples are counted."""
    masks = {level: group.values == level for level in group.levels}
    means = [design.average_at({group.name: level}) for level in (tested, reference)]
    return Hypothesis(
        name=f"{tested} vs {reference}",
        direction=f"{group.name}: {tested} minus {reference}",
        contrast=means[0] - means[1],
        column=group.name,
        levels={level: masks.pop(level) for level in (tested, reference)},
        sides=(tested, reference),
        baseline=means[1],
        other_levels=masks,
        description=_averaged_over(design, group.name),
    )


def tested_column(text: str, columns: Sequence[object]) -> list[int]:
    """Where the column is that --test names. "a:b" is an interaction, and not the column "a_b"."""
    return locate([text], columns)[0] if ":" in text else column_positions(text, columns)


def term_test(design: Terms, variables: Sequence[Covariate], text: str) -> Hypothesis:
    """Test a factor's levels, a slope, or the coefficients of a term."""
    if found := tested_column(text, [each.name for each in variables]):
        variable = variables[found[0]]
        terms = [term for term in design.terms if term.uses == (variable.name,)]
        if len(variable.levels) < 2:
            raise ValueError(
                f"--test {text}: {variable.name!r} is the same in every sample that is used, so "
                "there is nothing to test."
            )
        if not variable.is_slope:
            return _factor_test(design, variable)
        if [squash(term.name) for term in terms] == [squash(variable.name)]:
            return _slope_test(design, variable)
    else:
        terms = _spelled(design, text)
    if not any(term.names for term in terms):
        choices = [term.name for term in design.terms if term.names]
        raise ValueError(
            f"--test {text}: the design has no such term. {suggestion(text, choices)} An "
            f"interaction needs --design, such as 'strain * batch'. {coefficient_list(design)}"
        )
    used = [each for each in variables if any(each.name in term.uses for term in terms)]
    contrast = _averaged_coefficients(design, terms, used)
    labels = tuple(Terms(terms).names)
    if _depends_on_baseline(design, contrast):
        raise ValueError(
            f"--test {text} would ask whether the values are zero, and not whether they differ, "
            "since this term stands in for the intercept. Write the formula with '*' and without "
            f"'0 +', or use --contrast. {coefficient_list(design)}"
        )
    description = _averaged_over(design, *(each.name for each in used))
    direction = f"{text}: whether any of {listing(labels)} is not zero (F-test)"
    if len(labels) == 1:
        direction = f"the {'average ' if description else ''}coefficient {labels[0]}"
        contrast, labels = contrast[0], ()
    return Hypothesis(
        name=text,
        direction=direction,
        contrast=contrast,
        labels=labels,
        description=description,
        findings=tuple(_missing_margins(design, terms, text)),
    )


def terms_named(design: Terms, text: str) -> list[Term]:
    """The terms that a text spells, or else those that are made from the column that it names."""
    terms = [term for term in design.terms if term.uses]
    found = _spelled(design, text)
    if not (found := found or [term for term in terms if column_positions(text, term.uses)]):
        choices = suggestion(text, [term.name for term in terms])
        raise ValueError(f"The design has no column or term {text!r}. {choices}")
    return found


def named_contrast(design: Terms, variables: Sequence[Covariate], text: str) -> Hypothesis:
    """Read ``NAME=EXPRESSION``, whose names are coefficients or levels."""
    name, expression = split_contrast(text)
    coefficients, levels = _vocabulary(design, variables)
    try:
        weights = read_expression(expression, [*levels, *coefficients])
        for word in weights:
            if len(levels.get(word, ())) + (word in coefficients) > 1:
                spellings = [f"{each.name}[{level}]" for each, level in levels[word]]
                raise ValueError(f"{word!r} is ambiguous. Write one of {listing(spellings)}.")
    except ValueError as error:
        raise ValueError(
            f"--contrast {shortened(text)!r}: {error} {coefficient_list(design)}"
        ) from None
    named = {word: levels[word][0] for word in weights if word in levels}
    means = {word: design.average_at({each.name: level}) for word, (each, level) in named.items()}
    rows = coefficients | means
    parts = np.array([weight * rows[word] for word, weight in weights.items()])
    contrast = parts.sum(axis=0)
    contrast[np.abs(contrast) <= 1e-12 * np.abs(parts).sum(axis=0)] = 0
    if not contrast.any():
        raise ValueError(
            f"--contrast {text!r} is zero whatever the data: its parts cancel in this design. "
            + coefficient_list(design)
        )
    columns = dict.fromkeys(each.name for each, _ in named.values())
    others = {}
    if len(columns) == 1 and len(named) == len(weights):
        factor, chosen = next(iter(named.values()))[0], {level for _, level in named.values()}
        others = {level: factor.values == level for level in factor.levels if level not in chosen}
    return Hypothesis(
        name=name,
        direction=expression if name == expression else f"{name}: {expression}",
        contrast=contrast,
        column=next(iter(columns)) if len(columns) == 1 else "",
        levels={level: each.values == level for each, level in named.values()},
        other_levels=others,
        is_absolute=_depends_on_baseline(design, contrast),
        description=(
            *(line for column in columns for line in _averaged_over(design, column)),
            *_at_first_levels(design, [coefficients[w] for w in weights if w not in named]),
        ),
    )


def split_contrast(text: str) -> tuple[str, str]:
    """The name and the expression. Without a name, the expression is its own."""
    match = re.fullmatch(r"([^=(\[`]*)=(.*)", text, re.DOTALL)
    name, expression = (match[1].strip(), match[2].strip()) if match else ("", text.strip())
    return name or expression, expression


def _vocabulary(
    design: Terms, variables: Sequence[Covariate]
) -> tuple[dict[str, Floats], dict[str, list[tuple[Covariate, str]]]]:
    """The contrast of each coefficient's name, and the levels that each other name may mean."""
    rows = np.vstack([design.coefficients(term) for term in design.terms])
    coefficients = dict(zip(design.names, rows, strict=True))
    levels = defaultdict(list)
    for each in variables:
        for level in () if each.is_slope else each.levels:
            if f"{each.name}[{level}]" not in coefficients:
                levels[f"{each.name}[{level}]"].append((each, level))
            levels[level].append((each, level))
    for name, row in list(coefficients.items()):
        # As R names it.
        plain = re.sub(r"\[(?:T\.)?(.*?)\]", r"\1", name)
        for spelling in (plain, plain.replace(" ** ", "^"), name.replace(" ** ", "^")):
            if spelling not in levels:
                coefficients.setdefault(spelling, row)
    return coefficients, dict(levels)


def _factor_test(design: Terms, group: Covariate) -> Hypothesis:
    first, *rest = group.levels
    if len(rest) == 1:
        return difference(design, group, rest[0], first)
    averages = np.array([design.average_at({group.name: level}) for level in group.levels])
    return Hypothesis(
        name=group.name,
        direction=f"{group.name}: any difference between {listing(group.levels)} (F-test); each "
        f"estimate is a level minus {first}",
        contrast=averages[1:] - averages[0],
        labels=tuple(f"{group.name}[T.{level}]" for level in rest),
        column=group.name,
        levels={level: group.values == level for level in group.levels},
        description=_averaged_over(design, group.name),
    )


def _slope_test(design: Terms, variable: Covariate) -> Hypothesis:
    low, high = variable.values.min(), variable.values.max()
    rise = design.average_at({variable.name: high}) - design.average_at({variable.name: low})
    return Hypothesis(
        name=variable.name,
        direction=f"{variable.name}: the slope, or change for each unit, from {low:g} to {high:g}",
        contrast=rise / (high - low),
        description=_averaged_over(design, variable.name),
    )


def _averaged_over(design: Terms, *names: str) -> tuple[str, ...]:
    if not (others := _partners(design, names)):
        return ()
    return (
        f"The design lets the effect of {':'.join(names)!r} depend on {listing(others)}. What is "
        "tested is its average over the samples.",
    )


def _at_first_levels(design: Terms, picked: Sequence[Floats]) -> Iterator[str]:
    """Say of coefficients in a contrast that they are no averages, unless all are named."""
    named = np.abs(np.reshape(picked, (-1, len(design.names)))).sum(axis=0)
    terms = [term for term in design.terms if term.uses and named[design.columns(term)].any()]
    others = Terms([term for term in design.terms if term not in terms])
    for term in terms:
        if found := _partners(others, term.uses):
            yield (
                f"A coefficient of {term.name!r} is its effect where {listing(found)} is at its "
                "reference level, or at 0. For the average effect, use --test."
            )


def _spelled(design: Terms, text: str) -> list[Term]:
    """The terms that a text spells, or whose variables it lists in any order."""

    def keys(parts: Sequence[str], key: Callable[[str], str] = squash) -> list[str]:
        return sorted(map(key, parts))

    def unspaced(part: str) -> str:
        return re.sub(r"[\s`]", "", part)

    parts = from_r(text).split(":")
    terms = [term for term in design.terms if term.uses]
    alike = [term for term in terms if keys(term.name.split(":")) == keys(parts)]
    # Only their signs tell I(a * b) from I(a / b).
    same = [term for term in alike if keys(term.name.split(":"), unspaced) == keys(parts, unspaced)]
    listed = [term for term in terms if len(parts) > 1 and keys(term.uses) == keys(parts)]
    return [term for term in terms if term in (same or alike) or term in listed]


def _depends_on_baseline(design: Terms, contrast: Floats) -> bool:
    """Whether adding one number to all of a row's values would change the contrast."""
    kept = independent_columns(design.matrix)
    if not is_estimable(design.matrix, contrast, kept):
        return False
    on_samples = sample_weights_for(design.matrix[:, kept], np.atleast_2d(contrast)[:, kept])
    return bool(np.any(np.abs(on_samples.sum(axis=0)) > 1e-6 * np.abs(on_samples).sum(axis=0)))


def _partners(design: Terms, names: Collection[str]) -> list[str]:
    """The other variables in the terms that have all of these."""
    used = (name for term in design.terms if set(names) <= set(term.uses) for name in term.uses)
    return [name for name in dict.fromkeys(used) if name not in names]


def _averaged_coefficients(
    design: Terms, tested: Sequence[Term], variables: Sequence[Covariate]
) -> Floats:
    """The contrasts for the coefficients of some terms, averaged over the samples.

    Giving every sample the same values of the terms' `variables`, and averaging the fit, leaves a
    function of those variables alone. These are the terms' coefficients in that function. Unlike
    the design's own, they do not depend on which level of another factor comes first.
    """
    plain = np.vstack([design.coefficients(term) for term in tested])
    names = {each.name for each in variables}
    if not _partners(design, names):
        return plain
    lower = [term for term in design.terms if set(term.uses) <= names and term not in tested]
    ones = np.ones((len(design.matrix), 1))
    own = np.hstack([ones, *(term.matrix for term in (*lower, *tested))])
    # One sample for each combination of values.
    samples = {tuple(each.values[at] for each in variables): at for at in range(len(own))}
    points = _spread([samples[values] for values in sorted(samples)], own, design.matrix.shape[1])
    averages = np.array(
        [design.average_at({each.name: each.values[at] for each in variables}) for at in points]
    )
    # An interaction may bring a function of the variables that is no term by itself.
    basis = np.hstack([own[points], averages])
    kept = independent_columns(basis)
    wanted = np.arange(own.shape[1] - len(plain), own.shape[1])
    if not kept[wanted].all():
        # They cannot be estimated, or stand in for the intercept, and are refused as that.
        return plain
    norms, rows = np.linalg.norm(basis[:, kept], axis=0), np.cumsum(kept)[wanted] - 1
    solution = np.linalg.pinv(basis[:, kept] / norms)[rows]
    contrast = solution @ averages
    contrast[np.abs(contrast) <= 1e-10 * (np.abs(solution) @ np.abs(averages))] = 0
    return contrast / norms[rows, None]


def _missing_margins(design: Terms, tested: Sequence[Term], text: str) -> Iterator[Finding]:
    """A tested interaction that also has to stand for the effects that it is made of."""
    present = {frozenset(term.factors) for term in design.terms}
    for term in tested:
        parts = combinations(term.factors, len(term.factors) - 1) if term.factors[1:] else ()
        if absent := [":".join(part) for part in parts if frozenset(part) not in present]:
            yield Finding(
                "no main effects",
                f"The formula has {term.name!r} without the main effects {listing(absent)}, so "
                f"a test of {text} finds rows that have only a main effect.",
                f"To test the interaction, write '{' * '.join(term.factors)}'.",
            )


def _spread(samples: list[int], own: Floats, n_columns: int) -> list[int]:
    """Enough of the samples to tell any columns of the design apart, however many there are."""
    from scipy.linalg import qr

    if len(samples) <= 2 * n_columns:
        return samples
    scaled = own[samples] / np.maximum(np.abs(own).max(axis=0), np.finfo(float).tiny)
    telling = qr(scaled.T, mode="r", pivoting=True)[1][: own.shape[1]]
    evenly = np.linspace(0, len(samples) - 1, n_columns).astype(int)
    return [samples[at] for at in np.union1d(telling, evenly)]
