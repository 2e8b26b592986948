"""Find a RAW file's version, which decides how every record is read."""

import re

from gridfall.errors import InputError
from gridfall.io.cases.psse.blocks import RawFile
from gridfall.io.cases.psse.fields import as_number, is_quoted
from gridfall.io.cases.psse.layouts import VERSIONS
from gridfall.io.cases.psse.records import Line, Records

_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ]*(?:V\w*\.? ?)?([23]\d)\b|RAWD?([23]\d)\b", re.I)
_SAMPLE = 50  # Enough buses to tell their layout.
_HOW = "as the third field of the first line, such as `0, 100.0, {}`"


def find_version(file: RawFile, records: Records) -> int:
    """Return the version. The records get a warning if the header does not give it."""
    stated = records.header.integer("rev")
    if not stated and (found := _IN_COMMENT.search(file.comment)):
        stated = int(found[1] or found[2])
    buses = next((block.lines[:_SAMPLE] for block in file.blocks if block.lines), [])
    if not stated:
        version = _from_records(file, buses)
        records.warnings.append(
            f"the file gives no version, and is read as {version}, which its records fit. "
            f"Give another {_HOW.format(version)}"
        )
        return version
    if stated not in VERSIONS:
        raise InputError(
            f"{file.header.place}: this is RAW version {stated}, and Gridfall reads 23 to 26 and "
            "29 to 35. Save the case as version 33 or 35, or as RAWX"
        )
    if buses:
        _check_against_buses(stated, buses)
    return stated


def _from_records(file: RawFile, buses: list[Line]) -> int:
    if buses and not file.blocks[0].lines:  # Solver settings come first from version 34.
        raise InputError(
            f"{file.header.place}: the file gives no version, and may be 34 or 35. "
            f"Give it {_HOW.format(35)}"
        )
    if _have_loads(buses):
        return 23
    if not _have_shunts(buses):
        return 33
    lines = file.blocks[3].lines[:_SAMPLE] if len(file.blocks) > 3 else []
    # Through version 26 a branch has a tap and an angle, which put a shunt in its status's place.
    if lines and all(len(line.fields) > 15 and "." in line.fields[13] for line in lines):
        return 26
    return 30


def _check_against_buses(stated: int, buses: list[Line]) -> None:
    if _have_loads(buses):
        likely, fits = 23, stated == 23
    elif _have_shunts(buses) and any("." in bus.fields[4] for bus in buses):
        likely, fits = 30, 24 <= stated <= 30
    elif all(len(bus.fields) == 13 for bus in buses):
        likely, fits = 33, stated >= 31
    else:
        return
    if not fits:
        raise InputError(
            f"{buses[0].place}: the file gives version {stated}, but its buses have the fields of "
            f"version {likely}. Give the right one {_HOW.format(likely)}"
        )


def _have_loads(buses: list[Line]) -> bool:
    """Version 23 has a bus's type second, and its name tenth."""
    return bool(buses) and all(
        len(bus.fields) > 9 and bus.fields[1].isdecimal() and is_quoted(bus.fields[9])
        for bus in buses
    )


def _have_shunts(buses: list[Line]) -> bool:
    """Versions 24 to 30 have a zone and a voltage where later ones have a voltage and an angle."""
    if not all(9 <= len(bus.fields) <= 11 and bus.fields[7].isdecimal() for bus in buses):
        return False
    return any(0.5 < (as_number(bus.fields[8]) or 0) < 1.5 for bus in buses)
