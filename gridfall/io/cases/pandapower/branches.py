"""pandapower's lines, transformers, impedances, switches and DC lines."""

import cmath
import math

from gridfall.io.cases.assembly import Assembly, Branch, t_as_pi
from gridfall.io.cases.pandapower.tables import Net, Row, name_of

_SWITCH_R_PER_X = 2.0  # pandapower's default switch_rx_ratio
_SWITCH_PU = 1e-7j  # on 1 MVA: stands for no impedance, where pandapower fuses the buses
_SIDES = ("hv", "mv", "lv")


def add_line(case: Assembly, net: Net, row: Row) -> None:
    """Add a line, whose data are per km and per circuit."""
    kv = case.bus(row["from_bus"]).base_kv
    circuits = row.get("parallel", 1)
    km = row["length_km"]
    base_ohm = kv**2 / case.base_mva
    z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * km / circuits / base_ohm
    omega = 2 * math.pi * net.frequency_hz
    siemens_per_km = complex(1e-6 * row.get("g_us_per_km", 0), 1e-9 * omega * row["c_nf_per_km"])
    half = siemens_per_km * km * circuits * base_ohm / 2
    ratings = _ratings(row, math.sqrt(3) * kv * row.get("max_i_ka", 0))
    line = Branch(z, ratings, net.is_closed(row, "l"), shunts=(half, half), name=name_of(row))
    case.add_branch(row["from_bus"], row["to_bus"], line)


def add_trafo(case: Assembly, net: Net, row: Row) -> None:
    """Add a transformer's T model, as the pi model that equals it."""
    row = _at_present_tap(case, net, row)
    size = row["sn_mva"] / case.base_mva
    count = row.get("parallel", 1)
    high, low = _turns(case, net, row, "hv"), _turns(case, net, row, "lv")
    z = _short_circuit(row, "") / size * abs(low) ** 2 / count
    y = _magnetising_mva(row, row["sn_mva"]) / case.base_mva / abs(low) ** 2 * count
    z_high = complex(
        z.real * row.get("leakage_resistance_ratio_hv", 0.5),
        z.imag * row.get("leakage_reactance_ratio_hv", 0.5),
    )
    if z_high == z / 2:
        series, shunt = t_as_pi(z, y)
        shunts = shunt, shunt
    else:  # The star-delta transformation, with unequal arms.
        series = z + z_high * (z - z_high) * y
        shunts = y * (z - z_high) / series, y * z_high / series
    shift = row.get("shift_degree", 0) + math.degrees(cmath.phase(high / low))
    ratings = _ratings(row, row["sn_mva"])
    closed = net.is_closed(row, "t")
    trafo = Branch(series, ratings, closed, abs(high / low), shift, shunts, name=name_of(row))
    case.add_branch(row["hv_bus"], row["lv_bus"], trafo)


def add_trafo3w(case: Assembly, net: Net, row: Row) -> None:
    """Add a three-winding transformer. Each pair's impedance is on its smaller winding's rating."""
    row = _at_present_tap(case, net, row)
    sizes = [row[f"sn_{side}_mva"] for side in _SIDES]
    ends = [row[f"{side}_bus"] for side in _SIDES]
    pairs, legs = [], []
    for n, side in enumerate(_SIDES):
        smaller_mva = min(sizes[n], sizes[(n + 1) % 3])
        pairs.append(_short_circuit(row, f"_{side}") * (case.base_mva / smaller_mva))
        turns = _turns(case, net, row, side)
        closed = net.is_closed(row, "t3", ends[n])
        shift = math.degrees(cmath.phase(turns)) - row.get(f"shift_{side}_degree", 0)
        ratings = _ratings(row, sizes[n])
        legs.append(Branch(0j, ratings, closed, abs(turns), shift, name=name_of(row)))
    star = case.add_star(ends, pairs, legs)
    if row.get("tap_at_star_point"):  # The winding's impedance is then outside its tap.
        for side, (_, _, leg) in zip(_SIDES, case.branches[-3:], strict=True):
            leg.impedance /= abs(_tap_factor(net, row, side)) ** 2
    if row["in_service"]:
        star.shunt_mva += _magnetising_mva(row, sizes[0])


def add_impedance(case: Assembly, net: Net, row: Row) -> None:
    """Add an impedance, whose data are per unit of its own rating."""
    z = complex(row["rft_pu"], row["xft_pu"])
    size = row["sn_mva"] / case.base_mva
    if z != complex(row["rtf_pu"], row["xtf_pu"]):
        case.warnings.append("an impedance that differs by direction takes its first")
    at_start = size * complex(row.get("gf_pu", 0), row.get("bf_pu", 0))
    at_end = size * complex(row.get("gt_pu", 0), row.get("bt_pu", 0))
    branch = Branch(z / size, in_service=row["in_service"], shunts=(at_start, at_end))
    branch.name = name_of(row)
    case.add_branch(row["from_bus"], row["to_bus"], branch)


