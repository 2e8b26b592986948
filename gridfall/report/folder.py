"""The one writer of result folders: the report, and beside it its figures, tables and JSON."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from gridfall.errors import InputError
from gridfall.io.files import write_text
from gridfall.io.store.contents import write_result
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of
from gridfall.io.tables.writing import write_table
from gridfall.report.charts.style import save_figure
from gridfall.report.page import Page, html

# The modules of kinds/. They are loaded in turn until one fits, so the lightest come first.
_KINDS = "risk dispatch mitigation what_if day_plan sweep".split()
_KINDS += "influence branching markov upgrades criticality".split()


def write_report(result: Any, folder: str | os.PathLike[str]) -> Path:
    """Write any result into a folder, and return the path of its HTML report.

    A folder that holds another study, or that another run is using, is refused.
    """
    _kind_of(result)
    summary = result.summary()
    study = getattr(result, "study", None)
    if study is None:
        grid = getattr(getattr(result, "before", result), "grid", None)
        study = study_of("report", grid, result=summary)
    with hold(folder, study):
        return write_folder(result, Path(folder), summary)


def write_folder(result: Any, folder: Path, data: Mapping[str, Any], **extras: Any) -> Path:
    """Write a result into a folder that is held. `extras` are what else its kind of page takes."""
    return write_page(_kind_of(result).page(result, **extras), folder, data)


def write_page(page: Page, folder: Path, data: Mapping[str, Any]) -> Path:
    """Write a page with its files, and `data` as JSON, into a folder that is held."""
    svgs = {}
    for section in page.sections:
        drawings = section.figures | {name: each.draw for name, each in section.maps.items()}
        for name, draw in drawings.items():
            svgs[name] = save_figure(folder / "figures", name, draw)
        for name, table in section.tables.items():
            if table is not None:
                write_table(folder / f"{name}.csv", table)
            else:  # An earlier weighting of the same search may have left one.
                (folder / f"{name}.csv").unlink(missing_ok=True)
    for name, write in page.files.items():
        write(folder / name)
    write_result(folder, data)
    write_text(folder / "report.html", html(page, svgs))
    return (folder / "report.html").absolute()


def _kind_of(result: object) -> ModuleType:
    for name in _KINDS:
        kind = import_module(f"gridfall.report.kinds.{name}")
        if isinstance(result, kind.RESULT):
            return kind
    raise InputError(f"a {type(result).__name__} is not a result that has a report")
