"""A report made of a finding and plain sections, and the folder that holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gridfall.io.store.contents import write_result
from gridfall.io.tables.writing import write_table
from gridfall.report.charts.grid_map import GridMap
from gridfall.report.charts.style import Drawing, save_figures
from gridfall.report.page import write_page


@dataclass
class Section:
    """A heading with any of a map, a figure and a table. `name` names their files."""

    name: str
    heading: str
    text: str = ""
    figure: Drawing | None = None
    table: pd.DataFrame | None = None
    headings: Mapping[str, str] = field(default_factory=dict)  # of the columns to show
    map: GridMap | None = None


@dataclass
class Report:
    finding: str
    sections: Sequence[Section]
    subject: str = ""
    notes: Sequence[str] = ()
    assumptions: Mapping[str, str] = field(default_factory=dict)

    def write(self, folder: Path, data: Mapping[str, Any]) -> Path:
        """Into a folder that is held. Returns the page's path."""
        drawings = {s.name: s.figure for s in self.sections if s.figure}
        drawings |= {f"{s.name}_map": s.map.draw for s in self.sections if s.map}
        figures = save_figures(folder, drawings)
        for section in self.sections:
            if section.table is not None:
                write_table(folder / f"{section.name}.csv", section.table)
        write_result(folder, data)
        return write_page(folder, "sections.html", figures, **vars(self))
