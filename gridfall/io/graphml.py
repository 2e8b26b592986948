"""A directed graph as GraphML."""

import re
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pandas as pd

from gridfall.io.files import write_text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")

FORMAT_VERSION = 1


def write_graphml(path: Path, nodes: pd.DataFrame, edges: pd.DataFrame) -> None:
    """Write a graph. A node's row is a name and numbers, and an edge's two names and numbers."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        '<key id="format_version" for="graph" attr.name="format_version" attr.type="int"/>',
        *(_key(column, "node") for column in nodes.columns[1:]),
        *(_key(column, "edge") for column in edges.columns[2:]),
        '<graph edgedefault="directed">',
        f'<data key="format_version">{FORMAT_VERSION}</data>',
    ]
    for name, *numbers in nodes.itertuples(index=False):
        lines.append(f"<node id={_quoted(name)}>{_data(nodes.columns[1:], numbers)}</node>")
    for source, target, *numbers in edges.itertuples(index=False):
        ends = f"source={_quoted(source)} target={_quoted(target)}"
        lines.append(f"<edge {ends}>{_data(edges.columns[2:], numbers)}</edge>")
    write_text(path, "\n".join([*lines, "</graph>", "</graphml>", ""]))


def _key(column: str, element: str) -> str:
    return f'<key id="{column}" for="{element}" attr.name="{column}" attr.type="double"/>'


def _quoted(name: str) -> str:
    return quoteattr(_NOT_XML.sub("?", name))


def _data(columns: Iterable[str], numbers: list[float]) -> str:
    pairs = zip(columns, numbers, strict=True)
    return "".join(f'<data key="{key}">{value}</data>' for key, value in pairs if pd.notna(value))
