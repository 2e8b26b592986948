"""Write a Pyomo model for other solvers."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gridfall.errors import InputError
from gridfall.io.files import check_writable, replacing

if TYPE_CHECKING:
    import pyomo.environ as pyo

FORMATS = ("nl", "lp", "mps")


def check_export(path: Path) -> str:
    """The format that a path names. Raise `InputError` if no model can be written there."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"cannot export to {path}: its name must end in .nl, .lp or .mps")
    check_writable(path)
    return kind


def export_model(model: "pyo.ConcreteModel", path: str | os.PathLike[str]) -> None:
    """Write a Pyomo model for another solver, with its parameters at their present values.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        One of `gridfall.models`, a dispatch's `model`, or one of your own.
    path : str or path
        The file. Its ending gives the format: `.nl` for any model, and `.lp` or `.mps` for one
        that is linear or quadratic.

    Raises
    ------
    InputError
        If the path cannot be written, or its format cannot hold the model.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.dc_opf(gridfall.load_case("case5"))
    >>> gridfall.export_model(model, "case5.lp")
    """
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
