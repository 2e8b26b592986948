from pathlib import Path
from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.options import MitigationOptions, RiskOptions, SimulatorName

Save = Annotated[Path | None, typer.Option(help="Save the mitigated case as a MATPOWER .m file.")]

Verify = Annotated[
    SimulatorName | None,
    typer.Option(help="Check the result on a second simulator.", case_sensitive=False),
]
GROUPS = (
    flags.GRID,
    flags.DISPATCH,
    *flags.SIMULATORS,
    flags.PAIRED_RISK,
    flags.MITIGATION,
    flags.RUN,
)


@command(*GROUPS)
def mitigate(given: flags.Given, case: Case, save: Save = None, verify: Verify = None) -> Answer:
    """Lower the risk by moving flow off the lines that drive it.

    With --budget, search for the lowest risk within that share of extra cost.
    """
    return run_mitigation(given, case, save, verify)


def run_mitigation(
    given: flags.Given,
    case: str,
    save: Path | None,
    verify: SimulatorName | None,
    results: Path | None = None,
) -> Answer:
    """Without --out, the report goes to a folder of this study's own under `results`, if given."""
    from gridfall.io.files import check_writable
    from gridfall.io.store.folder import folder_for, hold_for_command
    from gridfall.io.store.identity.study import study_of
    from gridfall.scenarios.mitigation.result import NO_MITIGATION
    from gridfall.scenarios.mitigation.study import check_can_mitigate

    options, risk = given.options(MitigationOptions), given.options(RiskOptions)
    grid, dispatch_options = steps.dispatch_inputs(steps.load(case, given), given)
    check_can_mitigate(dispatch_options.model, risk)
    steps.check_save(save)
    simulators = steps.simulators(given, verify)
    study = study_of("mitigate", grid, dispatch_options, options, risk, simulators=simulators)
    out = given.get("out")
    if out is not None:
        hold_for_command(out, study)
    elif results is not None:
        out = folder_for(study, results, grid.name)
        check_writable(out / "report.html")

    dispatch = steps.feasible_dispatch(grid, given, **NO_MITIGATION, report=None)
    run, second = steps.run_options(given), verify and steps.simulator(given, verify)
    if second:
        second(dispatch.grid)  # If it refuses the grid, it should do so before the long work.
    result = gridfall.mitigate(dispatch, options, risk, steps.simulator(given), run)
    if second:
        result = gridfall.verify_mitigation(result, second, run)
    if save is not None:
        gridfall.save_case(result.after.grid, save)
    if out is not None:  # A folder under `results` is made only once there is a result.
        hold_for_command(out, study)
    data = {**result.summary(), "changes": grid.changes, "warnings": grid.warnings}
    return steps.with_report(
        Answer(data, text.mitigation(result), steps.problem_with(result.after)), result, out
    )
