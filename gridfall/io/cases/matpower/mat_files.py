"""MATLAB's .mat files. Another process parses them, since a damaged one can crash scipy."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.structs import from_struct
from gridfall.io.files import read_bytes
from gridfall.lifetime import end_with


def read_mat(path: Path) -> Grid:
    """Read one struct of any name, or its fields as variables."""
    variables = _read_variables(path)
    cases = {k: v for k, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases ({', '.join(cases)}): name the one to read mpc")
    return from_struct(cases.get("mpc") or next(iter(cases.values()), variables), path.stem)


def _read_variables(path: Path) -> dict[str, Any]:
    """Structs come as dicts and arrays as lists."""
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is a .mat file of version 7.3: save it with MATLAB's option -v7")
    # -P: import nothing from the user's folder.
    reader = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
    child = subprocess.run(reader, input=data, capture_output=True, check=False)
    if child.returncode:
        why = child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it is damaged"
        raise InputError(f"this is not a readable .mat file: {why}")
    return dict(json.loads(child.stdout))


def _convert() -> None:
    """In the child process: turn a .mat file on standard input into JSON on standard output."""
    from scipy.io import loadmat

    file: Any = io.BytesIO(sys.stdin.buffer.read())
    found = loadmat(file, simplify_cells=True)
    variables = {name: value for name, value in found.items() if not name.startswith("__")}
    print(json.dumps(variables, default=_as_list))


def _as_list(value: Any) -> Any:
    """Arrays become lists, and what is no array, such as a function handle, becomes null."""
    return value.tolist() if hasattr(value, "tolist") else None


if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    _convert()
