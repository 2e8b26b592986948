"""Write a Pyomo model for other solvers."""

import os
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.files import check_writable, replacing

FORMATS = ("nl", "lp", "mps")


def check_export(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"cannot export to {path}: its name must end in .nl, .lp or .mps")
    check_writable(path)
    return kind


def export_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model as .nl, or, if its constraints are linear, as .lp or .mps."""
    kind = check_export(Path(path))
    with replacing(Path(path)) as temporary:
        try:
            # Labels would put further files beside an .nl file.
            model.write(str(temporary), kind, io_options={"symbolic_solver_labels": kind != "nl"})
        except (ValueError, RuntimeError) as error:
            if kind == "nl":
                raise
            raise InputError(
                f"cannot export to {path}: the model is nonlinear, so use .nl"
            ) from error
