"""Turn the quotation marks that R escapes with a backslash into the doubled ones of CSV."""

import re

_ESCAPED = b'\\"'


def _line_of(quoted: bytes) -> re.Pattern[bytes]:
    """A line whose every quotation mark belongs to a whole field, whatever the separator."""
    return re.compile(rb'(?:[^"]++|(?<![^\t,;| ])%b(?![^\t,;| ]))*+' % quoted)


_DOUBLING = _line_of(rb'"(?:[^"]|"")*+"')
_ESCAPING = _line_of(rb'"(?:\\"|[^"])*+"')


def with_doubled_quotes(data: bytes) -> bytes:
    """The text, changed only if some line makes sense with escapes and none without.

    A quoted Windows folder ends in a backslash and a quotation mark too.
    """
    if b"\\" not in data or _ESCAPED not in data:
        return data
    lines = data.split(b"\n")
    escaping = [
        at for at, line in enumerate(lines) if _ESCAPED in line and _ESCAPING.fullmatch(line)
    ]
    if all(_DOUBLING.fullmatch(lines[at]) for at in escaping):
        return data
    for at in escaping:
        lines[at] = lines[at].replace(_ESCAPED, b'""')
    return b"\n".join(lines)
