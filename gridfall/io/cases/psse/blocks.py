"""Cut a RAW file into its header and its blocks of lines, each of which ends with a 0."""

import re
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import NamedTuple

from gridfall.errors import InputError
from gridfall.io.cases.psse.fields import as_number, is_quoted, split_line
from gridfall.io.cases.psse.records import Line

_TITLE_LINES = 2
# What comments call each section. The first pattern that fits counts.
_LABELS = {
    "sub": r"SUBSTATION",
    "sysswd": r"SWITCHING",
    "swshunt": r"SWITCHED",
    "fixshunt": r"FIXED",
    "impcor": r"CORRECTION",
    "ntermdc": r"MULTI.?TERMINAL",
    "msline": r"MULTI.?SECTION",
    "twotermdc": r"(TWO|2).?TERMINAL",
    "vscdc": r"VSC|VOLTAGE.SOURCE",
    "iatrans": r"INTER.?AREA|AREA TRANS",
    "adjustment": r"ADJUSTMENT",
    "acline": r"NON.?TRANSFORMER|^BRANCH",
    "transformer": r"TRANSFORMER",
    "bus": r"^BUS",
    "load": r"^LOAD",
    "generator": r"^GENERATOR",
    "area": r"^AREA",
    "zone": r"^ZONE",
    "owner": r"^OWNER",
    "facts": r"FACTS",
    "gne": r"GNE",
    "indmach": r"INDUCTION",
}


@dataclass
class Block:
    """The lines of one section, or of one part of a substation."""

    lines: list[Line] = field(default_factory=list)
    label: str | None = None  # the section that the comments around it name


class RawFile(NamedTuple):
    """A RAW file, split into blocks, lines and fields."""

    header: Line
    comment: str  # on the header
    blocks: list[Block]  # A 0 closes each but the last.
    has_end: bool  # a Q
    after_end: Line | None  # the first line of data that follows the Q


def split_blocks(text: str) -> RawFile:
    """Return a file's blocks. Comments, blank lines and solver settings are left out."""
    rows = list(enumerate(text.split("\n"), 1))
    rows = list(dropwhile(lambda row: not row[1].strip() or _is_comment(row[1]), rows))
    if not rows:
        raise InputError("the file is empty")
    fields, header_comment = split_line(rows[0][1])
    header = Line(rows[0][0], fields)

    blocks = [Block()]
    has_end = False
    for number, row in _after_titles(rows[1:]):
        if _is_comment(row):
            continue
        fields, comment = split_line(row)
        if not fields and row.lstrip().startswith(","):
            fields = [""]  # A line whose every field takes its default.
        if not fields:
            lines = blocks[-1].lines
            if lines:
                lines[-1] = lines[-1]._replace(precedes_blank=True)
            continue
        if has_end:
            return RawFile(header, header_comment, blocks, True, Line(number, fields))
        if fields in (["Q"], ["q"]):
            has_end = True
        elif _is_terminator(fields):
            words = " ".join([*fields[1:], comment]).upper()
            if ended := _label(words, r"\bEND (?:OF )?(.*?)(,|BEGIN|START|$)"):
                blocks[-1].label = ended
            blocks.append(Block(label=_label(words, r"(?:BEGIN|START OF) (.*)")))
        elif len(blocks) > 1 or not _is_solver_setting(fields):
            blocks[-1].lines.append(Line(number, fields))
    return RawFile(header, header_comment, blocks, has_end, None)


def _is_comment(row: str) -> bool:
    return row.lstrip().startswith("@")


def _after_titles(rows: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Comments may stand among the titles. But a title may start like one, so a bus ends them."""
    titles = 0
    for place, (_, row) in enumerate(rows):
        if titles == _TITLE_LINES or (place >= _TITLE_LINES and _is_bus(split_line(row)[0])):
            return rows[place:]
        if not _is_comment(row):
            titles += 1
    return []


def _is_bus(fields: list[str]) -> bool:
    """A number, then a name or, in version 23, a type."""
    if len(fields) < 3 or not fields[0].isdecimal():
        return False
    return is_quoted(fields[1]) or fields[1] in ("1", "2", "3", "4")


def _is_terminator(fields: list[str]) -> bool:
    """A record may start with 0 too, as zone 0 and a transformer with no resistance do."""
    if fields[0] != "0":
        return False
    if len(fields) == 1:
        return True
    is_data = not fields[1] or is_quoted(fields[1]) or as_number(fields[1]) is not None
    return not is_data  # It is a comment without its slash.


def _is_solver_setting(fields: list[str]) -> bool:
    """Such as `NEWTON, ITMXN=20` and `RATING, 1, "RATE1"`."""
    return fields[0].isalpha()


def _label(words: str, pattern: str) -> str | None:
    if found := re.search(pattern, words):
        for section, name in _LABELS.items():
            if re.search(name, found[1].strip()):
                return section
    return None
