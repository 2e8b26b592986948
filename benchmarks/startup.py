"""Whole processes on a tiny case, where the time goes to imports, against one of PYPOWER's."""

import os
import subprocess
import sys
import tempfile
from statistics import median

from common import main, show, timed

ROUNDS = 9
PYPOWER = """
from pypower.api import case9, ppoption, runopf
assert runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))["success"]
"""
TARGETS = {"dispatch": 3, "info": 1.2}


def seconds(arguments, environment):
    """The wall time of a Python process, and its CPU time."""
    before = os.times()
    line = [sys.executable, *arguments]
    _, wall = timed(lambda: subprocess.run(line, env=environment, capture_output=True, check=True))
    after = os.times()
    user = after.children_user - before.children_user
    return wall, user + after.children_system - before.children_system


def case9():
    import pypower  # noqa: F401  (Without it, the benchmark is skipped.)

    programs = {"PYPOWER": ["-c", PYPOWER]}
    programs |= {name: ["-m", "gridfall", name, "case9"] for name in TARGETS}
    with tempfile.TemporaryDirectory() as bytecode:
        # An installed package has its bytecode. The first round writes that, and the kernels.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
        rounds = [
            {name: seconds(arguments, environment) for name, arguments in programs.items()}
            for _ in range(1 + ROUNDS)
        ][1:]
    wall = {name: median(each[name][0] for each in rounds) for name in programs}
    cpu = {name: median(each[name][1] for each in rounds) for name in programs}
    for name, target in TARGETS.items():
        note = f"{wall[name]:.2f} s against {wall['PYPOWER']:.2f} s"
        if cpu["PYPOWER"]:  # Windows does not count the CPU time of children.
            note += f"; {cpu[name] / cpu['PYPOWER']:.2f} times in CPU time"
        ratio = wall[name] / wall["PYPOWER"]
        show(f"{name} case9, over PYPOWER's OPF", ratio, "times", at_most=target, note=note)


if __name__ == "__main__":
    main(case9)
