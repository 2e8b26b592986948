"""Run every benchmark, each file in a process of its own. It takes three hours on two cores."""

import subprocess
import sys
from pathlib import Path

FILES = (
    "study",
    "startup",
    "dispatch",
    "pglib",
    "commitment",
    "bounds",
    "risk",
    "learning",
    "dynamics",
    "mitigation",
    "planning",
    "tables",
    "growth",
    "psse_files",
)

if __name__ == "__main__":
    paths = (Path(__file__).with_name(f"{name}.py") for name in FILES)
    sys.exit(max(subprocess.run([sys.executable, path], check=False).returncode for path in paths))
