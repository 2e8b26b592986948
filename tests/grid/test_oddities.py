"""Each oddity of real cases in a tiny one, through the reader, a dispatch and every simulator.

The plain case is a triangle of equal lines. Bus 1 makes 90 MW at 10 $/MWh, and bus 2 draws it.
"""

import numpy as np
import pytest

import gridfall as gf

SIMULATORS = gf.Relay, gf.Static, gf.Ac, gf.Dynamic


def bus(number, kind=1, mw=0, kv=230):
    return f"{number} {kind} {mw} 0 0 0 1 1 0 {kv} 1 1.1 0.9"


def unit(at, mw=0, low=0, high=900, mvar=900):
    return f"{at} {mw} 0 {mvar} -{mvar} 1 100 1 {high} {low}"


def line(start, end, x=0.01, rating=200, shift=0):
    return f"{start} {end} 0 {x} 0 {rating} 0 0 0 {shift} 1 -360 360"


def cost(price):
    return f"2 0 0 2 {price} 0 0 0"


BUSES, LINES = [bus(1, 3), bus(2, mw=90), bus(3)], [line(1, 2), line(1, 3), line(3, 2)]
PLAIN = {"bus": BUSES, "gen": [unit(1, 90)], "branch": LINES, "gencost": [cost(10)]}
DC_LINE = "1 {} 1 30 30 0 0 1 1 0 50 -9 9 -9 9 0 0"
ISLAND = {"gen": [unit(1, 90), unit(4, 20)], "gencost": [cost(10), cost(50)]}

# Its tables; the flow on branch 1 and the least cost; the loss once bus 2 is cut off, if plain.
ODDITIES = {
    "zero ratings": ({"branch": [line(1, 2, rating=0), *LINES[1:]]}, 60, 900, 90),
    "negative reactance": ({"branch": [*LINES[:2], line(3, 2, x=-0.005)]}, 30, 900, 90),
    "zero impedance": ({"branch": [*LINES[:2], line(3, 2, x=0)]}, 45, 900, 90),
    "phase shifter": ({"branch": [line(1, 2, shift=0.18 / np.pi * 3), *LINES[1:]]}, 50, 900, 90),
    "parallel branches": ({"branch": [*LINES, line(1, 3)]}, 54, 900, 90),
    "gaps in bus numbers": (
        {"bus": [bus(700), *BUSES[1::-1]], "branch": [LINES[0], line(1, 700), line(700, 2)]},
        *(60, 900, 90),
    ),
    "isolated bus": ({"bus": [*BUSES, bus(4, 4, 55)], "branch": [*LINES, line(3, 4)]}, 60, 900, 90),
    "several islands": (
        {"bus": [*BUSES, bus(4, 3), bus(5, mw=20)], "branch": [*LINES, line(4, 5)], **ISLAND},
        *(60, 1900, 90),
    ),
    "one-bus island": ({"bus": [*BUSES, bus(4, 2, 20)], **ISLAND}, 60, 1900, 90),
    "no slack bus": ({"bus": [bus(1, 2), *BUSES[1:]]}, 60, 900, 90),
    "several slack buses": (
        {
            "bus": [*BUSES[:2], bus(3, 3)],
            "gen": [unit(1, 90), unit(3)],
            "gencost": ISLAND["gencost"],
        },
        *(45, 900, 90),  # Both are at 0 degrees, so each feeds half of the load.
    ),
    "negative load": ({"bus": [*BUSES[:2], bus(3, mw=-30)], "gen": [unit(1, 60)]}, 50, 600, None),
    "dispatchable load": (
        {"gen": [unit(1, 120), unit(3, -30, -30, 0, mvar=0)], "gencost": [cost(10), cost(25)]},
        *(70, 1200 - 750, None),
    ),
    "several units on a bus": (
        {"gen": [unit(1, 50, high=50), unit(1, 40)], "gencost": [cost(10), cost(20)]},
        *(60, 1300, 90),
    ),
    "DC line": ({"dcline": [DC_LINE.format(3)]}, 50, 900, None),
    "DC line as the only supply": (
        {
            "bus": [*BUSES, bus(4, mw=30)],
            "gen": [unit(1, 120, high=9000)],
            "dcline": [DC_LINE.format(4)],
        },
        *(60, 1200, 90),
    ),
    "mixed cost types": (
        {"gen": [unit(1, 90), unit(1, 0, high=40)], "gencost": [cost(10), "1 0 0 2 0 0 40 200"]},
        *(60, 700, 90),
    ),
    "base kV of zero": ({"bus": [bus(1, 3, kv=0), bus(2, mw=90, kv=0), bus(3, kv=0)]}, 60, 900, 90),
    "infinite limits": (
        {
            "gen": [unit(1, 90, "-Inf", "Inf", "Inf")],
            "branch": [line(1, 2, rating="Inf"), *LINES[1:]],
        },
        *(60, 900, 90),
    ),
}


@pytest.mark.parametrize("name", ODDITIES)
def test_an_oddity(name, tmp_path):
    tables, flow_mw, least_cost, lost_mw = ODDITIES[name]
    text = "".join(f"mpc.{k} = [\n" + ";\n".join(v) + "\n];\n" for k, v in (PLAIN | tables).items())
    (tmp_path / "odd.m").write_text("mpc.version = '2';\nmpc.baseMVA = 100;\n" + text)
    grid = gf.load_case(tmp_path / "odd.m")
    for solve in (gf.dc_power_flow, gf.ac_power_flow):
        assert solve(grid).branches["from_mw"][0] == pytest.approx(flow_mw, abs=0.05)
    for model, margin in (("sc-dcopf", None), ("sc-acopf", None), ("dcopf", 0.1)):
        result = gf.dispatch(grid, gf.DispatchOptions(model=model, margin=margin))
        assert (result.status, result.secure) == ("optimal", True)
        assert margin or result.cost == pytest.approx(least_cost, rel=1e-4)
    for simulator in SIMULATORS:
        built = simulator(grid)
        assert built.run([1]).lost_mw == 0
        cut_off = built.run([1, 3]).lost_mw
        assert cut_off == pytest.approx(lost_mw) if lost_mw else 30 - 1e-6 <= cut_off <= 90 + 1e-6
