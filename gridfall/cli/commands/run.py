"""`gridfall run`, and the comparison of what-ifs that only a study file can ask for."""

from dataclasses import MISSING
from pathlib import Path
from typing import Any

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, COMMANDS, Answer, Given, command
from gridfall.cli.study_keys import flag_values
from gridfall.errors import InputError, located
from gridfall.options import RiskOptions, RunOptions, Scenario
from gridfall.options.checks import unknown
from gridfall.options.declaration import option

STUDY: Any = option(MISSING, "A study file, in TOML.", flag="STUDY")


@command
def run(given: Given, study: Path = STUDY) -> Answer:
    """Compare the what-ifs of a study file, or repeat the study of a result folder."""
    from gridfall.io.store.study_files import NAME, parse_scenario, read_study

    path = study / NAME if study.is_dir() else study
    name, keys, tables = read_study(path)
    with located(path):
        known = [each for each in COMMANDS if each != "run"]
        if name not in known:
            raise unknown(name, known, "command")
        if bool(tables) != (name == "compare"):
            raise InputError("[[scenarios]] and the command compare go only together")
        values = flag_values(keys, COMMANDS[name].options, path.parent)
        scenarios = [parse_scenario(number, table) for number, table in enumerate(tables, 1)]
    for flag in RunOptions.declared:
        if given.get(flag) is not None and flag in COMMANDS[name].options:
            values[flag] = given.get(flag)
    if name == "compare":
        return compare.answer(values, tables, scenarios=scenarios)
    return COMMANDS[name].answer(values)


@command
def compare(given: Given, case: str = CASE, *, scenarios: list[Scenario]) -> Answer:
    """Compare what-ifs. They start from the file's dispatch, unless a margin is set."""
    from gridfall.scenarios.what_if import default_model

    given = given.with_defaults(model=default_model(scenarios, given.get("margin")))
    grid, options = steps.dispatch_inputs(steps.load(case, given), given)
    risk, run = given.options(RiskOptions), given.options(RunOptions)
    result = gridfall.compare_scenarios(
        grid, scenarios, options, risk, steps.simulator(given), run, coordinate=False
    )
    table = result.scenarios.drop(columns="message")
    lines = [*grid.changes, result.finding, *text.table(table, len(table)), *result.notes]
    data = result.summary() | steps.remarks(grid)
    problem = "" if data["base"]["meets_request"] else data["base"]["message"]
    return Answer(data, lines, problem, result=result)
