"""VSC links, at their scheduled operating point.

Voltages are in kV, currents in kA and resistances in ohms, so powers are in MW.
"""

from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment.generators import NO_LIMIT, Regulator, mvar_per_mw, regulator
from gridfall.io.cases.psse.equipment.line_commutated import current_for
from gridfall.io.cases.psse.records import Record

_OUT, _HOLDS_POWER = 0, 2  # values of TYPE; 1 holds the DC voltage
_HOLDS_AC_VOLTAGE = 1  # the value of MODE; 2 holds a power factor
_ITERATIONS = 10  # Each cuts the error by the converter's share of losses, about 1%.


def add_voltage_source_lines(case: Builder, lines: list[Record]) -> list[Regulator]:
    """Add each link's transfer, and return the converters that hold an AC voltage."""
    regulators = []
    for line in lines:
        buses = {end: case.bus_of(line, f"ibus{end}") for end in "12"}
        types = {end: line.code(f"type{end}", range(3), _OUT) for end in "12"}
        if not line.integer("mdc", 1) or _OUT in types.values():
            case.add_dc_line((buses["1"], buses["2"]), (0.0, 0.0), in_service=False)
            continue
        if types["1"] == types["2"]:
            raise line.error("type2", "must differ from TYPE1: one holds the kV, the other the MW")
        scheduled, holding = ("1", "2") if types["1"] == _HOLDS_POWER else ("2", "1")
        fed_mw = _fed_mw(line, scheduled, holding)
        start, end = ("1", "2") if fed_mw["1"] <= fed_mw["2"] else ("2", "1")
        case.add_dc_line((buses[start], buses[end]), (-fed_mw[start], fed_mw[end]), in_service=True)
        for end, bus in buses.items():
            if line.code(f"mode{end}", range(1, 3), _HOLDS_AC_VOLTAGE) == _HOLDS_AC_VOLTAGE:
                regulators.append(_regulator(line, end, bus))
            else:
                case.draw_mvar(bus, -fed_mw[end] * mvar_per_mw(line, f"acset{end}"))
    return regulators


def _fed_mw(line: Record, scheduled: str, holding: str) -> dict[str, float]:
    """What each converter feeds into its AC bus. One has a schedule, and one holds the voltage."""
    name = f"dcset{scheduled}"
    mw, kv, ohms = line.number(name), line.number(f"dcset{holding}"), line.number("rdc")
    current = 0.0  # toward the scheduled end
    for _ in range(_ITERATIONS):
        current = current_for(line, name, mw + _loss_mw(line, scheduled, current), kv, -ohms)
    return {scheduled: mw, holding: -kv * current - _loss_mw(line, holding, current)}


def _loss_mw(line: Record, end: str, current: float) -> float:
    """ALOSS and MINLOSS are in kW, and BLOSS in kW per ampere."""
    loss_kw = line.number(f"aloss{end}") + line.number(f"bloss{end}") * 1000 * abs(current)
    return max(loss_kw, line.number(f"minloss{end}")) / 1000


def _regulator(line: Record, end: str, bus: int) -> Regulator:
    limits = line.number(f"minq{end}", -NO_LIMIT), line.number(f"maxq{end}", NO_LIMIT)
    name = f"VSC {line.text('name')}"
    return regulator(line, name, bus, limits, (f"acset{end}", f"vsreg{end}", f"rmpct{end}"))
