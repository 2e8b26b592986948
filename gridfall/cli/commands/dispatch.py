"""`gridfall dispatch`."""

from pathlib import Path

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, OUTPUT, Answer, Given, check_case_name, command
from gridfall.errors import InputError
from gridfall.options.declaration import option


@command
def dispatch(
    given: Given,
    case: str = CASE,
    save: Path | None = option(None, "Save the solved case, as .m.", OUTPUT, check=check_case_name),
    export: Path | None = option(None, "Write the model and its cuts: .nl, .lp or .mps.", OUTPUT),
) -> Answer:
    """Find the least-cost dispatch, and check it against every outage."""
    from gridfall.io.model_files import check_export

    grid, options = steps.dispatch_inputs(steps.load(case, given), given)
    if export is not None:
        file_format = check_export(export)
        if options.model == "proportional":
            raise InputError("a proportional dispatch has no model to export")
        formulation = options.formulation
        if file_format not in formulation.file_formats:
            raise InputError(f"cannot export to {export}: an {formulation.network} model needs .nl")
    steps.hold("dispatch", grid, options)
    result = gridfall.dispatch(grid, options, steps.without_checkpoints(given))
    if save is not None and result.has_point:
        gridfall.save_case(result.grid, save)
    if export is not None and result.model is not None:
        gridfall.export_model(result.model, export)
    data = result.summary() | steps.remarks(grid)
    return Answer(data, text.dispatch(result), steps.problem_with(result), result=result)
