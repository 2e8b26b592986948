"""A year of five-minute load for 20 zones, against pandas reading the same file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from common import main, show

ZONES = [f"ZONE_{letter}" for letter in "ABCDEFGHIJKLMNOPQRST"]

# Each runs in a process of its own, and prints its seconds and its peak memory with the imports.
MEASURE = """
import sys, time
{setup}
start = time.perf_counter()
{work}
kilobytes = [line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(time.perf_counter() - start, int(kilobytes[0]) / 1e6)
"""
GRIDFALL = MEASURE.format(
    setup="import gridfall as gf\n"
    "from gridfall.scenarios.day_ahead.inputs import read_day\n"
    "grid = gf.load_case('case9')",
    work="day = read_day(grid, grid, gf.DayOptions(profile=sys.argv[1], day='2023-07-21'))\n"
    "assert len(day.hours) == 24",
)
PANDAS = MEASURE.format(setup="import pandas", work="pandas.read_csv(sys.argv[1])")


def year_of_load():
    times = pd.date_range("2023-01-01", periods=365 * 288, freq="5min", tz="America/New_York")
    mw = np.random.default_rng(0).uniform(10, 20, (len(times), len(ZONES))).round(4)
    stamps = times.tz_localize(None).strftime("%m/%d/%Y %H:%M:%S")
    names = np.where(times.tz_localize(None) - times.tz_convert(None) == "-4h", "EDT", "EST")
    index = pd.MultiIndex.from_arrays([stamps, names], names=["Time Stamp", "Time Zone"])
    return pd.DataFrame(mw, index, pd.Index(ZONES, name="Name"))


def measured(program, path):
    line = [sys.executable, "-c", program, path]
    return map(float, subprocess.run(line, capture_output=True, check=True).stdout.split())


def show_reading(table):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        table.to_csv(path)
        (seconds, gb), (plain, _) = measured(GRIDFALL, path), measured(PANDAS, path)
        note = f"{len(table):,} rows, {path.stat().st_size / 1e6:.0f} MB"
    show("time", seconds, "s", at_most=10, note=note)
    show("  over pandas.read_csv", seconds / plain, note=f"{plain:.2f} s")
    show("memory", gb, "GB", at_most=1)


def long():
    show_reading(year_of_load().stack().rename("Load"))


def wide():
    show_reading(year_of_load())


if __name__ == "__main__":
    main(long, wide)
