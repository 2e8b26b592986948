"""Write result tables."""

from pathlib import Path

import pandas as pd

from gridfall.io.files import write_text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula."""
    write_text(path, table.map(without_formula).to_csv(index=False, lineterminator="\n"))


def without_formula(cell: object) -> object:
    """Return the cell, marked as text if a spreadsheet would take it for a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
