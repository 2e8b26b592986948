"""Write networks in each format with pypowsybl and PyPSA, with the peer's own AC power flow.

`formats.py` runs this, with a Python that has the peers. It does not need Gridfall.
"""

import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower.networks
import pypowsybl
import pypsa
from pandapower.converter.pypower import to_ppc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import exchange

POWSYBL_NETWORKS = (
    "ieee14 ieee118 ieee300 micro_grid_be_network micro_grid_nl_network "
    "four_substations_node_breaker_network metrix_tutorial_six_buses_network "
    "eurostag_tutorial_example1_with_tie_lines_and_areas"
).split()
# PowSyBl cannot solve its own CGMES export of the first two, nor read that of the others without
# their boundary set.
NOT_AS_CGMES = "ieee118", "ieee300", "micro_grid_be_network", "micro_grid_nl_network"


def powsybl_files(folder):
    networks = {name: getattr(pypowsybl.network, f"create_{name}")() for name in POWSYBL_NETWORKS}
    networks["every_element"] = exchange.every_element()
    for name, network in networks.items():
        network.save(folder / f"{name}.xiidm", "XIIDM")
        network.save(folder / f"{name}.jiidm", "JIIDM")
        if name not in NOT_AS_CGMES:
            (folder / f"{name}.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    (folder / "two_countries.uct").write_text(exchange.UCTE)


def pypsa_networks():
    for name in ("case14", "case118", "case300", "case1354pegase"):
        case = to_ppc(getattr(pandapower.networks, name)(), init="flat")
        case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21)))[:, :21]
        case["bus"], case["branch"] = case["bus"][:, :13], case["branch"][:, :13].real
        network = pypsa.Network()
        network.import_from_pypower_ppc(case, overwrite_zero_s_nom=1000)
        yield name, network
    yield "every_component", every_component()


def every_component():
    network = pypsa.Network()
    network.set_snapshots(range(2))
    network.add("Bus", list("abcdef"), v_nom=[380, 380, 380, 110, 110, 110], v_mag_pu_set=1.02)
    network.add("Bus", "tank", carrier="H2")
    network.add("Line", "ab", bus0="a", bus1="b", r=2, x=25, b=3e-4, g=1e-6, s_nom=900)
    kind = "Al/St 240/40 4-bundle 380.0"
    network.add("Line", "bc", bus0="b", bus1="c", type=kind, length=80, num_parallel=2)
    network.add("Line", "ac", bus0="a", bus1="c", r=3, x=40)
    network.add("Line", "off", bus0="a", bus1="c", x=10, active=False)
    network.add("Line", "de", bus0="d", bus1="e", r=1, x=8)
    taps = {"r": 0.003, "x": 0.12, "g": 0.002, "b": -0.02, "s_nom": 300, "tap_ratio": 1.04}
    network.add("Transformer", "bd", bus0="b", bus1="d", phase_shift=3, **taps)
    network.add("Transformer", "ce", bus0="c", bus1="e", tap_side=1, model="pi", **taps)
    network.add("Transformer", "cf", bus0="c", bus1="f", type="160 MVA 380/110 kV", tap_position=2)
    network.add("Generator", "wind", bus="c", p_nom=200, p_set=[90, 10], q_set=15)
    network.add("Generator", "slack", bus="a", p_nom=900, control="Slack")
    network.add("Generator", "gas", bus="c", p_nom=200, p_set=50, control="PV")
    network.add("Load", "town", bus="d", p_set=[220, 100], q_set=40)
    network.add("Load", "farm", bus="f", p_set=20, q_set=5)
    network.add("ShuntImpedance", "bank", bus="e", b=0.002)
    network.add("StorageUnit", "dam", bus="b", p_nom=50, p_set=30)
    network.add("Link", "dc", bus0="a", bus1="e", p_nom=100, p_set=60, efficiency=0.97)
    network.add("Link", "electrolysis", bus0="d", bus1="tank", p_nom=40, p_set=25)
    return network


def pypsa_voltages(network):
    """Each bus's voltage, as its real and imaginary part."""
    if "tank" in network.buses.index:  # PyPSA's AC power flow needs a unit in each part.
        network.add("Generator", "vent", bus="tank")
    assert network.pf(network.snapshots[:1], x_tol=1e-9)["converged"].iloc[0, 0]
    voltage = network.buses_t.v_mag_pu.iloc[0] * np.exp(1j * network.buses_t.v_ang.iloc[0])
    return {name: [value.real, value.imag] for name, value in voltage.items()}


def main(folder):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    powsybl_files(folder)
    for name, network in pypsa_networks():
        network.transformers.index = "T" + network.transformers.index
        network.export_to_csv_folder(folder / name, export_standard_types=True)
        (folder / name / "voltages.json").write_text(json.dumps(pypsa_voltages(network)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
