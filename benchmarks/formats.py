"""Compare the AC power flow of each exchange format with a peer's or a MATPOWER twin's.

    python benchmarks/formats.py [--peers PYTHON] [FILE...]

PYTHON has pypowsybl, PyPSA and pandapower. Further CGMES, UCTE and IIDM files are compared with
pypowsybl's power flow, and IEEE CDF files with the MATPOWER case that has as many buses.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import powerio
import pypowsybl

import gridfall as gf
from gridfall.io.cases.find import named_cases

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import exchange

TWINS = "14", "89pegase", "300", "rts_gmlc", "activsg2000"


def flows_mva(grid):
    branches = gf.ac_power_flow(grid, reactive_limits=False).branches
    return (branches["from_mw"] + 1j * branches["from_mvar"]).to_numpy()


def against_powsybl(path):
    grid, network = gf.load_case(path), pypowsybl.network.load(path)
    pu, mva = exchange.differences_from_powsybl(grid, network, path.suffix == ".zip")
    return f"{pu:.0e} pu, {mva:.0e} MVA from pypowsybl"


def against_pypsa(folder):
    theirs, grid = json.loads((folder / "voltages.json").read_text()), gf.load_case(folder)
    buses = gf.ac_power_flow(grid, reactive_limits=False).buses
    angle_deg = buses["angle_deg"] - buses["angle_deg"][grid.buses.kind == 3].iloc[0]
    ours = buses["voltage_pu"] * np.exp(1j * np.radians(angle_deg))
    expected = [complex(*theirs[name]) for name in grid.buses.name]
    return f"{np.abs(ours - expected).max():.0e} pu from PyPSA"


def against_twin(path):
    grid = gf.load_case(path)
    size = len(grid.buses)
    name = "ieee30" if size == 30 else str(size)
    twin = gf.load_case(path.stem if path.suffix == ".json" else name)
    ours, theirs = (gf.ac_power_flow(each, reactive_limits=False).buses for each in (grid, twin))
    pu = np.abs(ours["voltage_pu"] - theirs["voltage_pu"]).max()
    mva = np.abs(flows_mva(grid) - flows_mva(twin)).max()
    stored = np.abs(ours["angle_deg"] - grid.buses.angle_deg).max()
    return f"{pu:.0e} pu, {mva:.0e} MVA from {twin.name}; {stored:.2f} degrees from its own angles"


def compare(path):
    if path.is_dir():
        return against_pypsa(path)
    return against_twin(path) if path.suffix in (".json", ".cdf", ".txt") else against_powsybl(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=sys.executable)
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        writer = Path(__file__).with_name("formats_peers.py")
        subprocess.run([arguments.peers, writer, folder], check=True)
        for name in TWINS:
            text = powerio.emit(powerio.parse(named_cases()[name]), "powermodels-json").text
            Path(folder, f"{name}.json").write_text(text)
        paths = sorted(Path(folder).iterdir(), key=lambda path: (path.suffix, path.name))
        for path in paths + arguments.files:
            try:
                print(f"{path.name:60} {compare(path)}")
            except gf.GridfallError as error:
                print(f"{path.name:60} {str(error).removeprefix(f'{path}: ')}")


if __name__ == "__main__":
    main()
