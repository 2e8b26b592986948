"""A day from its tables: load, renewable output, planned outages, and the units' rules."""

import logging
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.arrays import Flags, Floats
from gridfall.errors import InputError
from gridfall.grid.adjust import scaled_load
from gridfall.grid.contingency import Contingency, parse_contingency
from gridfall.grid.data import Grid
from gridfall.grid.day import Day, UnitRules, follows_weather, usual_rules
from gridfall.grid.fuels import fuel_kinds
from gridfall.io.tables.hourly import Hourly, read_hourly
from gridfall.io.tables.table import Table, key, read_table
from gridfall.options import DayOptions

_SYSTEM = {
    "load": ["load", "load mw", "demand", "demand mw", "system load", "system", "total", "mw"],
    "factor": ["factor", "load factor", "scale", "multiplier", "pu", "load pu"],
}
_OUTAGES = {
    "branch": ["branch", "line", "outage", "element"],
    "generator": ["generator", "unit", "gen"],
    "first": ["from hour", "first hour", "start hour", "start", "from", "hour"],
    "last": ["to hour", "last hour", "end hour", "end", "to"],
}
_RULES = {
    "generator": ["generator", "unit", "gen", "gen uid", "name"],
    "ramp_mw": ["ramp mw per hour", "ramp mw/h"],
    "ramp_mw_per_min": ["ramp mw per min", "ramp mw/min", "ramp rate mw/min"],
    "min_up_h": ["min up h", "min up", "min up time", "min up time hr", "min up hours"],
    "min_down_h": ["min down h", "min down", "min down time", "min down time hr", "min down hours"],
    "start_cost": ["start cost", "startup cost"],
    "stop_cost": ["stop cost", "shutdown cost"],
}
_LARGEST_FACTOR = 3.0
_warn = logging.getLogger(__name__).warning


def read_day(grid: Grid, may_run: Grid, options: DayOptions) -> Day:
    """`may_run` is the grid with every unit that could be committed in service."""
    load, scales = _load_scales(grid, options)
    units, rules = may_run.generators, usual_rules(grid)
    if options.units is not None:
        rules = _with_table(rules, grid, Path(options.units))
    top = np.full((len(load.hours), len(units)), np.nan)
    for path in options.renewables:
        _add_renewables(top, grid, Path(path), load, options.day_first)
    profiled = ~np.isnan(top[0])
    # How much an idle wind farm could make is known only from a profile.
    usable = units.in_service & (grid.generators.in_service | ~follows_weather(grid))
    usable = np.where(profiled, (top > 0) & grid.buses.in_service[units.bus], usable)
    free = np.inf, 1, 1, 0, 0
    rules = UnitRules._make(np.where(profiled, x, r) for x, r in zip(free, rules, strict=True))
    outages: dict[int, list[Contingency]] = defaultdict(list)
    if options.planned_outages is not None:
        outages = _planned_outages(grid, Path(options.planned_outages), load.hours)
    grids = []
    for t, hour in enumerate(load.hours):
        now = scaled_load(may_run, options.demand * scales[t])
        now = now.with_generators(
            in_service=usable[t],
            max_mw=np.where(profiled, top[t], units.max_mw),
            min_mw=np.where(profiled, np.minimum(units.min_mw, 0), units.min_mw),
        )
        for outage in outages[hour]:
            now = outage.applied_to(now).noting(f"{outage} is out as planned.")
        grids.append(replace(now, name=f"{grid.name}, hour {hour}"))
    return Day(load.day, load.hours, grids, rules)


def _load_scales(grid: Grid, options: DayOptions) -> tuple[Hourly, Floats]:
    """[hour, bus]: the factor on each load. An area's buses keep their shares of its load."""
    path, areas = Path(options.profile), np.unique(grid.buses.area).tolist()
    words = "", "area", "region", "zone"
    columns = {f"area {a}": [f"{w} {a}{u}" for w in words for u in ("", " mw")] for a in areas}
    wanted = f"hour and load, factor, or the case's areas ({', '.join(map(str, areas[:8]))})"
    load = read_hourly(path, _SYSTEM | columns, wanted, options.day, options.day_first)
    table, in_service = load.table, grid.buses.in_service
    scales = np.ones((len(load.hours), len(grid.buses)))
    given = {name: grid.buses.area == a for name, a in zip(columns, areas, strict=True)}
    given = {name: buses for name, buses in given.items() if name in table}
    for header in table.unused if given else ():
        if key(header).removeprefix("area").removeprefix("region").isdigit():
            raise InputError(f"{path}: {grid.name} has no area {header}")
    if 0 < len(given) < len(areas):
        _warn("%s leaves out %d areas, which keep the case's load", path, len(areas) - len(given))
    given = given or {"factor" if "factor" in table else "load": in_service}
    values = {name: load.numbers(name) for name in given}
    are_factors = max(v.max() for v in values.values()) <= _LARGEST_FACTOR < grid.load_mw / 10
    if are_factors and "factor" not in given:
        _warn("%s: the loads are so small that they are taken as factors on the case's", path)
    for name, buses in given.items():
        whole = grid.gross_load_mva.real[buses & in_service].sum()
        whole = (
            100 if "%" in table.headers[name] else 1 if are_factors or name == "factor" else whole
        )
        for row in np.flatnonzero((values[name] < 0) | ((values[name] > 0) & (whole <= 0)))[:1]:
            problem = "is negative" if whole > 0 else "has no load in the case to share it by"
            raise table.error(load.order[row], f"{name} {problem}")
        if whole > 0:
            scales[:, buses] = values[name][:, None] / whole
    return load, scales


