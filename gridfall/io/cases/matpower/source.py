"""Split MATLAB source into statements, without its comments and with its line numbers kept."""

import re
from collections.abc import Iterator

from gridfall.errors import InputError

STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_TRANSPOSE = r"'(?<=[\w)\]}.]')"  # It follows its operand at once, and so is told from a string.
QUOTES = re.compile(rf"{_TRANSPOSE}|{STRING}")
_QUOTES_OR_COMMENT = re.compile(rf"{QUOTES.pattern}|[%#].*|\.\.\..*\n?")
_BLOCK_COMMENT_MARK = re.compile(r"(?m)^[ \t]*+[%#]([{}])[ \t]*$")
# An `if NAME ... end` that holds no other block.
_SWITCHED_OFF = re.compile(r"(?ms)^if +(\w+) *$(?:(?!^\s*(?:if|else|for|while)).){0,2000}?^end\b")
_CONTINUED = "\f"  # stands for the end of a line that goes on with "...": white space, yet counted
_BRACKET = re.compile(rf"{QUOTES.pattern}|[\[\](){{}}]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|[;,\n]")
PLAIN_MATRIX = re.compile(r"""\[[^\[\]{}'"]*+\]""")


def without_comments(text: str) -> str:
    """The code alone, on the same lines, with the case's variable called mpc."""
    text = _without_block_comments(text.replace("\f", " "))
    code = _QUOTES_OR_COMMENT.sub(_unless_comment, text)
    variable = re.search(r"(?m)^[ \t]*(\w+)\.baseMVA\b", code)
    if variable and variable[1] != "mpc":
        name = rf"({QUOTES.pattern})|(?<![\w.]){variable[1]}\b"
        code = re.sub(name, lambda found: found[1] or "mpc", code)
    return _SWITCHED_OFF.sub(lambda block: _unless_switched_off(block, code), code)


def statements(code: str) -> Iterator[tuple[int, str]]:
    """Yield each statement after its place in the code."""
    code += "\n"
    start = place = depth = 0
    while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, place):
        place = found.end()
        if matrix := PLAIN_MATRIX.match(code, found.start()):
            place = matrix.end()
        elif found[0] in ("[", "(", "{"):
            depth += 1
        elif found[0] in ("]", ")", "}"):
            depth = max(depth - 1, 0)
        elif found[0] in (";", ",", "\n"):
            if statement := code[start : found.start()].strip():
                yield code.index(statement[0], start), statement
            start = place
    if depth:
        rest = code[start:].lstrip()
        line = line_at(code, len(code) - len(rest))
        name = rest[:40].split("=")[0].strip()
        problem = "opens a bracket that is never closed; the file may be cut short"
        raise InputError(f"line {line}: {name} {problem}")


def line_at(code: str, place: int) -> int:
    """The line of the file that holds a place in its code."""
    return _count_lines(code[:place]) + 1


def cell_array(text: str) -> list[list[str]]:
    """The rows of a cell array's strings, as wide as the narrowest."""
    lines = re.findall(rf"(?:{STRING}|[^'\";\n])++", text)
    rows = [row for line in lines if (row := re.findall(STRING, line))]
    width = min(map(len, rows), default=0)
    return [[cell[1:-1].replace(2 * cell[0], cell[0]) for cell in row[:width]] for row in rows]


def _without_block_comments(text: str) -> str:
    """They nest, and one that is never closed runs to the end."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        before = text[start : mark.start()]
        kept.append("\n" * before.count("\n") if depth else before)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        start = mark.end()
    return "".join(kept) + ("" if depth else text[start:])


def _unless_comment(found: re.Match[str]) -> str:
    if found[0].startswith("..."):
        return _CONTINUED
    return "" if found[0].startswith(("%", "#")) else found[0]


def _unless_switched_off(block: re.Match[str], code: str) -> str:
    """`fixed = 0; ... if fixed ... end`, as in case8387pegase, does nothing."""
    values = re.findall(rf"\b{block[1]} *= *([^;\n]*)", code)
    return "\n" * _count_lines(block[0]) if values == ["0"] else block[0]


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)
