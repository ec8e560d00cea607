"""Keep text that a spreadsheet would run as a formula from being run, reversibly."""

import re

# Text that already has the apostrophe gets another, so that removing one restores it.
_RISKY = re.compile(r"'*[\t\r]|'*\s*[=+\-@]")
_HARMLESS = re.compile(r"[-+]|[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")


def protect(text: str) -> str:
    """Put an apostrophe before text that begins like a formula."""
    return "'" + text if _RISKY.match(text) and not _HARMLESS.fullmatch(text) else text


def restore(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if text[:1] == "'" and protect(text[1:]) == text else text
