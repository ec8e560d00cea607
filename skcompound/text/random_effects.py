"""Take the subject out of a formula such as ``arm * time + (1 | patient)``."""

import re

_NAME = r"`([^`]+)`|([^\W\d][\w.]*)"
_INTERCEPT = re.compile(rf"(?:^|(?<=[~+]))\s*\(\s*1\s*\|\s*(?:{_NAME})\s*\)\s*(?:\+|$)")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_RANDOM = re.compile(r"(?<![\w.])\(([^()|]*)\|+([^()]*)\)")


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
