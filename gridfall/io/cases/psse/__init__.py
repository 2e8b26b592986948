"""PSS/E's power flow cases.

`raw` and `rawx` turn a file into the same records, and `network` turns those into a grid.
"""

from pathlib import Path

from gridfall.grid.data import Grid
from gridfall.io.cases.psse.network import build_grid
from gridfall.io.cases.psse.raw import parse_raw
from gridfall.io.cases.psse.rawx import parse_rawx
from gridfall.io.files import read_text


def read_raw(path: Path) -> Grid:
    """Read a RAW file."""
    return build_grid(parse_raw(read_text(path)), path.stem)


def read_rawx(path: Path) -> Grid:
    """Read a RAWX file, which holds a RAW file's records in JSON."""
    return build_grid(parse_rawx(read_text(path)), path.stem)