def _add_renewables(
    top: Floats, grid: Grid, path: Path, load: Hourly, day_first: bool | None
) -> None:
    """A column is one unit's MW, or a fuel's: in MW, or as a share of capacity if at most 1."""
    units, kinds = grid.generators, fuel_kinds(grid)
    fuels = {kind: [kind, f"{kind} mw"] for kind in ("wind", "solar", "hydro") if kind in kinds}
    columns = {f"generator {g}": names for g, names in enumerate(_unit_names(grid), 1)} | fuels
    wanted = "hour and generators by row or name, or a fuel that the case has (wind, solar, hydro)"
    hourly = read_hourly(path, columns, wanted, load.day or None, day_first)
    table = hourly.table
    if len(hourly.hours) != len(load.hours):
        raise InputError(f"{path} has {len(hourly.hours)} hours, and the load {len(load.hours)}")
    for header in table.unused:
        if any(map(str.isdigit, header)) or key(header) in ("wind", "solar", "hydro"):
            raise InputError(f"{path}: {grid.name} has no generator or fuel {header!r}")
        _warn("%s: the column %r names no generator, so is left out", path, header)
    for name in reversed([name for name in columns if name in table]):  # Units overrule fuels.
        mw = hourly.numbers(name)
        for row in np.flatnonzero(mw < 0)[:1]:
            raise table.error(hourly.order[row], f"the output of {name} is negative")
        if name in fuels:
            size = units.max_mw[kinds == name]
            share = mw if mw.max() <= 1 else mw / (size.sum() or 1)
            top[:, kinds == name] = share[:, None] * size
        else:
            top[:, int(name.split()[1]) - 1] = mw


def _planned_outages(grid: Grid, path: Path, hours: list[int]) -> dict[int, list[Contingency]]:
    """By hour. An outage lasts from its first hour through its last, and by default all day."""
    table = read_table(path, _OUTAGES, [("branch",), ("generator",)])
    first, last = (_numbers_or_blank(table, column) for column in ("first", "last"))
    if "last" not in table and key(table.headers.get("first", "")) == "hour":
        last = first
    first, last = np.nan_to_num(first, nan=hours[0]), np.nan_to_num(last, nan=hours[-1])
    units, outages = _unit_rows(table, grid), defaultdict[int, list[Contingency]](list)
    for row in range(len(table)):
        text = table.cells["branch"][row].as_py() if "branch" in table else ""
        try:
            outage = parse_contingency(grid, text + f" G{units[row]}" * bool(units[row]))
        except InputError as error:
            raise table.error(row, str(error)) from None
        if first[row] > last[row] or first[row] > hours[-1] or last[row] < hours[0]:
            span = f"{first[row]:g} to {last[row]:g}"
            raise table.error(row, f"hours {span} are none of {hours[0]} to {hours[-1]}")
        for hour in hours:
            outages[hour] += [outage] * bool(first[row] <= hour <= last[row])
    return outages


def _with_table(rules: UnitRules, grid: Grid, path: Path) -> UnitRules:
    table = read_table(path, _RULES, [("generator", name) for name in list(_RULES)[1:]])
    rows = np.array(_unit_rows(table, grid), np.int64)
    values = {name: getattr(rules, name).astype(float) for name in rules._fields}
    for column in list(_RULES)[1:]:
        given = _numbers_or_blank(table, column)
        for row in np.flatnonzero((given < 0) | (rows == 0))[:1].tolist():
            raise table.error(
                row, f"{column} is negative" if rows[row] else "no generator is named"
            )
        known: Flags = ~np.isnan(given)
        if column.startswith("ramp"):
            given = np.where(given > 0, given * (60 if column.endswith("min") else 1), np.inf)
        values[column.removesuffix("_per_min")][rows[known] - 1] = given[known]
    return UnitRules(**values)


def _unit_names(grid: Grid) -> list[list[str]]:
    """What each generator may go by: its row, and its name if that tells it from the others."""
    count = Counter(map(key, grid.generators.name))
    own = [
        [n] * (count[key(n)] == 1 and not re.fullmatch(r"g?\d*", key(n)))
        for n in grid.generators.name
    ]
    return [
        [
            *(f"{word}{g}" for word in ("", "G", "gen", "generator", "unit")),
            *(own[g - 1] if own else ()),
        ]
        for g in range(1, len(grid.generators) + 1)
    ]


def _unit_rows(table: Table, grid: Grid) -> list[int]:
    """The generator of each row; 0 where the cell is blank."""
    if "generator" not in table:
        return [0] * len(table)
    row_of = {key(name): g for g, names in enumerate(_unit_names(grid), 1) for name in names}
    texts = [text.removesuffix(".0") for text in table.cells["generator"].to_pylist()]
    for row, text in enumerate(texts):
        if text and (key(text) not in row_of or not text[0].isalnum()):
            raise table.error(row, f"{grid.name} has no generator {text}")
    return [row_of[key(text)] if text else 0 for text in texts]


def _numbers_or_blank(table: Table, column: str) -> Floats:
    values = np.full(len(table), np.nan)
    if column in table:
        filled = ~np.isin(table.cells[column].to_pylist(), ["", "NA"])
        values[filled] = table.only(filled).numbers(column)
    return values
