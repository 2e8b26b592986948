"""Participation factors from a PSS/E .inl file, whose records are I, ID, H, PMAX, PMIN, R, D.

PSS/E's R is a governor's droop on the unit's own base, so a unit responds as MBASE / R. The files
of the Grid Optimization Competition have the participation factor itself in that place.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.psse.dyr import unit_positions
from gridfall.io.cases.psse.fields import as_number, as_text, split_line
from gridfall.io.files import read_text
from gridfall.wording import some

_FIELDS = "I, ID, H, PMAX, PMIN, R"  # D, which follows, is not needed
_R = 5  # its place among them
_DROOPS_PU = 0.01, 0.25  # Real governors lie well within these; 0.04 and 0.05 are usual.
_SUM_OF_SHARES = 1e-3  # Values that sum to 1 within so much are shares, however like droops.


class _Record(NamedTuple):
    line: int
    bus: str
    unit: str
    r: float


def read_inl(grid: Grid, path: Path) -> tuple[Floats, list[str]]:
    """Return each unit's factor, NaN where the file has none, and notes on how it was read."""
    records = list(_records(path))
    position = unit_positions(grid, [(record.bus, record.unit) for record in records])
    r = np.full(len(grid.generators), np.nan)
    line_of: dict[int, int] = {}
    unknown = []
    for line, bus, name, value in records:
        unit = position.get((bus, name))
        if unit is None:
            unknown.append(f"{name} at bus {bus}")
        elif line_of.setdefault(unit, line) != line:
            raise InputError(
                f"{path}, line {line}: unit {name} at bus {bus} is also on line {line_of[unit]}"
            )
        else:
            r[unit] = value
    if not line_of:
        raise InputError(f"{path} names no unit of {grid.name}: give the file that goes with it")
    if _are_droops(r[r > 0]):
        base_mva = np.where(grid.generators.base_mva > 0, grid.generators.base_mva, grid.base_mva)
        factors = np.divide(base_mva, r, out=r.copy(), where=r > 0)
        notes = ["R is taken as a droop, so units share by MBASE / R"]
    else:
        factors, notes = r, ["R is taken as the participation factor itself, not as a droop"]
    notes.append("H, PMAX, PMIN and D are not used: units keep the limits of the case")
    if unknown:
        notes.append(f"units that the case lacks are left out: {some(unknown)}")
    return factors, [f"in {path.name}, {note}" for note in notes]


def _are_droops(values: Floats) -> bool:
    low, high = _DROOPS_PU
    is_typical = len(values) > 0 and low <= np.median(values) <= high
    return bool(is_typical and abs(values.sum() - 1) > _SUM_OF_SHARES)


def _records(path: Path) -> Iterator[_Record]:
    """The records, up to one that starts with 0 or Q."""
    has_ended = False
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if text.lstrip().startswith(("@", "#")):
            continue
        words = [as_text(field).upper() for field in split_line(text)[0]]
        if not words:
            continue
        place = f"{path}, line {line}"
        if words[0] in ("0", "Q"):
            has_ended = True
        elif has_ended:
            raise InputError(f"{place}: a record follows the 0 or Q that ends the file")
        elif len(words) <= _R or not words[0].isdecimal():
            raise InputError(f"{place}: a record needs {_FIELDS}, between commas or blanks")
        elif len(words) > _R + 2:
            raise InputError(f"{place}: a record has 7 fields at most, and this has {len(words)}")
        elif (r := as_number(words[_R])) is None or r < 0:
            raise InputError(f"{place}: R must be a number of 0 or more, not {words[_R]!r}")
        else:
            yield _Record(line, words[0].lstrip("0"), words[1] or "1", r)
