"""The one writer of result folders: the report, and beside it its figures, tables and JSON."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.files import write_text
from gridfall.io.store.contents import write_result
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.simulators import is_ours
from gridfall.io.store.identity.study import study_of
from gridfall.io.store.study_files import NAME as STUDY_FILE
from gridfall.io.store.study_files import write_study
from gridfall.io.tables.writing import write_table
from gridfall.report.charts.style import save_figure
from gridfall.report.page import Page, html, section
from gridfall.report.repeat import NotRepeatableError, study_and_file

# The module that lays out each class of result. Most import Pyomo, so each loads when it is needed.
_KINDS = {
    "BranchingProcess": "gridfall.report.kinds.branching_process",
    "Comparison": "gridfall.report.kinds.comparison",
    "Criticality": "gridfall.report.kinds.criticality",
    "DayPlan": "gridfall.report.kinds.day_plan",
    "Dispatch": "gridfall.report.kinds.dispatch",
    "InfluenceGraph": "gridfall.report.kinds.influence_graph",
    "MarkovChain": "gridfall.report.kinds.markov_chain",
    "Mitigation": "gridfall.report.kinds.mitigation",
    "Risk": "gridfall.report.kinds.risk",
    "Sweep": "gridfall.report.kinds.sweep",
    "Upgrades": "gridfall.report.kinds.upgrades",
}

# These studies hold a folder of their own from Python too, with or without a study file.
_HOLD_A_FOLDER = "risk", "plan", "sweep", "compare"


def write_report(result: Any, folder: str | os.PathLike[str]) -> Path:
    """Write a result into a folder: its report, figures, tables and JSON, and a study file.

    `gridfall run` on the folder gives the result again, wherever the folder is moved. If no study
    file can do that, as for a Pyomo model of your own, there is none and the report says why.

    Parameters
    ----------
    result : object
        A `Dispatch`, `Risk`, `Mitigation`, `DayPlan`, `Sweep`, `Comparison`, `Upgrades`,
        `Criticality`, `BranchingProcess`, `InfluenceGraph` or `MarkovChain`.
    folder : str or Path
        A new or empty folder, or one that holds the same study.

    Returns
    -------
    Path
        The HTML report, one file that opens offline.

    Raises
    ------
    InputError
        If the folder holds another study, or another run is using it.

    Examples
    --------
    >>> import gridfall
    >>> risk = gridfall.assess_risk(gridfall.load_case("case9"))
    >>> report = gridfall.write_report(risk, "case9-risk")
    >>> report.name, report.with_name("study.toml").exists()
    ('report.html', True)
    """
    folder, page = Path(folder), page_of(result)
    summary = result.summary()
    # A mitigation has its grid in its first dispatch, and a model of an event log has none.
    grid = result.before.grid if hasattr(result, "before") else getattr(result, "grid", None)
    by_result = study_of("report", grid, result=summary)
    if grid is not None:  # as a command prints them
        summary = {"changes": grid.changes, "warnings": grid.warnings} | summary
    try:
        study, file = study_and_file(result)
    except NotRepeatableError as why:
        study, file = result.study, None
        if study is None or study.command not in _HOLD_A_FOLDER:
            study = by_result
        text = f"This folder has no study file for gridfall run, because {why}."
        page.sections = [*page.sections, section("study", "Repeating this study", text)]
    with hold(folder, replace(study, formerly=by_result)):
        if file is None:  # One for another weighting of the same search would now be wrong.
            (folder / STUDY_FILE).unlink(missing_ok=True)
        else:
            write_study(folder, file)
        return write_page(page, folder, summary)


def write_page(page: Page, folder: Path, data: Mapping[str, Any]) -> Path:
    """Write a page with its files, and `data` as JSON, into a folder that is held."""
    svgs = {}
    for each in page.sections:
        drawings = each.figures | {name: picture.draw for name, picture in each.maps.items()}
        for name, draw in drawings.items():
            svgs[name] = save_figure(folder / "figures", name, draw)
        for name, table in each.tables.items():
            if table is not None:
                write_table(folder / f"{name}.csv", table)
            else:  # An earlier weighting of the same search may have left one.
                (folder / f"{name}.csv").unlink(missing_ok=True)
    for name, write in page.files.items():
        write(folder / name)
    write_result(folder, data)
    write_text(folder / "report.html", html(page, svgs))
    return (folder / "report.html").absolute()


def page_of(result: object) -> Page:
    """Return what the report of a result holds."""
    for kind in filter(is_ours, type(result).__mro__):
        if kind.__name__ in _KINDS:
            page: Page = import_module(_KINDS[kind.__name__]).page(result)
            return page
    raise InputError(f"a {type(result).__name__} is not a result that has a report")
