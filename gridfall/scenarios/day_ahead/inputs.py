"""A day from its tables: load, renewable output, planned outages, and the units' rules."""

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError, warn
from gridfall.grid.contingency import Contingency, parse_contingency
from gridfall.grid.data import Grid
from gridfall.grid.edits import scaled_load
from gridfall.grid.schedule import Day, UnitRules, usual_rules
from gridfall.io.tables.day_ahead.load_profiles import Profile, read_profile
from gridfall.io.tables.day_ahead.planned_outages import read_planned_outages
from gridfall.io.tables.day_ahead.renewables import read_renewables
from gridfall.io.tables.day_ahead.unit_rules import with_unit_rules
from gridfall.io.tables.times.hourly import Hours
from gridfall.io.tables.times.time_zones import zone_named
from gridfall.options import DayOptions

# Loads with no unit and none above this are factors on the case's, if that is far larger in MW.
_LARGEST_FACTOR = 3.0
# A day's peak over the case's load. Outside this, a unit or a zone is more likely wrong.
_USUAL_PEAK = 0.25, 2.0
# A unit with a profile follows the weather, so nothing ties its hours together.
_UNTIED = UnitRules._make([np.inf, 1, 1, 0, 0])


def read_day(grid: Grid, may_run: Grid, options: DayOptions) -> Day:
    """Read a day's tables. `may_run` is the grid with every unit that could start in service."""
    zone = _zone(options)
    profile = read_profile(options, np.unique(grid.buses.area).tolist(), zone)
    hours = profile.hours
    scales = _load_scales(grid, profile)
    _note_unusual_load(grid, profile, scales, options.demand)
    warnings = profile.table.warnings()

    rules = usual_rules(grid)
    if options.units is not None:
        rules, more = with_unit_rules(rules, grid, Path(options.units), options.columns_of("units"))
        warnings += more
    renewable_mw, more = read_renewables(options, grid, hours, zone)
    warnings += more
    outages, more = _planned_outages(grid, hours, options)
    warnings += more
    for warning in warnings:
        warn(warning)

    units = may_run.generators
    has_profile = ~np.isnan(renewable_mw[0])
    rules = UnitRules._make(
        np.where(has_profile, untied, given) for untied, given in zip(_UNTIED, rules, strict=True)
    )
    connected = grid.buses.in_service[units.bus]
    grids = []
    for t, hour in enumerate(hours.labels):
        now = scaled_load(may_run, options.demand * scales[t]).with_generators(
            in_service=np.where(has_profile, (renewable_mw[t] > 0) & connected, units.in_service),
            max_mw=np.where(has_profile, renewable_mw[t], units.max_mw),
            min_mw=np.where(has_profile, np.minimum(units.min_mw, 0), units.min_mw),
        )
        for outage in outages[t]:
            now = outage.applied_to(now).noting(f"{outage} is out as planned.")
        grids.append(replace(now, name=f"{grid.name}, hour {hour}"))
    return Day(hours.timeline.name_of(hours.day), hours.labels, grids, rules, tuple(warnings))


def _zone(options: DayOptions) -> tzinfo | None:
    if options.time_zone is None:
        return None
    zone = zone_named(options.time_zone)
    if zone is None:
        raise InputError(
            f"there is no time zone {options.time_zone!r}: give one such as America/Chicago, "
            "Europe/Paris, EST or UTC+2"
        )
    return zone


def _load_scales(grid: Grid, profile: Profile) -> Floats:
    """Return the factor on each load, by hour and bus. An area's buses keep their shares of it."""
    table, loads = profile.table, profile.by_area
    areas = len(np.unique(grid.buses.area))
    if None not in loads and len(loads) < areas:
        table.note(f"{areas - len(loads)} areas have no load given, and keep the case's")
    largest = max(load.values.max() for load in loads.values())
    are_factors = largest <= _LARGEST_FACTOR < grid.load_mw / 10 and not any(
        load.has_unit or load.is_share for load in loads.values()
    )
    if are_factors:
        table.note("the loads are so small that they are taken as factors on the case's")
    scales = np.ones((len(profile.hours), len(grid.buses)))
    for area, load in loads.items():
        buses = grid.buses.in_service if area is None else grid.buses.area == area
        case_mw = grid.gross_load_mva.real[buses & grid.buses.in_service].sum()
        if load.is_share or are_factors:
            scales[:, buses] = load.values[:, None]
        elif case_mw > 0:
            scales[:, buses] = load.values[:, None] / case_mw
        elif load.values.any():
            name = "load" if area is None else f"area {area}"
            row = profile.hours.row_in(int(np.argmax(load.values > 0)))
            raise table.error(row, f"{name} has no load in the case to share it by")
    return scales


def _note_unusual_load(grid: Grid, profile: Profile, scales: Floats, demand: float) -> None:
    load_mw = grid.gross_load_mva.real * grid.buses.in_service
    peak_mw = float((scales @ load_mw).max())
    if grid.load_mw <= 0 or _USUAL_PEAK[0] <= demand * peak_mw / grid.load_mw <= _USUAL_PEAK[1]:
        return
    advice = "check its unit and its zones"
    if peak_mw > 0:
        advice += f", or scale it with --demand {grid.load_mw / peak_mw:.3g}"
    profile.table.note(
        f"the day's peak load of {demand * peak_mw:,.1f} MW is far from the case's "
        f"{grid.load_mw:,.1f} MW: {advice}"
    )


def _planned_outages(
    grid: Grid, hours: Hours, options: DayOptions
) -> tuple[list[list[Contingency]], list[str]]:
    """Return the outages of each hour, and the table's warnings."""
    outages: list[list[Contingency]] = [[] for _ in range(len(hours))]
    if options.planned_outages is None:
        return outages, []
    path, chosen = Path(options.planned_outages), options.columns_of("outages")
    table, elements, is_out = read_planned_outages(path, grid, hours, options.day_first, chosen)
    for row, text in enumerate(elements):
        try:
            outage = parse_contingency(grid, text)
        except InputError as error:
            raise table.error(row, str(error)) from None
        for t in np.flatnonzero(is_out[row]):
            outages[t].append(outage)
    return outages, table.warnings()
