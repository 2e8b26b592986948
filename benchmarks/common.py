"""Timing, memory, and the line that each figure is printed on."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # for the PYPOWER helpers

import psutil

SHARED = Path(__file__).parents[2] / "shared" / "data"


class Run(NamedTuple):
    result: dict
    wall_s: float
    peak_gb: float  # of all its processes together


def timed(function, repeats=1):
    """The function's result and its best wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def command(*arguments, **environment):
    """Run gridfall as a user would."""
    for path in arguments:
        if isinstance(path, Path) and path.is_relative_to(SHARED) and not path.exists():
            raise FileNotFoundError(path.name)
    line = [sys.executable, "-m", "gridfall", *map(str, arguments), "--json"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            line, stdout=output, stderr=subprocess.DEVNULL, cwd=folder, env=os.environ | environment
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.1)
        wall = time.perf_counter() - start
        output.seek(0)
        return Run(json.load(output), wall, peak / 1e9)


def show(what, value, unit="", at_most=None, at_least=None, note=""):
    target = ""
    if at_most is not None or at_least is not None:
        met = value <= at_most if at_most is not None else value >= at_least
        bound = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
        target = f"  [{bound}: {'met' if met else 'MISSED'}]"
    print(
        f"{what}: {value:,.4g} {unit}".rstrip() + target + (f"  ({note})" if note else ""),
        flush=True,
    )


def main(*benchmarks):
    """Run those named on the command line, or all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"\n# {name}", flush=True)
        try:
            by_name[name]()
        except (ImportError, FileNotFoundError) as error:
            print(f"skipped, for want of a peer or of reference data: {error}", flush=True)
