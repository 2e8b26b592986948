"""One self-contained HTML page. Every text that came from a user is escaped."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from gridfall import __version__
from gridfall.io.files import write_text
from gridfall.ranking import ranked_rows
from gridfall.report.words import interval_in_words


def write_page(folder: Path, template: str, figures: Mapping[str, str], **values: Any) -> Path:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridfall.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["ranked_rows"] = ranked_rows
    templates.filters |= {"cell": _cell, "interval": interval_in_words, "wordy_columns": _wordy}
    script = files("gridfall.report").joinpath("templates/report.js").read_text("utf-8")
    page = templates.get_template(template).render(
        version=__version__,
        figures={name: _base64(svg.encode()) for name, svg in figures.items()},
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),  # No other script may run.
        **values,
    )
    write_text(folder / "report.html", page)
    return (folder / "report.html").absolute()


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _wordy(table: pd.DataFrame) -> list[str]:
    """The columns whose text is long enough to wrap."""
    first = table.head(300)
    return [str(c) for c in first if any(isinstance(x, str) and len(x) > 24 for x in first[c])]


def _cell(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and abs(value) >= 1000:
        return f"{value:,.1f}".removesuffix(".0")
    if isinstance(value, float):
        return f"{value:.5g}" if abs(value) >= 1 else f"{value:.4g}"
    return str(value)
