from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import gridfall
from gridfall.cli import flags, registry, steps, text
from gridfall.cli.command import Answer, Case, answered, command
from gridfall.errors import InputError
from gridfall.options import RiskOptions, RunOptions
from gridfall.options.checks import unknown

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, in TOML.")]


@command(flags.RUN)
def run(given: flags.Given, study: Study) -> Answer:
    """Compare the what-ifs of a study file, or repeat the study of a result folder."""
    from gridfall.io.store.study_files import NAME, parse_scenario, read_study

    study = study / NAME if study.is_dir() else study
    name, options, scenarios = read_study(study)
    try:
        known = {key: entry for key, entry in registry.COMMANDS.items() if key != "run"}
        if name not in known:
            raise unknown(name, known, "command")
        if bool(scenarios) != (name == "compare"):
            raise InputError("[[scenarios]] and the command compare go only together")
        values = known[name].values_from(options, study.parent)
        for number, table in enumerate(scenarios, 1):
            parse_scenario(number, table)
    except InputError as error:
        raise InputError(f"{study}: {error}") from None
    for flag in flags.RUN.flags:
        if given.get(flag.field) is not None and flag.field in known[name].keys:
            values[flag.field] = given.get(flag.field)
    return answered(known[name], values, scenarios)


@command(flags.GRID, flags.DISPATCH, *flags.SIMULATORS, flags.PAIRED_RISK, flags.RUN, model=None)
def compare(given: flags.Given, case: Case, *, scenarios: Sequence[Any]) -> Answer:
    """Only a study file calls this. It starts from the file's dispatch, unless a margin is set."""
    from gridfall.io.store.study_files import parse_scenario
    from gridfall.scenarios.what_if import default_model

    parsed = [parse_scenario(number, table) for number, table in enumerate(scenarios, 1)]
    given = given.with_defaults(model=default_model(parsed, given.get("margin")))
    grid, dispatch_options = steps.dispatch_inputs(steps.load(case, given), given)
    options = dispatch_options, given.options(RiskOptions)
    result = gridfall.compare_scenarios(
        grid, parsed, *options, steps.simulator(given), given.options(RunOptions), coordinate=False
    )
    table = result.scenarios.drop(columns="message")
    lines = [*grid.changes, result.finding, *text.table(table, len(table)), *result.notes]
    data = {**result.summary(), "changes": grid.changes, "warnings": grid.warnings}
    problem = "" if data["base"]["meets_request"] else data["base"]["message"]
    return steps.with_report(Answer(data, lines, problem), result, given.get("out"))
