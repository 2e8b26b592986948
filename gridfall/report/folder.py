"""A result as a folder: the report, and beside it the tables, the JSON and the solved case."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridfall.io.files import write_text
from gridfall.io.folders import claim, fingerprint, write_result
from gridfall.io.matpower_writer import save_case
from gridfall.io.tables import write_table
from gridfall.report.analysis import Analysis, write_analysis
from gridfall.report.contents import Contents, Result
from gridfall.report.figures import draw_all
from gridfall.report.page import render
from gridfall.risk.result import Risk


def write_report(result: "Result | Analysis", folder: str | os.PathLike[str]) -> Path:
    """Write any result into a folder, and return the path of its HTML report.

    A folder that holds another study is refused.
    """
    summary, path = result.summary(), Path(folder)
    searched = isinstance(result, Risk) and result._study
    claim(path, searched or {"result": fingerprint(summary)})
    if isinstance(result, Analysis):
        return write_analysis(result, path, summary)
    return write_folder(result, path, summary)


def write_folder(result: Result, folder: Path, data: Mapping[str, Any]) -> Path:
    """Into a folder that is already claimed."""
    contents = Contents.of(result)
    figures = draw_all(contents)
    page = render(contents, figures)
    for name, table in contents.tables().items():
        if table is not None and len(table):
            write_table(folder / f"{name}.csv", table)
        else:  # An earlier weighting of the same search may have left one.
            (folder / f"{name}.csv").unlink(missing_ok=True)
    for name, svg in figures.items():
        write_text(folder / "figures" / f"{name}.svg", svg)
    if contents.mitigation:
        save_case(contents.mitigation.before.grid, folder / "dispatch.m")
        save_case(contents.grid, folder / "mitigated.m")
    elif contents.dispatch and contents.dispatch.has_point:
        save_case(contents.grid, folder / "dispatch.m")
    write_result(folder, data)
    write_text(folder / "report.html", page)
    return (folder / "report.html").absolute()
