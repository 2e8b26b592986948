"""The commands that lower a risk: `mitigate`, `study` with other defaults, and a day's `plan`."""

from contextlib import nullcontext
from pathlib import Path

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, CASE_HELP, OUTPUT, Answer, Given, check_case_name, command
from gridfall.cli.startup import import_mitigation
from gridfall.options import DayOptions, MitigationOptions, RiskOptions, RunOptions
from gridfall.options.declaration import option
from gridfall.options.kinds import Choice
from gridfall.options.names import SIMULATORS

SAVE = option(None, "Save the mitigated case, as .m.", OUTPUT, check=check_case_name)
VERIFY = option(None, "Check the result on a second simulator.", Choice(SIMULATORS))

_NEEDS_PROCESSES = 200  # buses; from here on, ranking the branches is worth worker processes


@command
def study(
    given: Given,
    case: str | None = option(None, CASE_HELP, flag="CASE"),
    save: Path | None = SAVE,
    verify: str | None = VERIFY,
) -> Answer:
    """Dispatch, find the risk, lower it, and write a report.

    With no CASE this is the study of Dai et al.: ACTIVSg200 with --demand 1.4 and --margin 0.2.
    It tries Dai's rule, and then the risk-constrained OPF at no more than the rule's cost.
    Without --out, the report goes to a new folder under gridfall-results.
    """
    if case is None:
        case, given = "ACTIVSg200", given.with_defaults(demand=1.4, margin=0.2)
    return _mitigate(given, case, save, verify, Path("gridfall-results"))


@command
def mitigate(
    given: Given, case: str = CASE, save: Path | None = SAVE, verify: str | None = VERIFY
) -> Answer:
    """Find a dispatch with less risk, and what it costs.

    With --budget, the lowest risk within that share of extra cost. With --voll, the least cost
    plus priced risk. With neither, Dai's rule moves flow off the lines with the highest RSI.
    """
    return _mitigate(given, case, save, verify, None)


def _mitigate(
    given: Given, case: str, save: Path | None, verify: str | None, results: Path | None
) -> Answer:
    """Without --out, the report goes to a folder of this study's own under `results`, if given."""
    from gridfall.io.store.folder import default_to_folder_under, hold_for_command
    from gridfall.io.store.identity.study import study_of
    from gridfall.parallel import starting_processes
    from gridfall.scenarios.mitigation.result import NO_MITIGATION
    from gridfall.scenarios.mitigation.study import check_can_mitigate

    options, risk = given.options(MitigationOptions), given.options(RiskOptions)
    grid, dispatch_options = steps.dispatch_inputs(steps.load(case, given), given)
    check_can_mitigate(dispatch_options.model, options, risk)
    simulators = {"simulator": steps.simulator(given)}
    if verify is not None:
        simulators["verify"] = steps.simulator(given, verify)
    study = study_of("mitigate", grid, dispatch_options, options, risk, simulators=simulators)
    hold_for_command(study)
    if results is not None:
        default_to_folder_under(results, study, grid.name)

    run = steps.without_checkpoints(given)
    is_large = len(grid.buses) >= _NEEDS_PROCESSES
    with starting_processes(import_mitigation, run) if is_large else nullcontext():
        dispatch = steps.feasible_dispatch(grid, given, **NO_MITIGATION, report=None)
    if verify is not None:  # If it refuses the grid, it should do so before the long work.
        simulators["verify"](dispatch.grid)
    result = gridfall.mitigate(dispatch, options, risk, simulators["simulator"], run)
    if verify is not None:
        result = gridfall.verify_mitigation(result, simulators["verify"], run)
    if save is not None:
        gridfall.save_case(result.after.grid, save)
    hold_for_command(study)  # A folder under `results` is made only now that there is a result.
    data = result.summary() | steps.remarks(grid)
    return Answer(data, text.mitigation(result), steps.problem_with(result.after), result=result)


@command
def plan(given: Given, case: str = CASE) -> Answer:
    """Commit a day's units, and give each hour its secure dispatch, risk and mitigation.

    With --voll, an hour acts only as far as that pays.
    With --out, the same command resumes after an interruption.
    """
    day = given.options(DayOptions)  # --demand multiplies its profile, and not the case's loads.
    grid, options = steps.dispatch_inputs(steps.load(case, given.without("demand")), given)
    mitigation, risk = given.options(MitigationOptions), given.options(RiskOptions)
    simulator, run = steps.simulator(given), given.options(RunOptions)
    result = gridfall.plan_day(
        grid, day, options, mitigation, risk, simulator, run, coordinate=False
    )
    lines = [result.finding, *grid.changes]
    lines += [f"Hour {row.hour}: {row.action}" for row in result.riskiest.head(3).itertuples()]
    lines += text.table(result.hours.drop(columns="action"), len(result.hours))
    lines += text.commitment_gap(result.commitment_gap)
    data = {**result.summary(), "changes": grid.changes}
    return Answer(data, lines, " ".join(result.notes), result=result)
