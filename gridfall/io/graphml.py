"""A directed graph as GraphML."""

import re
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pandas as pd

from gridfall.io.files import write_text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")

FORMAT_VERSION = 1


def write_graphml(path: Path, nodes: pd.DataFrame, edges: pd.DataFrame) -> None:
    """A node is a name and then numbers; an edge is two names and then numbers."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        '<key id="format_version" for="graph" attr.name="format_version" attr.type="int"/>',
    ]
    kinds = [("node", nodes, ["id"]), ("edge", edges, ["source", "target"])]
    for kind, table, ends in kinds:
        keys = table.columns[len(ends) :]
        lines += [f'<key id="{k}" for="{kind}" attr.name="{k}" attr.type="double"/>' for k in keys]
    lines += [
        '<graph edgedefault="directed">',
        f'<data key="format_version">{FORMAT_VERSION}</data>',
    ]
    for kind, table, ends in kinds:
        for row in table.itertuples(index=False):
            names = (
                f"{end}={quoteattr(_NOT_XML.sub('?', name))}"
                for end, name in zip(ends, row, strict=False)
            )
            numbers = list(zip(table.columns, row, strict=True))[len(ends) :]
            data = "".join(f'<data key="{k}">{x}</data>' for k, x in numbers if pd.notna(x))
            lines.append(f"<{kind} {' '.join(names)}>{data}</{kind}>")
    write_text(path, "\n".join([*lines, "</graph>", "</graphml>", ""]))
