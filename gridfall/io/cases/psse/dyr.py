"""Machines and governors from a PSS/E .dyr file, reduced to a classical machine with a TGOV1."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.io.cases.psse.fields import as_number, as_text, is_quoted, split_line
from gridfall.io.files import read_text
from gridfall.options.simulators import Machine

Values = dict[str, float]  # by the fields of Machine
Reduction = Callable[[Sequence[float], float], Values]  # from a model's numbers and the unit's MVA

_GOVERNOR_FIELDS = Machine._fields[Machine._fields.index("droop_pu") :]
_INVERTERS = re.compile(r"REG[CF].*|WT[34]G.*|PVG.*|PVD.*|DERA.*|CBEST|GEWTG.*")
_OTHER_MACHINES = re.compile(r"GEN.*|CGEN1|FRECHG|CIMTR.|WT[12]G.*")
# Each with any ending, such as the D and DU of the versions with a dead band.
_OTHER_GOVERNORS = re.compile(
    r"(.*GOV|GAST|IEEEG|IEESGO|HYG|H6[BE]|CRCMGV|IVOGO|PWTBD|SGT|SITGT|TURCZT|TWDM|UCBGT|UCCPSS"
    r"|UHRSG|UR[GC]S|WPIDHY|WSHY|WSIEG).*"
)
# These may drive a second shaft, whose bus and ID come before their numbers.
_CROSS_COMPOUND = ("IEEEG1", "WSIEG1", "CRCMGV")
# A user's model says what it is by a code, which follows its name.
_USER_MACHINE, _USER_GOVERNOR, _USER_INVERTER = "1", "5", "101"
_USER_COUNTS = 6  # That code and five more whole numbers come before its data.
_END_MARKS = (["0"], ["Q"], ["q"])  # Some files end as a RAW file does.


class DyrRecord(NamedTuple):
    """One model of one unit."""

    place: str  # its file and first line
    bus: str
    model: str
    unit: str
    words: list[str]  # its data
    user_code: str  # empty but for a user's model


def _round_rotor(x: Sequence[float], rating: float) -> Values:
    return {"inertia_s": x[4], "damping_pu": x[5], "reactance_pu": x[8]}  # H, D and X'd


def _salient_pole(x: Sequence[float], rating: float) -> Values:
    return {"inertia_s": x[3], "damping_pu": x[4], "reactance_pu": x[7]}


def _gencls(x: Sequence[float], rating: float) -> Values:
    return {"inertia_s": x[0] or np.inf, "damping_pu": x[1]}  # H = 0 marks an infinite bus.


def _governor(*values: float) -> Values:
    """A TGOV1 from its droop, valve time, lead, lag, damping, and lowest and highest opening."""
    return dict(zip(_GOVERNOR_FIELDS, values, strict=True))


def _tgov1(x: Sequence[float], rating: float) -> Values:
    droop, valve, high, low, lead, lag, damping = x[:7]
    return _governor(droop, valve, lead, lag, damping, low, high)


def _gast(x: Sequence[float], rating: float) -> Values:
    droop, valve, fuel, _, ambient, _, high, low, damping = x[:9]
    return _governor(droop, valve, 0, fuel, damping, low, min(high, ambient))


def _ieeeg1(x: Sequence[float], rating: float) -> Values:
    """The stage before the reheater answers at once; the rest follows through it."""
    gain, lag, lead, servo, _, _, high, low, chest, k1, k2, reheat = x[:12]
    total = k1 + k2 + sum(x[n] for n in (12, 13, 15, 16, 18, 19))  # K1 to K8
    valve = servo + chest + max(lag - lead, 0)
    return _governor(1 / gain, valve, reheat * (k1 + k2) / total, reheat, 0, low, high)


def _hygov(x: Sequence[float], rating: float) -> Values:
    """The temporary droop is a lead and a lag. The water column counts as a lag."""
    droop, temporary, reset, _, gate, _, high, low, water, gain, damping, idle = x[:12]
    lag = reset * (1 + temporary / droop)
    limits = [gain * max(opening - idle, 0) for opening in (low, high)]
    return _governor(droop / gain, gate + 1.5 * water, reset, lag, damping, *limits)


def _ggov1(x: Sequence[float], rating: float) -> Values:
    """A PI controller under droop feedback is a lead and a lag.

    Rselect feeds back the power (1), the valve's stroke or its order (-1, -2), or nothing (0).
    """
    feedback, _, droop, _, _, _, kp, ki, _, _, high, low, actuator, gain, idle, turbine = x[:16]
    if feedback == 0:
        droop = 0
    elif feedback < 0:
        droop /= gain  # The turbine makes `gain` of power for each unit of stroke.
    size = x[29] / rating if x[29] else 1.0  # Trate is the turbine's MW, if it is given.
    lead, lag = kp / ki, (1 + droop * gain * kp) / (droop * gain * ki)
    limits = [size * gain * max(v - idle, 0) for v in (low, high)]
    return _governor(droop / size, actuator + turbine, lead, lag, 0, *limits)


# For each model: how many numbers its reduction needs, and the reduction.
_MODELS: dict[str, tuple[int, Reduction]] = {
    "GENCLS": (2, _gencls),
    **dict.fromkeys(["GENROU", "GENROE", "GENTPF", "GENTPJ", "GENTPJ1"], (14, _round_rotor)),
    **dict.fromkeys(["GENSAL", "GENSAE"], (12, _salient_pole)),
    "TGOV1": (7, _tgov1),
    "GAST": (9, _gast),
    "IEEEG1": (22, _ieeeg1),
    "HYGOV": (12, _hygov),
    "GGOV1": (30, _ggov1),
}


def with_dynamics(grid: Grid, path: Path) -> Grid:
    """The grid with the file's machines, and warnings that list every model that was replaced."""
    records = list(_records(path))
    units = grid.generators
    given: defaultdict[int, Values] = defaultdict(dict)
    outcomes: defaultdict[str, Counter[str]] = defaultdict(Counter)
    second_shaft: dict[int | None, Values] = {}  # the governor that drives it
    position = unit_positions(grid, [(record.bus, record.unit) for record in records])
    for record in records:
        unit = position.get((record.bus, record.unit))
        if unit is None:
            outcome = "left out, as they name no unit of the case"
        else:
            outcome, values = _reduced(record, float(units.base_mva[unit]) or grid.base_mva)
            if twice := set(values) & set(given[unit]):
                kind = "machine" if "inertia_s" in twice else "governor"
                raise InputError(f"{record.place}: generator {row_of(unit)} has a second {kind}")
            given[unit] |= values
            if record.model in _CROSS_COMPOUND and len(record.words) > 1:
                second_shaft[position.get((record.words[0], record.words[1]))] = values
        outcomes[outcome][record.model] += 1
    described = [unit for unit, values in given.items() if "inertia_s" in values]
    if not described:
        raise InputError(f"{path} describes no machine of {grid.name}")
    machines = np.full((len(units), len(Machine._fields)), np.nan)
    for unit in described:
        source_pu = units.source_reactance_pu[unit] if units.source_reactance_pu else 0
        machines[unit] = _machine(given[unit], second_shaft.get(unit, {}), source_pu)
    notes = []
    for outcome, models in outcomes.items():
        if outcome:  # It is empty for the models that are read as they are.
            counts = ", ".join(f"{count} {model}" for model, count in models.most_common())
            notes.append(f"{path.name}: {outcome}: {counts}")
    if missing := len(units) - len(described):
        notes.append(f"{path.name}: {missing} units have no machine there, so take typical values")
    return replace(grid, machines=machines, warnings=(*grid.warnings, *notes))


