"""Reword the messages of `discover` for an estimator that has only some of its options."""

import re
from collections.abc import Mapping

from skcompound.options import STAGES, declared

_FLAG = r"(?<![\w-])--([a-z][a-z0-9-]*)"
_KEYWORD = rf"\b({'|'.join(name for stage in STAGES for name, _, _ in declared(stage))})=\S*\w"
_OPTION = re.compile(f"{_FLAG}|{_KEYWORD}")
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?])\s+(?=[A-Z'-])")


def in_own_terms(text: str, parameters: Mapping[str, str]) -> str:
    """Spell each option as the parameter that it maps to, and drop the sentences that name others.

    The first sentence says what is wrong, so it stays, without those names.
    """

    def spelled(match: re.Match[str]) -> str | None:
        name = (match[1] or match[2]).replace("-", "_")
        if name not in parameters:
            return None
        return parameters[name] + ("" if match[1] else match[0].removeprefix(name))

    first, *rest = _BETWEEN_SENTENCES.split(text)
    first = re.sub(f" (?:or|and) (?:{_OPTION.pattern})", lambda m: m[0] * bool(spelled(m)), first)
    kept = [each for each in rest if all(map(spelled, _OPTION.finditer(each)))]
    return _OPTION.sub(lambda m: spelled(m) or "another option", " ".join([first, *kept]))
