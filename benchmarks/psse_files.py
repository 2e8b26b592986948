"""Public PSS/E files: our power flow against their stored voltages and pypowsybl's; and speed.

pypowsybl may live in an environment of its own: PEER_PYTHON names that interpreter.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import gridfall as gf

from common import SHARED, main, show, timed

FOLDERS = ("psse_public", "go_challenge", "psse", "rts_gmlc")
# One slack bus, as in the file, and every tap and switched shunt where the file has it.
PEER = """
import json, sys
import pypowsybl as pp

settings = pp.loadflow.Parameters(
    distributed_slack=False,
    voltage_init_mode=pp.loadflow.VoltageInitMode.DC_VALUES,
    provider_parameters={
        "newtonRaphsonConvEpsPerEq": "1e-7",
        "generatorsWithZeroMwTargetAreNotStarted": "false",
    },
)
found = {}
for path in sys.argv[1:]:
    try:
        network = pp.network.load(path)
        units = network.get_generators().query("connected")
        if not units["target_p"].any():
            share = network.get_loads().query("connected")["p0"].sum() / units["max_p"].sum()
            network.update_generators(id=units.index, target_p=share * units["max_p"])
        if pp.loadflow.run_ac(network, settings)[0].status_text != "Converged":
            continue
    except pp.PyPowsyblError:
        continue
    buses = network.get_bus_breaker_view_buses()
    nominal = network.get_voltage_levels()["nominal_v"][buses["voltage_level_id"]].to_numpy()
    voltage = (buses["v_mag"] / nominal).dropna()
    found[path] = {name[1:]: pu for name, pu in voltage.items() if name[1:].isdecimal()}
print(json.dumps(found))
"""


def peer_voltages(paths):
    """For each file that pypowsybl solves, its voltages by bus number."""
    python = os.environ.get("PEER_PYTHON", sys.executable)
    run = subprocess.run([python, "-c", PEER, *map(str, paths)], capture_output=True, text=True)
    if run.returncode:
        print(f"without pypowsybl: {run.stderr.strip().splitlines()[-1]}")
        return {}
    return json.loads(run.stdout)


def with_output(grid):
    """Where a file gives no unit any output, they share the load by capacity, as in the peer."""
    units = grid.generators
    if units.output_mw[units.in_service].any():
        return grid
    share = grid.load_mw / units.max_mw[units.in_service].sum()
    return grid.with_generators(output_mw=share * units.max_mw)


def voltages():
    paths = sorted(
        path
        for folder in FOLDERS
        for path in (SHARED / folder).rglob("*")
        if path.suffix.lower() in (".raw", ".rawx")
    )
    if not paths:
        raise FileNotFoundError("psse_public")
    peer = peer_voltages(paths)
    for path in paths:
        name = path.relative_to(SHARED)
        try:
            grid = with_output(gf.load_case(path))
            solved = gf.ac_power_flow(grid).buses["voltage_pu"].to_numpy()
        except gf.GridfallError as error:
            print(f"{name}: {str(error).removeprefix(f'{path}: ')}")
            continue
        compared = (solved > 0) & (np.array(grid.buses.name or [""]) != "star point")
        error = np.abs(solved - grid.buses.voltage_pu)[compared].max()
        show(f"{name}, from its stored voltages", error, "pu")
        ours = dict(zip(map(str, grid.buses.number), solved, strict=True))
        if theirs := peer.get(str(path)):
            error = max(abs(ours[bus] - pu) for bus, pu in theirs.items() if ours[bus])
            show(f"{name}, from pypowsybl's", error, "pu", note=f"{len(theirs)} buses")


def speed():
    """ACTIVSg70k, with every field that PSS/E writes in version 33."""
    grid = gf.load_case("ACTIVSg70k")
    buses, units, branches = grid.buses, grid.generators, grid.branches
    number, owners = buses.number, "1,1.0000,0,1.0000,0,1.0000,0,1.0000"
    lines = ["0, 100.0, 33", "", ""]
    for n in range(len(buses)):
        voltage = f"{buses.voltage_pu[n]:.5f},{buses.angle_deg[n]:.4f},1.1,0.9,1.1,0.9"
        lines.append(f"{number[n]},'BUS {n}',{buses.base_kv[n]},{buses.kind[n]},1,1,1,{voltage}")
    lines.append("0")
    for n in np.flatnonzero(buses.load_mw):
        lines.append(f"{number[n]},'1',1,1,1,{buses.load_mw[n]},{buses.load_mvar[n]},0,0,0,0,1,1,0")
    lines += ["0", "0"]
    for n, bus in enumerate(number[units.bus]):
        rest = f"0,100,0,1,0,0,1,1,100,{units.max_mw[n]},0,{owners},0,1"
        lines.append(f"{bus},'{n % 99}',{units.output_mw[n]},0,99,-99,1.0,{rest}")
    plain, transformers = [], []
    for n in range(len(branches)):
        ends = f"{number[branches.from_bus[n]]},{number[branches.to_bus[n]]}"
        impedance = f"{branches.resistance_pu[n]},{branches.reactance_pu[n]}"
        if branches.ratio[n]:
            winding = f"{branches.ratio[n]},0,0,99,99,99,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"
            first = f"{ends},0,'{n % 99}',1,1,1,0,0,2,' ',1,{owners}"
            transformers += [first, f"{impedance},100", winding, "1,0"]
        else:
            plain.append(f"{ends},'{n % 99}',{impedance},0,99,99,99,0,0,0,0,1,1,0,{owners}")
    lines += ["0", *plain, "0", *transformers, "0", "Q"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.raw")
        path.write_text("\n".join(lines))
        read, wall_s = timed(lambda: gf.load_case(path))
    show(f"Reading {len(read.buses):,} buses and {len(read.branches):,} branches", wall_s, "s")


if __name__ == "__main__":
    main(voltages, speed)
