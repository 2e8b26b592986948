"""Small networks with every kind of element of the exchange formats, and PowSyBl's power flow."""

import numpy as np


def _node(code, kind, kv, *numbers):
    """Load and generation in MW and Mvar, then the generation's limits, which count as load."""
    voltage = f"{kv:6.1f}" if kv else " " * 6
    return f"{code} {'':12} 0 {kind} {voltage} " + " ".join(f"{x:7.1f}" for x in numbers)


UCTE = "\n".join(
    [
        "##C 2007.05.01",
        "Two countries",
        "##N",
        "##ZFR",
        _node("FNORD_11", 3, 405, 0, 0, -500, 0, 0, -900, 400, -400),
        _node("FSUD__11", 0, 0, 150, 30, 0, 0),
        _node("FSUD__12", 0, 0, 50, 10, 0, 0),
        _node("FSUD__21", 0, 0, 200, 40, 0, 0),
        _node("FEST__11", 0, 0, 20, 5, 0, 0),
        "##ZBE",
        _node("BWEST_11", 2, 402, 300, 50, -300, 0, -50, -600, 300, -300),
        "##ZXX",
        _node("XFR_BE11", 0, 0, 0, 0, 0, 0),
        _node("XFR_DE11", 0, 0, 70, 10, 0, 0),
        "##L",
        "FNORD_11 FSUD__11 1 0 2.0000 20.000 200.0000   1500",
        "FNORD_11 FSUD__11 2 8 2.0000 20.000 200.0000   1500",
        "FSUD__11 FSUD__12 1 2 0.0000 0.0000 0.000000",
        "FEST__11 FSUD__12 1 0 1.0000 12.000 100.0000   1000",
        "FSUD__11 XFR_BE11 1 0 1.0000 10.000 90.00000   1200",
        "XFR_BE11 BWEST_11 1 0 1.5000 14.000 120.0000   1100",
        "FEST__11 XFR_DE11 1 0 1.0000 9.0000 80.00000   1000",
        "##T",
        "FSUD__21 FSUD__11 1 0 225.0 400.0 600.0 0.2000 11.000 -10.0000 2.0000   1500",
        "FNORD_11 FEST__11 1 0 400.0 400.0 900.0 0.3000 18.000 0.000000 0.0000   1300",
        "##R",
        "FSUD__21 FSUD__11 1 1.250 10   2",
        "FNORD_11 FEST__11 1                    1.000 90.00 16   4       SYMM",
        "",
    ]
)


def every_element():
    """An IIDM network with taps, a phase shifter, three windings, boundaries and open ends."""
    import pypowsybl

    net = pypowsybl.network.create_empty()
    net.create_substations(id=["S", "T"], country=["FR", "BE"], tso=["North", "West"])
    for bus, place, kv in zip("ABCDEFG", "SSSSTTT", (400, 400, 225, 20, 380, 400, 63), strict=True):
        net.create_voltage_levels(
            id=f"V{bus}", substation_id=place, topology_kind="BUS_BREAKER", nominal_v=kv
        )
        net.create_buses(id=bus, voltage_level_id=f"V{bus}")
    net.create_buses(id=["C2", "C3"], voltage_level_id=["VC", "VC"])
    for bus, is_open in (("C2", False), ("C3", True)):
        net.create_switches(
            id=f"K{bus}",
            voltage_level_id="VC",
            bus1_id="C",
            bus2_id=bus,
            kind="BREAKER",
            open=is_open,
        )

    def at(bus, side=""):
        return {f"voltage_level{side}_id": f"V{bus[0]}", f"bus{side}_id": bus}

    charging = {"g1": 1e-6, "b1": 1e-4, "g2": 0.0, "b2": 1.4e-4}
    for name in ("AE", "BE", "AF", "EF", "BF"):
        net.create_lines(id=name, **at(name[0], 1), **at(name[1], 2), r=2.0, x=25.0, **charging)
    net.update_lines(id=["EF", "BF"], connected1=[True, False], connected2=[False, False])
    _transformers(net, at)
    unit = {"min_p": 10.0, "max_p": 900.0, "voltage_regulator_on": True}
    net.create_generators(id="big", **at("A"), target_p=400.0, target_v=408.0, **unit)
    unit["max_p"] = 300.0
    net.create_generators(id="remote", **at("D"), target_p=90.0, target_v=228.0, **unit)
    net.create_generators(id="off", **at("G"), target_p=50.0, target_v=63.0, **unit)
    unit["voltage_regulator_on"] = False
    net.create_generators(id="fixed", **at("A"), target_p=30.0, target_q=12.0, **unit)
    for name, bus, mw in (("town", "C2", 260.0), ("city", "E", 310.0), ("cut", "B", 99.0)):
        net.create_loads(id=name, **at(bus), p0=mw, q0=mw / 5)
    net.update_loads(id="cut", connected=False)
    net.update_generators(id="off", connected=False)
    net.update_generators(id="remote", regulated_element_id="town")
    net.create_batteries(id="cell", **at("F"), min_p=-40.0, max_p=40.0, target_p=25.0, target_q=4.0)
    half = {"r": 1.0, "x": 12.0, "g": 0.0, "b": 8e-5}
    net.create_boundary_lines(id="import", **at("F"), p0=-80.0, q0=6.0, **half)
    for bus in "BE":
        net.create_boundary_lines(
            id=f"half{bus}",
            **at(bus),
            p0=0.0,
            q0=0.0,
            pairing_key="X",
            **half,
        )
    net.create_tie_lines(id="tie", boundary_line1_id="halfB", boundary_line2_id="halfE")
    net.create_extensions("slackTerminal", voltage_level_id="VA", element_id="big")
    return net


