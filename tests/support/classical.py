"""case39 with classical machines and TGOV1 governors, as both Gridfall and ANDES can model it."""

import numpy as np

import gridfall

RATING_MVA = [1200, 800, 900, 800, 700, 900, 800, 700, 1100, 1500]
INERTIA_S = [4.2, 3.8, 4.0, 3.6, 3.7, 3.9, 3.3, 3.5, 3.1, 20.0]
DAMPING, REACTANCE = 4.0, 0.3
TGOV1 = {"R": 0.05, "T1": 0.5, "VMAX": 1.5, "VMIN": 0.0, "T2": 2.5, "T3": 7.5, "Dt": 0.0}
EVENTS = {"generator trip": ([], [1]), "line trip": ([35], [])}
END_S = 60.0

# Constant-impedance loads, and nothing else that acts.
OPTIONS = {
    "end_s": END_S,
    "settled_hz": 0,
    "swing_decay_per_s": 0,
    "agc_time_s": 0,
    "voltage_gain": 0,
    "load_impedance": 1,
    "load_current": 0,
    "load_damping": 0,
    "thermal_trip_s": 1e9,
    "shed_below_hz": (),
    "shed_shares": (),
}


def case39(folder):
    """Without reactive or active limits, which ANDES's power flow does not hold either."""
    governor = " ".join(map(str, TGOV1.values()))
    path = folder / "case39.dyr"
    path.write_text(
        "".join(
            f"{bus} 'GENCLS' 1 {inertia} {DAMPING} /\n{bus} 'TGOV1' 1 {governor} /\n"
            for bus, inertia in enumerate(INERTIA_S, 30)
        )
    )
    grid, wide = gridfall.load_case("case39", gridfall.GridOptions(dynamics=path)), np.full(10, 1e4)
    return grid.with_generators(
        base_mva=np.array(RATING_MVA, float),
        max_mw=wide,
        min_mvar=-wide,
        max_mvar=wide,
        output_mw=solved_outputs(grid),
    )


def solved_outputs(grid):
    flows, output = gridfall.ac_power_flow(grid, False).branches, grid.generators.output_mw.copy()
    output[1] += (flows["from_mw"] + flows["to_mw"]).sum() + grid.load_mw - output.sum()
    return output


def extreme_and_settled(deviation_hz):
    deviation_hz = np.asarray(deviation_hz)
    return float(deviation_hz[np.abs(deviation_hz).argmax()]), float(deviation_hz[-1])


def deviations(grid, event, **options):
    simulator = gridfall.Dynamic(grid, gridfall.DynamicOptions(**OPTIONS | options))
    return extreme_and_settled(simulator.trace(*EVENTS[event]).curves["frequency_hz"] - 60)
