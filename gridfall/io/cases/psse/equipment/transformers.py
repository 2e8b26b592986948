"""Transformers with two and three windings, in each of the units that PSS/E offers.

Each winding has an ideal ratio at its bus, and the impedance lies between those ratios.
"""

import math
from fractions import Fraction

from gridfall.io.cases.assembly import Branch
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment.branches import Tables, add_branch, correction, ratings
from gridfall.io.cases.psse.records import Record

_ENDS = {1: "ibus", 2: "jbus", 3: "kbus"}
_PAIRS = ("1_2", "2_3", "3_1")
_OPEN_WINDING = {2: 2, 3: 3, 4: 1}  # by status
_WATTS_PER_MW = 1e6
_LARGEST_PU = 1e150  # The square of more would overflow.


def add_transformers(case: Builder, transformers: list[Record], tables: Tables) -> None:
    """Add those with two windings, and then those with three."""
    for record in transformers:
        if not record.integer("kbus"):
            _add_two_windings(case, record, tables)
    for record in transformers:
        if record.integer("kbus"):
            _add_three_windings(case, record, tables)
    case.warn(
        [record for record in transformers if _lacks_table(record, tables)],
        "a transformer names an impedance correction table (TAB) that the file lacks, "
        "so its impedance is not corrected",
    )
    case.warn(
        [record for record in transformers if _lacks_base_kv(case, record)],
        "a transformer's taps (CW) need a base kV that its bus lacks, so the winding's own is used",
    )


def _add_two_windings(case: Builder, record: Record, tables: Tables) -> None:
    first, second = _ratio(case, record, 1), _ratio(case, record, 2)
    ratio = first / second
    # A Branch has its whole ratio at the first bus, so the impedance moves past the second's.
    impedance = _impedance(case, record, "1_2") * _correction(case, record, 1, tables)
    impedance = impedance * second * second
    shift_deg = record.number("ang1")
    branch = Branch(impedance, ratings(record, "wdg1"), record.in_service, ratio, shift_deg)
    branch.shunts = _magnetising(case, record) * (ratio * ratio), 0j  # It is outside the tap.
    add_branch(case, record, branch)


def _add_three_windings(case: Builder, record: Record, tables: Tables) -> None:
    status = record.code("stat", range(5), 1)
    legs = []
    for winding in _ENDS:
        leg = Branch(0j, ratings(record, f"wdg{winding}"), ratio=_ratio(case, record, winding))
        leg.shift_deg = record.number(f"ang{winding}")
        leg.in_service = status != 0 and _OPEN_WINDING.get(status) != winding
        leg.circuit, leg.name = record.text("ckt", "1"), record.text("name")
        legs.append(leg)
    pairs = [_impedance(case, record, pair) for pair in _PAIRS]
    factors = [_correction(case, record, winding, tables) for winding in _ENDS]
    if record.integer("zcod"):  # The tables are for the impedances from bus to bus.
        pairs = [pair * factor for pair, factor in zip(pairs, factors, strict=True)]
    elif factors != [1, 1, 1]:
        z12, z23, z31 = pairs
        z1 = factors[0] * (z12 + z31 - z23) / 2
        z2 = factors[1] * (z12 + z23 - z31) / 2
        z3 = factors[2] * (z23 + z31 - z12) / 2
        pairs = [z1 + z2, z2 + z3, z3 + z1]
    ends = [case.bus_of(record, end) for end in _ENDS.values()]
    # The magnetising branch is at the first bus, outside its tap.
    legs[0].shunts = _magnetising(case, record) * legs[0].ratio ** 2, 0j
    case.add_star(ends, pairs, legs)


def _voltages_kv(case: Builder, record: Record, winding: int) -> tuple[float, float]:
    """The base voltage of a winding's bus, and the winding's own. Each stands in for the other."""
    base = case.buses[case.bus_of(record, _ENDS[winding])].base_kv
    nominal = record.number(f"nomv{winding}")
    return base or nominal or 1.0, nominal or base or 1.0


def _ratio(case: Builder, record: Record, winding: int) -> float:
    """WINDV is per unit of the bus's voltage (CW = 1), in kV (2), or per unit of NOMV (3)."""
    name = f"windv{winding}"
    code = record.code("cw", range(1, 4), 1)
    value = record.number(name)
    if value < 0:
        raise record.error(name, "is negative")
    if code == 1:
        return value or 1.0
    base_kv, nominal_kv = _voltages_kv(case, record, winding)
    if code == 2:
        return (value or base_kv) / base_kv
    return (value or 1.0) * nominal_kv / base_kv


def _impedance(case: Builder, record: Record, pair: str) -> complex:
    """R and X are on the system's base (CZ = 1) or their own (2), or are watts and |Z| (3)."""
    code = record.code("cz", range(1, 4), 1)
    resistance, reactance = record.number(f"r{pair}"), record.required(f"x{pair}")
    if code == 1:
        return complex(resistance, reactance)
    own_mva = _own_mva(case, record, pair)
    if code == 3:
        resistance = resistance / _WATTS_PER_MW / own_mva
        if resistance > abs(reactance):
            raise record.error(f"r{pair}", "is a load loss that needs more than the impedance")
        reactance = math.copysign(_other_leg(reactance, resistance), reactance)
    return complex(resistance, reactance) * (case.base_mva / own_mva)


def _magnetising(case: Builder, record: Record) -> complex:
    """MAG1 and MAG2 are G and B (CM = 1), or the no-load loss in watts and the current (2)."""
    first, second = record.number("mag1"), record.number("mag2")
    if record.code("cm", range(1, 3), 1) == 1:
        return complex(first, second)
    base_kv, nominal_kv = _voltages_kv(case, record, 1)
    to_bus_base = (base_kv / nominal_kv) * (base_kv / nominal_kv)
    conductance = first / (_WATTS_PER_MW * case.base_mva) * to_bus_base
    admittance = second * (_own_mva(case, record, "1_2") / case.base_mva) * to_bus_base
    return complex(conductance, -_other_leg(admittance, conductance))


def _own_mva(case: Builder, record: Record, pair: str) -> float:
    mva = record.number(f"sbase{pair}")
    if mva < 0:
        raise record.error(f"sbase{pair}", "is negative")
    return mva or case.base_mva


def _other_leg(hypotenuse: float, leg: float) -> float:
    """Return sqrt(hypotenuse² - leg²), or 0 if the leg is the longer.

    The difference is rounded only once. Keep that: a stored study knows its grid by every digit.
    """
    if abs(leg) >= abs(hypotenuse):
        return 0.0
    if abs(hypotenuse) > _LARGEST_PU:
        return abs(hypotenuse)
    square = float(Fraction(hypotenuse) ** 2 - Fraction(leg * leg))
    return math.sqrt(max(square, 0.0))


def _correction(case: Builder, record: Record, winding: int, tables: Tables) -> complex:
    table = tables.get(record.integer(f"tab{winding}"))
    if table is None:
        return 1
    control, shift_deg = record.integer(f"cod{winding}"), record.number(f"ang{winding}")
    return correction(table, control, _ratio(case, record, winding), shift_deg)


def _lacks_table(record: Record, tables: Tables) -> bool:
    numbers = (record.integer(f"tab{winding}") for winding in _ENDS)
    return any(number and number not in tables for number in numbers)


def _lacks_base_kv(case: Builder, record: Record) -> bool:
    if record.integer("cw", 1) == 1:
        return False
    ends = (end for end in _ENDS.values() if record.integer(end))
    return not all(case.buses[case.bus_of(record, end)].base_kv for end in ends)