def _machine(given: Values, shared_governor: Values, source_reactance_pu: float) -> list[float]:
    """The fields of Machine, NaN where unknown. As in PSS/E, no governor record means none."""
    values = {"droop_pu": 0.0, "reactance_pu": source_reactance_pu or np.nan}
    if "droop_pu" not in given:
        values |= shared_governor
    values |= given
    return [values.get(name, np.nan) for name in Machine._fields]


def _reduced(record: DyrRecord, rating_mva: float) -> tuple[str, Values]:
    """What becomes of a record, in words, and the fields of Machine that it gives."""
    model, where = record.model, record.place
    typical_governor = "replaced by the fuel's typical governor", {"droop_pu": np.nan}
    if model not in _MODELS:
        if _INVERTERS.fullmatch(model) or record.user_code == _USER_INVERTER:
            return "replaced by a source without inertia", {"inertia_s": 0.0}
        if _OTHER_MACHINES.fullmatch(model) or record.user_code == _USER_MACHINE:
            return "replaced by the fuel's typical machine", {"inertia_s": np.nan}
        if _OTHER_GOVERNORS.fullmatch(model) or record.user_code == _USER_GOVERNOR:
            return typical_governor
        return "left out (one generic voltage regulator stands for all exciters)", {}
    count, reduce = _MODELS[model]
    if len(record.words) < count:
        raise InputError(f"{where}: {model} needs {count} numbers, and has {len(record.words)}")
    words = record.words[2:count] if model in _CROSS_COMPOUND else record.words[:count]
    try:
        values = reduce([_number(word, where) for word in words], rating_mva)
    except ZeroDivisionError:  # An isochronous or purely proportional governor.
        return typical_governor
    for name, value in values.items():
        is_wrong_zero = value == 0 and name in ("inertia_s", "reactance_pu")
        if is_wrong_zero or (value < 0 and name != "valve_min_pu"):
            raise InputError(f"{where}: {model} gives {name} = {value:g}")
    if model in ("GENCLS", "TGOV1"):
        return "", values
    return f"reduced to {'a classical machine' if 'inertia_s' in values else 'a TGOV1'}", values


