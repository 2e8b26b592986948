"""PyPSA's CSV folders. Branch rows are the lines, then the transformers.

powerio reads these too, but without their time series, standard types and T model.
"""

import re
from math import degrees, inf, isfinite, pi, sqrt

from gridfall.errors import InputError
from gridfall.grid.data import PQ, Grid
from gridfall.io.bundles import Bundle
from gridfall.io.cases.assembly import Assembly, Branch, Bus, Unit, t_as_pi
from gridfall.io.cases.exchange.pypsa_tables import Component, Folder
from gridfall.io.cases.matrices import POLYNOMIAL

BASE_MVA = 100.0  # PyPSA is in ohms and MW, and has no base of its own.
_SHEDDING = re.compile(r"load([ _-]?shedding)?")  # the carrier of a unit that stands for lost load


def read_pypsa(bundle: Bundle, name: str) -> Grid:
    """Read the CSV files of a folder or a zip."""
    return _Converter(Folder(bundle)).grid(name)


class _Converter:
    """Converts the AC part of one folder's network."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.case = Assembly(BASE_MVA)
        self.buses = {bus.name: bus for bus in folder.table("buses")}
        self.numbers: dict[str, int] = {}  # of the AC buses
        self.line_types = {each.name: each for each in folder.table("line_types")}
        self.transformer_types = {each.name: each for each in folder.table("transformer_types")}

    def grid(self, name: str) -> Grid:
        if self.folder.count("investment_periods") > 1:
            raise InputError("it has several investment periods: export the network of one")
        if (snapshots := self.folder.count("snapshots")) > 1:
            self.case.warnings.append(f"of its {snapshots} snapshots, only the first is read")
        self._add_buses()
        self._add_injections()
        self._add_branches()
        self._add_links()
        self._add_units(self._at_ac_buses("generators"))
        return self.case.grid(name, self.folder.unused())

    def _bus(self, component: Component, column: str = "bus") -> Component:
        if (name := component.text(column)) not in self.buses:
            raise component.fault(f"{column} is {name!r}, which buses.csv does not have")
        return self.buses[name]

    def _number(self, component: Component, column: str = "bus") -> int:
        return self.numbers[self._bus(component, column).name]

    def _at_ac_buses(self, table: str, column: str = "bus") -> list[Component]:
        components = self.folder.table(table)
        return [each for each in components if self._bus(each, column).name in self.numbers]

    def _add_buses(self) -> None:
        """Buses keep their names as numbers if all are whole numbers, and else count from 1."""
        branches = self.folder.table("lines") + self.folder.table("transformers")
        wired = {branch.text(end) for branch in branches for end in ("bus0", "bus1")}
        kept = []
        for bus in self.buses.values():
            carrier = bus.text("carrier", "AC").lower()
            if carrier in ("ac", "electricity") or (carrier != "dc" and bus.name in wired):
                kept.append(bus)
        are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,11}", bus.name) for bus in kept)
        countries: dict[str, int] = {}
        for count, bus in enumerate(kept, 1):
            number = self.numbers[bus.name] = int(bus.name) if are_numbers else count
            kv = bus.number("v_nom", 1)
            if not kv > 0:
                raise bus.fault("v_nom must be above 0")
            voltage = 1.0, 0.0
            if bus.number("v_mag_pu") > 0:  # An AC power flow has been run.
                voltage = bus.number("v_mag_pu"), degrees(bus.number("v_ang"))
            low, high = bus.number("v_mag_pu_min"), bus.number("v_mag_pu_max", inf)
            band = low or min(0.9, high), (high if isfinite(high) else max(1.1, low))
            area = countries.setdefault(bus.text("country"), len(countries) + 1)
            self.case.add_bus(Bus(number, PQ, kv, *voltage, *band, area, name=bus.name))
        self.case.area_names = {area: name for name, area in countries.items() if name}
        self.case.warn_of(
            [name for name in self.buses if name not in self.numbers],
            "buses that are not AC are left out with their loads and units, and links to them are "
            "held at their set power",
        )

    def _add_injections(self) -> None:
        for load in filter(_is_active, self._at_ac_buses("loads")):
            mva = complex(load.number("p_set"), load.number("q_set"))
            self.case.add_load(self._number(load), -load.number("sign", -1) * mva)
        for shunt in filter(_is_active, self._at_ac_buses("shunt_impedances")):
            kv = self._bus(shunt).number("v_nom", 1)
            mva = complex(shunt.number("g"), shunt.number("b")) * kv**2
            self.case.add_shunt(self._number(shunt), mva)
        stores = self._at_ac_buses("storage_units") + self._at_ac_buses("stores")
        for store in filter(_is_active, stores):
            self.case.add_injection(self._number(store), _output_mva(store))
        self.case.warn_of([store.name for store in stores], "storage is held at its set power")

    def _add_branches(self) -> None:
        for table, convert in (("lines", self._line), ("transformers", self._transformer)):
            for branch in self._at_ac_buses(table, "bus0"):
                if self._bus(branch, "bus1").name not in self.numbers:
                    raise branch.fault("it joins an AC bus to a DC bus")
                model = convert(branch)
                model.name = branch.name
                model.in_service = _is_active(branch)
                ends = self._number(branch, "bus0"), self._number(branch, "bus1")
                self.case.add_branch(*ends, model)

    def _line(self, line: Component) -> Branch:
        ohm = complex(line.number("r"), line.number("x"))
        siemens = complex(line.number("g"), line.number("b"))
        km, parallel = line.number("length"), line.number("num_parallel", 1)
        if kind := _standard_type(line, self.line_types):
            if not parallel > 0:
                raise line.fault("num_parallel must be above 0")
            ohm = complex(kind.number("r_per_length"), kind.number("x_per_length")) * km / parallel
            farad = 1e-9 * kind.number("c_per_length") * km * parallel
            siemens = complex(siemens.real, 2 * pi * kind.number("f_nom", 50) * farad)
        base_ohm = self._bus(line, "bus0").number("v_nom", 1) ** 2 / BASE_MVA
        half = siemens * base_ohm / 2
        return Branch(ohm / base_ohm, _ratings(line, _size(line, "s_nom")), shunts=(half, half))

    def _transformer(self, unit: Component) -> Branch:
        z = complex(unit.number("r"), unit.number("x"))
        y = complex(unit.number("g"), unit.number("b"))
        tap = unit.number("tap_ratio", 1) or 1
        if kind := _standard_type(unit, self.transformer_types):
            z, y, tap = _from_nameplate(unit, kind)
        source = kind or unit
        if not (base_mva := source.number("s_nom")) > 0:
            raise unit.fault("s_nom, the base of its impedance, must be above 0")
        z, y = z * BASE_MVA / base_mva, y * base_mva / BASE_MVA
        z, half = t_as_pi(z, y) if unit.text("model", "t") == "t" else (z, y / 2)
        if source.number("tap_side") == 1:  # Refer it through the tap, which then is at bus0.
            z, half, tap = z * tap**2, half / tap**2, 1 / tap
        ratings = _ratings(unit, base_mva if kind else _size(unit, "s_nom"))
        return Branch(z, ratings, True, tap, source.number("phase_shift"), (half, half))

    def _add_links(self) -> None:
        """A link between two AC buses is a DC line. Any other port is a fixed injection."""
        for link in self.folder.table("links"):
            drawn_mw = link.number("p_set", link.number("p0"))
            shares = {"bus0": -1.0, "bus1": link.number("efficiency", 1)}
            for column in link.cells:
                if re.fullmatch(r"bus([2-9]|\d\d)", column) and link.text(column):
                    shares[column] = link.number(f"efficiency{column[3:]}", 1)
            ports = [port for port in shares if self._bus(link, port).name in self.numbers]
            if ports[:2] == ["bus0", "bus1"]:
                ends = self._number(link, "bus0"), self._number(link, "bus1")
                flows = drawn_mw, drawn_mw * shares["bus1"]
                limit = _size(link, "p_nom") * link.number("p_max_pu", 1)
                self.case.add_dc_line(ends, flows, _is_active(link), limit)
                ports = ports[2:]
            if _is_active(link):
                for port in ports:
                    self.case.add_injection(self._number(link, port), drawn_mw * shares[port])

    def _add_units(self, generators: list[Component]) -> None:
        """In each island the slack is the first unit so marked, or else the first, as in PyPSA."""
        shedding = [each.name for each in generators if _sheds_load(each)]
        self.case.warn_of(shedding, "units that stand for shed load are off")
        units = self.case.units = [self._unit(each) for each in generators]
        pairs = list(zip(generators, units, strict=True))
        running = [(generator, unit) for generator, unit in pairs if unit.in_service]
        running.sort(key=lambda pair: pair[0].text("control") != "Slack")
        first_at_bus = {unit.bus: unit for _, unit in reversed(running)}
        for bus in self.case.assign_references(unit.bus for _, unit in running):
            first_at_bus[bus].holds_voltage = True
        for generator, unit in pairs:
            if unit.holds_voltage:
                unit.voltage_pu = self._bus(generator).number("v_mag_pu_set", 1)
        self.case.assign_pv_buses()
        costs = [_cost(each) for each in generators]
        if any(any(cost[4:]) for cost in costs):  # Without coefficients the case has no costs.
            for unit, cost in zip(units, costs, strict=True):
                unit.cost = cost

    def _unit(self, generator: Component) -> Unit:
        size = generator.number("sign", 1) * _size(generator, "p_nom")
        shares = generator.number("p_min_pu"), generator.number("p_max_pu", 1)
        limits = [size * share if share else 0.0 for share in shares]  # The size may be infinite.
        return Unit(
            self._number(generator),
            _output_mva(generator),
            (min(limits), max(limits)),
            in_service=_is_active(generator) and not _sheds_load(generator),
            name=generator.name,
            holds_voltage=generator.text("control") in ("PV", "Slack"),
            fuel=_fuel(generator.text("carrier").lower()),
        )


def _standard_type(branch: Component, types: dict[str, Component]) -> Component | None:
    """Return the branch's type, unless it has none or PyPSA has applied it already."""
    name = branch.text("type")
    if name and name not in types and not branch.number("x_pu"):
        raise branch.fault(
            f"the folder does not describe its type, {name!r}: "
            "write it with export_to_csv_folder(path, export_standard_types=True)"
        )
    return types.get(name)


