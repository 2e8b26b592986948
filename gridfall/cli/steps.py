"""The steps that several commands take, from their flags."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gridfall
from gridfall.cli import text
from gridfall.cli.command import Answer, NoAnswer
from gridfall.cli.flags import DISPATCH, Given
from gridfall.errors import InputError
from gridfall.options import (
    AcOptions,
    DispatchOptions,
    DynamicOptions,
    GridOptions,
    OpaOptions,
    RiskOptions,
    RunOptions,
    SimulatorName,
    SimulatorOptions,
    StaticOptions,
)

if TYPE_CHECKING:
    from gridfall import Dispatch, Grid
    from gridfall.cascade.simulator import SimulatorFactory


def load(case: str, given: Given) -> "Grid":
    import numpy as np

    from gridfall.scenarios.load import adjusted

    options, chosen = given.options(GridOptions), given.options(SimulatorOptions)
    files = {name: getattr(options, name) for name in ("coords", "outage_rates", "dynamics")}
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
        logging.getLogger(__name__).warning("%s: %s", grid.name, warning)


def simulator_settings(given: Given) -> dict[type | None, Any]:
    """The options of the built-in simulators, by their classes."""
    from gridfall.io.toml_files import read_settings

    path = given.get("settings")
    dynamic, ac = (DynamicOptions(), AcOptions()) if path is None else read_settings(path)
    static, opa = given.options(StaticOptions), given.options(OpaOptions)
    return {type(options): options for options in (static, opa, dynamic, ac)}


def simulator(given: Given, name: SimulatorName | None = None) -> "SimulatorFactory":
    from gridfall.cascade.registry import attributes_of, by_name

    name = name or given.options(SimulatorOptions).simulator
    return by_name(name, simulator_settings(given).get(attributes_of(by_name(name)).options_class))


def simulators(given: Given, verify: SimulatorName | None = None) -> dict[str, "SimulatorFactory"]:
    """A study's simulators, by their roles."""
    found = {"simulator": simulator(given)}
    if verify is not None:
        found["verify"] = simulator(given, verify)
    return found


def run_options(given: Given) -> RunOptions:
    return replace(given.options(RunOptions), out=None)


def dispatch_inputs(grid: "Grid", given: Given) -> tuple["Grid", DispatchOptions]:
    """The grid, with any warnings on the list of contingencies, and the dispatch's options."""
    from gridfall.grid.contingency import parse_contingency
    from gridfall.io.tables.outage_lists import read_outage_list

    listed = None
    if (path := given.get("contingencies")) is not None:
        outages = read_outage_list(path)
        grid = with_warnings(grid, outages.warnings)
        listed = tuple(outages.sets(lambda line: str(parse_contingency(grid, line))))
    return grid, given.options(DispatchOptions, contingencies=listed)


def feasible_dispatch(grid: "Grid", given: Given, **absent: Any) -> "Dispatch":
    """If there is none, the command ends with the diagnosis and its own keys as `absent`."""
    result = gridfall.dispatch(*dispatch_inputs(grid, given), run_options(given))
    if not result.is_feasible:
        raise NoAnswer(
            Answer({**result.summary(), **absent}, text.dispatch(result), result.message)
        )
    return result


def starting_point(grid: "Grid", given: Given) -> tuple["Grid", "Dispatch | None"]:
    """The file's dispatch, unless a model is asked for."""
    if given.get("model") is not None:
        result = feasible_dispatch(grid, given)
        return result.grid, result
    for flag in DISPATCH.flags:
        if given.get(flag.field) is not None:
            raise InputError(f"{flag.spelled} belongs to a dispatch: add --model")
    return grid, None


def with_dispatch(answer: Answer, result: "Dispatch | None") -> Answer:
    if result is None:
        return answer
    data = {**answer.data, "dispatch": result.summary()}
    return Answer(data, [*text.dispatch(result), "", *answer.text], problem_with(result))


def problem_with(result: "Dispatch") -> str:
    return "" if result.meets_request else result.message


def hold(folder: Path | None, name: str, grid: "Grid | None", *options: Any, **facts: Any) -> None:
    """Keep any folder for this study until the command ends. The rest is as for `study_of`."""
    if folder is None:
        return
    from gridfall.io.store.folder import hold_for_command
    from gridfall.io.store.identity.study import study_of

    hold_for_command(folder, study_of(name, grid, *options, **facts))


def check_output(path: Path | None) -> None:
    from gridfall.io.files import check_writable

    if path is not None:
        check_writable(path)


def check_save(path: Path | None) -> None:
    if path is not None and path.suffix.lower() != ".m":
        raise InputError(f"--save writes a MATPOWER file, so {path} must end in .m")
    check_output(path)


def with_report(answer: Answer, result: Any, folder: Path | None, **extras: Any) -> Answer:
    if folder is None:
        return answer
    from gridfall.report.folder import write_folder

    return naming_report(answer, write_folder(result, folder, answer.data, **extras))


def naming_report(answer: Answer, report: Path) -> Answer:
    return answer._replace(
        data={**answer.data, "report": report}, text=[*answer.text, "", f"Report: {report}"]
    )
