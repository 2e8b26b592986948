"""Read a day from tables that are given as text."""

import gridfall as gf
from gridfall.grid.fuels import available
from gridfall.scenarios.day_ahead.inputs import read_day

from support.grids import tiny

_UNITS = [(1, 0, 0, 400, 10), (1, 0, 0, 200, 20), (2, 0, 0, 270, 0)]
GRID = tiny({1: 100, 2: 200}, _UNITS, [(1, 2, 0.1, 0)] * 3).with_generators(
    fuel=("coal", "gas", "wind")
)


def day_from(folder, profile, grid=GRID, **options):
    files = {"profile": profile}
    files |= {n: options.pop(n) for n in ("renewables", "planned_outages", "units") if n in options}
    for name, text in files.items():
        options[name] = folder / f"{name}.csv"
        options[name].write_text(text, encoding="utf-8")
    return read_day(grid, available(grid), gf.DayOptions(**options))


def loads(day):
    return [round(grid.load_mw, 6) for grid in day.grids]


def said(day):
    return "\n".join(day.warnings)