def _is_active(component: Component) -> bool:
    return component.flag("active", True)


def _sheds_load(generator: Component) -> bool:
    return bool(_SHEDDING.fullmatch(generator.text("carrier").lower()))


def _size(component: Component, column: str) -> float:
    """Return the capacity, as optimised if PyPSA was free to choose it."""
    if component.flag(f"{column}_extendable", False):
        return component.number(f"{column}_opt", component.number(column))
    return component.number(column)


def _output_mva(component: Component) -> complex:
    """Return the set point, or else the result of PyPSA's last run."""
    mw = component.number("p_set", component.number("p"))
    return component.number("sign", 1) * complex(mw, component.number("q_set"))


def _ratings(branch: Component, mva: float) -> tuple[float, float, float]:
    """A margin that s_max_pu keeps free may be used in an emergency."""
    share = branch.number("s_max_pu", 1)
    return mva * share, (mva if share < 1 else 0), 0


def _from_nameplate(unit: Component, kind: Component) -> tuple[complex, complex, float]:
    """Return the impedance, magnetising admittance and tap of a transformer of a standard type."""
    parallel, size_mva = unit.number("num_parallel", 1), kind.number("s_nom")
    if not (parallel > 0 and size_mva > 0):
        raise unit.fault("num_parallel, and the s_nom of its type, must be above 0")
    r, g = kind.number("vscr") / 100, kind.number("pfe") / 1000 / size_mva
    x = sqrt(max(0, (kind.number("vsc") / 100) ** 2 - r**2))
    b = -sqrt(max(0, (kind.number("i0") / 100) ** 2 - g**2))
    steps = unit.number("tap_position") - kind.number("tap_neutral")
    tap = 1 + steps * kind.number("tap_step") / 100
    return complex(r, x) / parallel, complex(g, b) * parallel, tap


def _cost(generator: Component) -> list[float]:
    """Return MATPOWER's row. PyPSA's costs are on the power before its sign scales it."""
    sign = generator.number("sign", 1) or 1
    startup, shutdown, standby = 0.0, 0.0, 0.0
    if generator.flag("committable", False):
        startup, shutdown = generator.number("start_up_cost"), generator.number("shut_down_cost")
        standby = generator.number("stand_by_cost")
    quadratic = generator.number("marginal_cost_quadratic") / sign**2
    linear = generator.number("marginal_cost") / sign
    return [POLYNOMIAL, startup, shutdown, 3, quadratic, linear, standby]


def _fuel(carrier: str) -> str:
    """PyPSA-Eur has several carriers of wind and of solar, and calls pumped storage PHS."""
    for fuel in ("wind", "solar"):
        if fuel in carrier:
            return fuel
    return "hydro" if carrier == "phs" else carrier
