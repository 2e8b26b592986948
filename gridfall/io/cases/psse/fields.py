"""PSS/E's free format: fields between commas or blanks, text in quotes, and a comment after `/`."""

import math
import re
import sys

# Names are written without escapes, so a quote before a letter is an apostrophe: 'O'HARE'.
_QUOTED = r"""'[^']*(?:'(?=[A-Za-z])[^']*)*'|"[^"]*\""""
_FIELD = re.compile(rf"\s*({_QUOTED}|/.*|[^\s,/]*)\s*,?")
# Where a line's quotes do not pair up, text ends at the quote before a comma: 'KINGS' X',
_FIELD_TO_COMMA = re.compile(rf"\s*('.*?'(?=\s*(?:[,/]|$))|{_QUOTED}|/.*|[^\s,/]*)\s*,?")
# Fortran also writes 0.001 as 1.0D-3 and 1.0-3.
_FORTRAN_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[DE]([-+]?\d+)|([-+]\d+))?", re.I)


def split_line(line: str) -> tuple[list[str], str]:
    """Return a line's fields and its comment.

    Text keeps its quotes, a blank field is an empty string, and the comment keeps its slash.
    """
    pattern = _FIELD_TO_COMMA if line.count("'") % 2 else _FIELD
    fields = pattern.findall(line)[:-1]  # The last match is the empty one at the line's end.
    comment = fields.pop() if fields and fields[-1].startswith("/") else ""
    while fields and not fields[-1]:
        fields.pop()
    # Most of a large case's millions of fields repeat, so they share their memory.
    return list(map(sys.intern, fields)), comment


def is_quoted(field: str) -> bool:
    """Return whether a field is text in quotes."""
    return len(field) > 1 and field[0] in "'\"" and field[-1] == field[0]


def as_text(field: str) -> str:
    """Return a field without its quotes and padding."""
    return (field[1:-1] if is_quoted(field) else field).strip()


def as_number(field: str) -> float | None:
    """Return a field's value, or None if it is not a finite number."""
    try:
        value = float(field)
    except ValueError:
        parts = _FORTRAN_NUMBER.fullmatch(as_text(field))
        if parts is None:
            return None
        value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}")
    return value if math.isfinite(value) and "_" not in field else None