def add_switch(case: Assembly, net: Net, row: Row) -> None:
    """Add a switch between buses. Any other only opens the branch that it is on."""
    if row["et"] == "b":
        kv = case.bus(row["bus"]).base_kv
        z = _SWITCH_PU * case.base_mva
        if row.get("z_ohm", 0) > 0:
            angle = math.atan2(1, net.options.get("switch_rx_ratio", _SWITCH_R_PER_X))
            z = cmath.rect(row["z_ohm"] * case.base_mva / kv**2, angle)
        ratings = math.sqrt(3) * kv * row.get("in_ka", 0), 0, 0
        switch = Branch(z, ratings, row["closed"], name=name_of(row))
        case.add_branch(row["bus"], row["element"], switch)
    elif not row["closed"]:
        case.warnings.append("a branch with an open switch is out, with its charging")


def add_dcline(case: Assembly, net: Net, row: Row) -> None:
    """Add a DC line in the direction of its flow."""
    ends = [row["from_bus"], row["to_bus"]]
    sent = abs(row["p_mw"])
    received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
    case.add_dc_line(ends if row["p_mw"] >= 0 else ends[::-1], (sent, received), row["in_service"])


def _ratings(row: Row, mva: float) -> tuple[float, float, float]:
    share = row.get("df", 1) * row.get("parallel", 1) * row.get("max_loading_percent", 100) / 100
    return mva * share, 0, 0


def _short_circuit(row: Row, side: str) -> complex:
    """The impedance per unit of the transformer's rating, from its short-circuit voltage."""
    z, r = row[f"vk{side}_percent"], row[f"vkr{side}_percent"]
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z)) / 100


def _magnetising_mva(row: Row, size_mva: float) -> complex:
    """The admittance in MVA at rated voltage, from the iron loss and the no-load current."""
    iron, total = row.get("pfe_kw", 0) / 1000, row.get("i0_percent", 0) / 100 * size_mva
    return complex(iron, -math.sqrt(max(total**2 - iron**2, 0)))


def _at_present_tap(case: Assembly, net: Net, row: Row) -> Row:
    """A transformer with the short-circuit voltages of its tap position."""
    if row.get("tap_dependent_impedance"):
        case.warnings.append("impedances that follow a tap's spline are taken at neutral")
    if not row.get("tap_dependency_table"):
        return row
    step = net.step("trafo_characteristic_table", row, "tap_pos")
    return row | {key: value for key, value in step.items() if key.startswith("vk")}


def _turns(case: Assembly, net: Net, row: Row, side: str) -> complex:
    """A winding's voltage at its tap, per unit of its bus's."""
    rated: float = row[f"vn_{side}_kv"] / case.bus(row[f"{side}_bus"]).base_kv
    return rated * _tap_factor(net, row, side)


def _tap_factor(net: Net, row: Row, side: str) -> complex:
    """The factor of both tap changers on one side's rated voltage."""
    second = _tap_changer(net, row, side, "tap2")
    if row.get("tap_dependency_table") and row.get("tap_side") == side:
        step = net.step("trafo_characteristic_table", row, "tap_pos")
        angle = math.radians(step.get("angle_deg", 0))
        return second * cmath.rect(step.get("voltage_ratio", 1), angle)
    return second * _tap_changer(net, row, side, "tap")


def _tap_changer(net: Net, row: Row, side: str, tap: str) -> complex:
    """The factor of the changer whose columns start with `tap`."""
    if row.get(f"{tap}_side") != side or f"{tap}_pos" not in row:
        return 1
    kind = row.get(f"{tap}_changer_type")
    if kind is None and (f"{tap}_phase_shifter" in row or net.version < "3"):  # as in version 2
        kind = "Ideal" if row.get(f"{tap}_phase_shifter") else "Ratio"
    steps = row[f"{tap}_pos"] - row.get(f"{tap}_neutral", 0)
    step_pu = row.get(f"{tap}_step_percent", 0) / 100
    step_rad = math.radians(row.get(f"{tap}_step_degree", 0))
    if kind == "Ideal":  # A step is an angle, or else a voltage at right angles.
        return cmath.rect(1, steps * step_rad or 2 * math.asin(steps * step_pu / 2))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(steps * step_pu, step_rad)
    return 1
