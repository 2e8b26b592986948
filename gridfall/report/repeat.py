"""The study file in which `gridfall run` repeats a result that came from Python.

Each input that the file names is read back, and compared with what the result came from. So a
result gets either a study file that gives it again, or none.

A result whose command needs more than its study's options says so in a method `request`.
"""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from gridfall.cascade.registry import attributes_of, by_name
from gridfall.errors import InputError
from gridfall.events import EventLog
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.grid.rows import all_rows
from gridfall.grid.schedule import Day
from gridfall.io.bundles import is_case_path
from gridfall.io.cases.matpower.writer import save_case
from gridfall.io.store.identity.digests import content_digest
from gridfall.io.store.identity.simulators import KnownSimulator, identify
from gridfall.io.store.identity.study import Study
from gridfall.io.store.study_files import NewFile, StudyFile, study_for
from gridfall.io.tables.logs.event_logs import read_events, save_events
from gridfall.io.tables.writing import write_table
from gridfall.options import DayOptions, FitOptions, GridOptions
from gridfall.options.commands import SHARED_OPTIONS, SIMULATORS_WITH_FLAGS
from gridfall.options.names import SIMULATORS
from gridfall.scenarios.day_ahead.inputs import read_day
from gridfall.scenarios.load import load_case


class NotRepeatableError(Exception):
    """No study file can give a result again. The message says why."""


def study_and_file(result: Any) -> tuple[Study, StudyFile]:
    """Return a result's study as its command knows it, and the study file that asks for it."""
    study = result.study
    if study is None:
        raise NotRepeatableError(
            "it comes from a Pyomo model of your own, or is one part of a larger study"
        )
    options, keys = study.options, dict[str, Any]()
    if hasattr(result, "request"):
        options, keys = result.request()
    with TemporaryDirectory() as scratch:
        if study.grid is None:
            return _of_event_log(study, Path(scratch))
        taken = {*keys, *(name for each in options for name in vars(each))}
        grid, case_keys = _case(study.grid, taken, Path(scratch))
    for each in options:
        if isinstance(each, DayOptions):
            _check_day(study.facts["day"], each, grid)
    if "coordinate" in SHARED_OPTIONS[study.command].options and np.isinf(grid.emergency_mva).all():
        keys["coordinate"] = False  # Otherwise OPA would first give the case ratings.
    file = _study_file(study, list(options), keys)
    return study, file._replace(options=case_keys | file.options)


def _study_file(study: Study, options: list[Any], keys: dict[str, Any]) -> StudyFile:
    """Put the options, the simulators and any further keys in the command's words."""
    settings: dict[str, Any] = {}
    registered = [name for name, entry in SIMULATORS.items() if not isinstance(entry, str)]
    is_consistent, are_named = True, "simulator" in keys
    for role, known in study.simulators.items():
        if are_named:  # Then their names are their roles, as in a sweep.
            name, chosen = _named(known, [role])
        else:
            name, chosen = _named(known, registered if known.code else [known.name])
            keys[role] = name
        if type(chosen) in SIMULATORS_WITH_FLAGS.values():
            options.append(chosen)
        elif settings.setdefault(name, chosen) != chosen:
            is_consistent = False
    file = study_for(study.command, None, *options, simulators=settings, **keys)
    if file is None or not is_consistent:
        raise NotRepeatableError(
            "its options have no form there. The command lacks one that is set, has one key such "
            "as seed for two that differ, or cannot take a value, such as no contingencies at all"
        )
    return file


def _named(known: KnownSimulator, names: list[str]) -> tuple[str, Any]:
    """Return the name and the options from which a command builds the same simulator."""
    for name in names:
        if name not in SIMULATORS:
            continue
        options_class, options = attributes_of(by_name(name)).options_class, known.options
        if options is None and options_class and options_class in SIMULATORS_WITH_FLAGS.values():
            options = options_class()
        is_accepted = options is None or type(options) is options_class
        if is_accepted and identify(by_name(name, options)).identity == known.identity:
            return name, options
    raise NotRepeatableError(
        f"no name stands for the simulator {known.name} with its settings. "
        "Give it one with register_simulator"
    )


