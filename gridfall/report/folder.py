"""Any result as a folder: the report, and beside it the tables, the JSON and any solved case."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.graphml import write_graphml
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of
from gridfall.risk.learning.influence import InfluenceGraph

# The module of this package that reports each kind of result. Most need Pyomo, so load late.
_REPORTED_BY = {
    **dict.fromkeys(["Dispatch", "Risk", "Mitigation"], "operation"),
    **dict.fromkeys(["InfluenceGraph", "BranchingProcess", "MarkovChain"], "analysis"),
    **dict.fromkeys(["Upgrades", "Criticality"], "analysis"),
    "DayPlan": "day_plan",
    "Sweep": "sweep",
    "Comparison": "what_if",
}


def write_report(result: Any, folder: str | os.PathLike[str]) -> Path:
    """Write any result into a folder, and return the path of its HTML report.

    A folder that holds another study, or that another run is using, is refused.
    """
    if type(result).__name__ not in _REPORTED_BY:
        raise InputError(f"a {type(result).__name__} is not a result that has a report")
    summary = result.summary()
    study = getattr(result, "study", None)
    if study is None:
        grid = getattr(getattr(result, "before", result), "grid", None)
        study = study_of("report", grid, result=summary)
    with hold(folder, study):
        return write_folder(result, Path(folder), summary)


def write_folder(result: Any, folder: Path, data: Mapping[str, Any], **extras: Any) -> Path:
    """Into a folder that is held."""
    if isinstance(result, InfluenceGraph):
        write_graphml(folder / "influence.graphml", result.components, result.influences())
    module = import_module(f"gridfall.report.{_REPORTED_BY[type(result).__name__]}")
    page: Path = module.report(result, **extras).write(folder, data)
    return page
