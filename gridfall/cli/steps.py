"""The steps that several commands take, from their flags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gridfall
from gridfall.cli import text
from gridfall.cli.command import Answer, Given, NoAnswer
from gridfall.cli.startup import import_dispatch
from gridfall.errors import InputError, warn
from gridfall.options import DispatchOptions, GridOptions, OpaOptions, RiskOptions, RunOptions
from gridfall.options.commands import SIMULATORS_WITH_FLAGS
from gridfall.options.simulators import SimulatorOptions

if TYPE_CHECKING:
    from gridfall import Dispatch, Grid
    from gridfall.cascade.simulator import SimulatorFactory


def load(case: str, given: Given) -> "Grid":
    """Read a case and apply the flags. OPA's slow loop comes first, at the file's demand."""
    import numpy as np

    from gridfall.scenarios.load import adjusted

    options, chosen = given.options(GridOptions), given.options(SimulatorOptions)
    file_options = "coords", "outage_rates", "dynamics", "participation"
    files = {name: getattr(options, name) for name in file_options}
    grid = gridfall.load_case(case, GridOptions(**files))
    if given.get("method") == "exhaustive":  # Before any dispatch, which may take minutes.
        from gridfall.risk.search.nk import check_exhaustive

        check_exhaustive(grid, given.options(RiskOptions).order)
    coordinate = chosen.coordinate
    if coordinate is None and given.get("simulator") and np.isinf(grid.emergency_mva).all():
        from gridfall.cascade.registry import attributes_of, by_name

        coordinate = attributes_of(by_name(chosen.simulator)).wants_coordinated_ratings
    if coordinate:
        grid = gridfall.coordinate_ratings(grid, given.options(OpaOptions))
    _show_warnings(grid, grid.warnings)
    return adjusted(grid, options)


def with_warnings(grid: "Grid", warnings: Sequence[str]) -> "Grid":
    """Show warnings on another input. The grid takes them to the JSON and the report."""
    _show_warnings(grid, warnings)
    return replace(grid, warnings=(*grid.warnings, *warnings)) if warnings else grid


def _show_warnings(grid: "Grid", warnings: Sequence[str]) -> None:
    for warning in warnings:
        warn(f"{grid.name}: {warning}")


def remarks(grid: "Grid") -> dict[str, Any]:
    """Return the JSON keys on how the case was changed, and on what is odd about it."""
    return {"changes": grid.changes, "warnings": grid.warnings}


def simulator(given: Given, name: str | None = None) -> "SimulatorFactory":
    """Return a simulator, by default --simulator's, with its options from flags or --settings."""
    from gridfall.cascade.registry import attributes_of, by_name
    from gridfall.io.toml_files import read_settings

    name = name or given.options(SimulatorOptions).simulator
    options_class: Any = attributes_of(by_name(name)).options_class
    from_flags = {each: given.options(each) for each in SIMULATORS_WITH_FLAGS.values()}
    from_file = read_settings(given.get("settings"), name, options_class)
    return by_name(name, from_flags.get(options_class, from_file))


def without_checkpoints(given: Given) -> RunOptions:
    """Return where to run work that keeps no checkpoints in the result folder."""
    return given.options(RunOptions, out=None)


def dispatch_inputs(grid: "Grid", given: Given) -> tuple["Grid", DispatchOptions]:
    """Return the grid, with any warnings on --contingencies, and the dispatch's options."""
    import_dispatch()
    listed = None
    if (path := given.get("contingencies")) is not None:
        from gridfall.grid.contingency import parse_contingency
        from gridfall.io.tables.outage_lists import read_outage_list

        outages = read_outage_list(path)
        grid = with_warnings(grid, outages.warnings)
        listed = tuple(outages.sets(lambda line: str(parse_contingency(grid, line))))
    return grid, given.options(DispatchOptions, contingencies=listed)


def feasible_dispatch(grid: "Grid", given: Given, **absent: Any) -> "Dispatch":
    """Dispatch, or end the command with the diagnosis and with `absent` for its own JSON keys."""
    result = gridfall.dispatch(*dispatch_inputs(grid, given), without_checkpoints(given))
    if not result.is_feasible:
        raise NoAnswer(Answer(result.summary() | absent, text.dispatch(result), result.message))
    return result


def starting_point(grid: "Grid", given: Given) -> tuple["Grid", "Dispatch | None"]:
    """Return the grid at the file's dispatch or, with --model, at a new one, and that dispatch."""
    if given.get("model") is not None:
        result = feasible_dispatch(grid, given)
        return result.grid, result
    for name, declared in DispatchOptions.declared.items():
        if given.get(name) is not None:
            raise InputError(f"{declared.flag} belongs to a dispatch: add --model")
    return grid, None


def after_start(answer: Answer, grid: "Grid", dispatch: "Dispatch | None") -> Answer:
    """Put a study's `starting_point` before its answer: any dispatch, or the case's changes."""
    if dispatch is None:
        return answer._replace(text=[*grid.changes, *answer.text])
    data = {**answer.data, "dispatch": dispatch.summary()}
    lines = [*text.dispatch(dispatch), "", *answer.text]
    return answer._replace(data=data, text=lines, problem=problem_with(dispatch))


def problem_with(result: "Dispatch") -> str:
    """Return why a dispatch is not what was asked for, or nothing if it is."""
    return "" if result.meets_request else result.message


def hold(name: str, grid: "Grid | None", *options: Any, **facts: Any) -> None:
    """Keep any folder for this study until the command ends. The arguments are `study_of`'s."""
    from gridfall.io.store.folder import hold_for_command
    from gridfall.io.store.identity.study import study_of

    hold_for_command(study_of(name, grid, *options, **facts))