def _case(grid: Grid, taken: set[str], scratch: Path) -> tuple[Grid, dict[str, Any]]:
    """Return the grid as a command would load it, and the keys that make it do so.

    They name the case that it was loaded from if that still gives it, and else a saved copy.
    `taken` are keys that the study uses itself, such as a sweep's demand, and the case cannot.
    """
    case, options = grid.source or (None, GridOptions())
    if case is not None:
        keys = _grid_keys(Path(case) if is_case_path(case) else case, options)
        needed = {*keys, "upgrade_factor"} if options.upgrade else set(keys)
        loaded = None if taken & needed else _reloaded(grid, case, options)
        if loaded is not None:
            return loaded, keys
    path = scratch / (re.sub(r"[^\w .-]", "_", grid.name)[:100] + ".m")
    save_case(replace(grid, emergency_factor=np.inf), path)  # A missing rateB stays missing.
    tables = _side_tables(grid, scratch)
    dynamics = None if grid.machines is None else options.dynamics
    options = GridOptions(emergency=grid.emergency_factor, dynamics=dynamics, **tables)
    loaded = _reloaded(grid, str(path), options)
    if loaded is None:
        raise NotRepeatableError("the grid was changed in a way that a saved case cannot hold")
    saved = {key: _in_memory(file) for key, file in {"case": path, **tables}.items()}
    return loaded, _grid_keys(path, options) | saved


def _grid_keys(case: str | Path, options: GridOptions) -> dict[str, Any]:
    file = study_for("info", case, options)
    assert file is not None, "info takes all of a grid's options"
    return file.options


def _side_tables(grid: Grid, folder: Path) -> dict[str, Any]:
    """Write what a case file has no place for, and return each table's path by its option."""
    tables = {}
    if grid.coordinates is not None:
        places = grid.coordinates
        x, y = ("lon", "lat") if places.in_degrees else ("x_km", "y_km")
        tables["coords"] = {"bus": grid.buses.number, x: places.x, y: places.y}
    if grid.outage_probability is not None:
        rows = all_rows(grid.branches)
        tables["outage_rates"] = {"branch": rows, "probability": grid.outage_probability}
        if grid.repair_hours is not None:
            tables["outage_rates"]["duration (h)"] = grid.repair_hours
    if grid.participation is not None:
        units = all_rows(grid.generators)
        tables["participation"] = {"generator": units, "factor": grid.participation}
    for option, columns in tables.items():
        needed = [name for name in columns if name != "duration (h)"]
        write_table(folder / f"{option}.csv", pd.DataFrame(columns).dropna(subset=needed))
    return {option: folder / f"{option}.csv" for option in tables}


def _reloaded(grid: Grid, case: str, options: GridOptions) -> Grid | None:
    """Load a case, and return it if it is the grid in all but its labels."""
    if _has_pipe(
        case, options.coords, options.outage_rates, options.dynamics, options.participation
    ):
        return None
    try:
        loaded = load_case(case, options)
    except InputError:
        return None
    return loaded if _all_that_counts(loaded) == _all_that_counts(grid) else None


def _all_that_counts(grid: Grid) -> str:
    """A digest of the grid, with the fields that count only in some studies."""
    at_ends = grid.with_shunts_as_set().branches.end_shunts_mva
    closed = grid.branches.in_service[:, None]
    in_use = at_ends * closed if at_ends is not None and (at_ends * closed).any() else None
    return content_digest([grid, grid.repair_hours, in_use])


def _check_day(planned: Day, tables: DayOptions, grid: Grid) -> None:
    """Raise unless the plan's tables still give its day."""
    if _has_pipe(tables.profile, tables.planned_outages, tables.units, *tables.renewables):
        raise NotRepeatableError("one of the day's tables was a pipe")
    try:
        day = read_day(grid, available(grid), tables)
    except InputError as error:
        raise NotRepeatableError(f"the day's tables cannot be read again: {error}") from None
    if content_digest(day) != content_digest(planned):
        raise NotRepeatableError("the day's tables have changed since it was planned")


def _of_event_log(study: Study, scratch: Path) -> tuple[Study, StudyFile]:
    """Save the log. The command knows the study by that copy, and by the options that it has."""
    log, path = study.facts["events"], scratch / "events.csv"
    save_events(log, path)
    try:
        saved = read_events(path)
    except InputError:
        saved = None
    if saved is None or _log_digest(saved) != _log_digest(log):
        raise NotRepeatableError("the event log does not read back as it is")
    used = SHARED_OPTIONS[study.command].options
    options = FitOptions(**{name: value for name, value in study.settings.items() if name in used})
    study = replace(study, options=(options,), facts={"events": saved})
    file = _study_file(study, [options], {})
    return study, file._replace(options={"events": _in_memory(path)} | file.options)


def _log_digest(log: EventLog) -> str:
    """A digest that goes by the components' names, since a file omits those that never fail."""
    quiet = {name: n for name, n in zip(log.names, log.quiet.by_component, strict=False) if n}
    outages = log.cascade, log.time, np.array(log.names)[log.component], log.initiating
    return content_digest([outages, quiet, log.cascades, log.clock, log.branches or len(log.names)])


def _has_pipe(*files: Any) -> bool:
    """Whether any cannot be read twice. Trying would wait for ever."""
    return any(Path(file).is_fifo() or Path(file).is_char_device() for file in files if file)


def _in_memory(path: Path) -> NewFile:
    return NewFile(path.name, path.read_text("utf-8"))
