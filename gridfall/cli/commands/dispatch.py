from pathlib import Path
from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.errors import InputError

Save = Annotated[Path | None, typer.Option(help="Save the solved case as a MATPOWER .m file.")]
Export = Annotated[
    Path | None, typer.Option(help="Write the model and its cuts as .nl, .lp or .mps.")
]


@command(flags.GRID, flags.DISPATCH, flags.RISK.only("seed"), flags.RUN)
def dispatch(given: flags.Given, case: Case, save: Save = None, export: Export = None) -> Answer:
    """Find the least-cost dispatch, and check it against every outage."""
    from gridfall.io.model_files import check_export

    grid, options = steps.dispatch_inputs(steps.load(case, given), given)
    out = given.get("out")
    steps.check_save(save)
    if export is not None:
        kind = check_export(export)
        if options.model == "proportional":
            raise InputError("a proportional dispatch has no model to export")
        formulation = options.formulation
        if kind not in formulation.file_formats:
            raise InputError(f"cannot export to {export}: an {formulation.network} model needs .nl")
    steps.hold(out, "dispatch", grid, options)
    result = gridfall.dispatch(grid, options, steps.run_options(given))
    if save is not None and result.has_point:
        gridfall.save_case(result.grid, save)
    if export is not None and result.model is not None:
        gridfall.export_model(result.model, export)
    answer = Answer(
        {**result.summary(), "changes": grid.changes, "warnings": grid.warnings},
        text.dispatch(result),
        steps.problem_with(result),
    )
    return steps.with_report(answer, result, out)