def _transformers(net, at):
    import pandas as pd

    iron = {"g": 1e-6, "b": -8e-6, "r": 0.4, "x": 16.0, "rated_u1": 400.0}
    net.create_2_windings_transformers(id="AB", **at("A", 1), **at("B", 2), rated_u2=400.0, **iron)
    net.create_2_windings_transformers(id="AC", **at("A", 1), **at("C", 2), rated_u2=231.0, **iron)
    legs = {}
    for side, bus, kv, x in ((1, "B", 410.0, 30.0), (2, "C", 220.0, -2.0), (3, "D", 21.0, 60.0)):
        legs |= at(bus, side) | {f"rated_u{side}": kv, f"r{side}": 0.5, f"x{side}": x}
        legs |= {f"g{side}": 0.0, f"b{side}": -2e-6}
    net.create_3_windings_transformers(id="BCD", rated_u0=400.0, **legs)
    step = {"r": 2.0, "x": 5.0, "g": 0.0, "b": 0.0, "rho": [1.0, 1.02]}
    changer = {"low_tap": 0, "tap": 1, "regulating": False, "target_deadband": 0.0}
    net.create_ratio_tap_changers(
        pd.DataFrame(changer | {"oltc": False}, index=pd.Index(["AC"], name="id")),
        pd.DataFrame(step, index=pd.Index(["AC"] * 2, name="id")),
    )
    changer["regulation_mode"] = "CURRENT_LIMITER"
    net.create_phase_tap_changers(
        pd.DataFrame(changer, index=pd.Index(["AB"], name="id")),
        pd.DataFrame(step | {"alpha": [0.0, 4.0]}, index=pd.Index(["AB"] * 2, name="id")),
    )


def powsybl_flows(network, slack_buses):
    """OpenLoadFlow's MVA into closed lines and transformers at their second end, by name.

    Lines with a conductance or unequal charging are left out, since Gridfall books those at buses.

    Taps are fixed and reactive power is free.
    """
    from pypowsybl import loadflow

    is_solved = network.get_buses()["v_mag"].notna().all()
    parameters = loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES
        if is_solved
        else loadflow.VoltageInitMode.DC_VALUES,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        hvdc_ac_emulation=False,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slack_buses),
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "svcVoltageMonitoring": "false",
        },
    )
    assert loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    flows = {}
    for table in (
        network.get_lines().query("b1 == b2 and g2 == 0"),
        network.get_2_windings_transformers(),
    ):
        for row in table[table.connected1 & table.connected2].itertuples():
            flows[(row.name or row.Index).strip()] = complex(row.p2, row.q2)
    return {name: flow for name, flow in flows.items() if np.isfinite(flow)}


def differences_from_powsybl(grid, network, is_cgmes=False):
    """The largest differences from OpenLoadFlow in a bus's voltage (pu) and a branch's MVA."""
    from gridfall import ac_power_flow

    def buses():
        return network.get_buses().sort_index() if is_cgmes else network.get_buses()

    if is_cgmes:
        network.apply_solved_tap_position_and_section_count_values()
    references = buses().index[np.flatnonzero(grid.buses.kind == 3)]
    theirs, ours = powsybl_flows(network, references), ac_power_flow(grid, reactive_limits=False)
    count, island = len(buses()), buses()["synchronous_component"].to_numpy()
    reference = {island[row]: row for row in np.flatnonzero(grid.buses.kind == 3)}
    origin = [reference.get(each, 0) for each in island]

    def phasors(magnitude, angle_deg):
        angle = np.radians(np.asarray(angle_deg)[:count])
        return np.asarray(magnitude)[:count] * np.exp(1j * (angle - angle[origin]))

    expected = phasors(buses()["v_mag"] / grid.buses.base_kv[:count], buses()["v_angle"])
    found = phasors(ours.buses["voltage_pu"], ours.buses["angle_deg"])
    flows = dict(
        zip(grid.branches.name, ours.branches["to_mw"] + 1j * ours.branches["to_mvar"], strict=True)
    )
    return (
        np.nanmax(np.abs(found - expected)),
        max(abs(flows[name] - flow) for name, flow in theirs.items()),
    )