def _number(word: str, where: str) -> float:
    value = as_number(word)
    if value is None:
        raise InputError(f"{where}: {word!r} is not a number")
    return value


def _records(path: Path) -> Iterator[DyrRecord]:
    """A record is a bus, a model, a unit's ID and numbers, over any lines up to a slash."""
    fields: list[str] = []
    first = 0
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if text.lstrip().startswith(("@", "#")):
            continue
        # A comma that starts a line only follows the last field of the line before.
        more, comment = split_line(text.lstrip().removeprefix(","))
        if not fields:
            first = line
        fields += more
        if comment and fields:
            if fields not in _END_MARKS:
                yield _record(fields, f"{path}, line {first}")
            fields = []
    if fields and fields not in _END_MARKS:
        raise InputError(f"{path}, line {first}: the record lacks its closing /")


def _record(fields: list[str], place: str) -> DyrRecord:
    words = [as_text(field).upper() for field in fields]
    # Other programs add records that name no bus, such as ANDES's Line 'Toggle' Line_8 2.0.
    if len(words) < 3 or not (words[0].lstrip("-").isdecimal() or is_quoted(fields[1])):
        raise InputError(f"{place}: a record starts with a bus, a model and an ID")
    bus, model, unit, *rest = words
    user_code = ""
    if model == "USRMDL" and rest:
        model, *rest = rest
        user_code = rest[0] if rest else ""
        rest = rest[_USER_COUNTS:]
    if set(rest) & set(_MODELS):
        raise InputError(f"{place}: the record lacks its closing /")
    return DyrRecord(place, bus.lstrip("0") or "0", model, unit or "1", rest, user_code)


def unit_positions(grid: Grid, listed: Sequence[tuple[str, str]]) -> dict[tuple[str, str], int]:
    """Each unit's position by its bus and ID, for a file that lists these.

    Where the case has no IDs, a number counts the bus's units in their order, and other IDs take
    the units that are left.
    """
    at_bus = defaultdict(list)
    for unit, bus in enumerate(grid.buses.number[grid.generators.bus].tolist()):
        at_bus[str(bus)].append(unit)
    if grid.generators.source_reactance_pu:
        names = grid.generators.name
        return {(bus, names[unit].upper()): unit for bus, units in at_bus.items() for unit in units}
    named = dict.fromkeys(listed)
    found = {(bus, str(n)): unit for bus in at_bus for n, unit in enumerate(at_bus[bus], 1)}
    found = {key: unit for key, unit in found.items() if key in named}
    taken = set(found.values())
    for bus, name in named:
        left = [unit for unit in at_bus.get(bus, ()) if unit not in taken]
        if (bus, name) not in found and left:
            found[bus, name] = left[0]
            taken.add(left[0])
    return found
