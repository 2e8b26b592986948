"""Substations: where open breakers separate the nodes of a bus, it becomes several buses."""

from collections import defaultdict
from typing import NamedTuple

from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE
from gridfall.io.cases.assembly import connected_groups
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment.buses import add_bus
from gridfall.io.cases.psse.layouts import EQUIPMENT
from gridfall.io.cases.psse.records import Record, Records
from gridfall.wording import some

Node = tuple[int, int]  # its substation, and its number there
Key = tuple[str, int, str, tuple[int, ...]]  # type, bus, ID, and a branch's other buses

_LEADS_ELSEWHERE = set("BDVNA")  # the types that join a bus to another


class End(NamedTuple):
    """Where a piece of equipment meets a bus."""

    kind: str
    record: Record
    field: str


def split_buses(case: Builder, records: Records) -> list[Record]:
    """Move the equipment that open breakers cut off from its bus to new buses.

    Returns the closed switches that join two buses, which are branches.
    """
    if not records["subnode"]:
        return []
    nodes = {_node(record): record for record in records["subnode"]}
    inside, couplers = [], []
    for switch in records["subswd"]:
        is_live = all(_find(nodes, switch, side).in_service for side in ("inode", "jnode"))
        if not is_live or not switch.in_service:
            continue
        start, end = (case.bus_of(nodes[_node(switch, side)]) for side in ("inode", "jnode"))
        if start == end:
            inside.append((_node(switch), _node(switch, "jnode")))
        else:
            switch.moved = {"ibus": start, "jbus": end}
            couplers.append(switch)

    group_of = connected_groups(nodes, inside)
    dead = {group_of[node] for node, record in nodes.items() if not record.in_service}
    # By bus, and then by group of joined nodes.
    ends: dict[int, dict[int, list[End]]] = defaultdict(lambda: defaultdict(list))
    for node, each in _attached(case, records, nodes, couplers):
        ends[case.bus_of(nodes[node])][group_of[node]].append(each)
    bus_of_group = _split(case, records["bus"], ends, dead)
    for node, record in nodes.items():  # Each part of a split bus may store its own voltage.
        voltage = record.number("vm", 1.0), record.number("va")
        if group_of[node] in bus_of_group and voltage[0] > 0 and voltage != (1, 0):
            bus = case.buses[bus_of_group[group_of[node]]]
            bus.voltage_pu, bus.angle_deg = voltage
    return couplers


def _node(record: Record, field: str = "inode") -> Node:
    return record.integer("isub"), record.integer(field)


def _find(nodes: dict[Node, Record], record: Record, field: str) -> Record:
    node = _node(record, field)
    if node not in nodes:
        raise record.error(field, f"names node {node[1]}, which substation {node[0]} lacks")
    return nodes[node]


def _attached(
    case: Builder, records: Records, nodes: dict[Node, Record], couplers: list[Record]
) -> list[tuple[Node, End]]:
    """The ends of the equipment in service, each with its node."""
    equipment = _equipment(records)
    attached, unknown = [], []
    for terminal in records["subterm"]:
        _find(nodes, terminal, "inode")
        kind = terminal.text("type").upper()
        buses = [abs(terminal.integer(field)) for field in ("ibus", "jbus", "kbus")]
        key = _key("B" if kind in ("2", "3") else kind, terminal.text("eqid", "1"), buses, 0)
        if key not in equipment:
            unknown.append(terminal)
        for end in equipment.get(key, ()):
            if end.record.in_service:
                attached.append((_node(terminal), end))
    for switch in couplers:
        attached.append((_node(switch), End("B", switch, "ibus")))
        attached.append((_node(switch, "jnode"), End("B", switch, "jbus")))
    case.warn(unknown, "a substation's terminal names equipment that the file lacks")
    return attached


def _equipment(records: Records) -> dict[Key, list[End]]:
    equipment = defaultdict(list)
    for section, (kind, name, fields) in EQUIPMENT.items():
        for record in records[section]:
            buses = [abs(record.integer(field)) for field in fields]
            for place, field in enumerate(fields):
                key = _key(kind, record.text(name, "1"), buses, place)
                equipment[key].append(End(kind, record, field))
    return equipment


def _key(kind: str, name: str, buses: list[int], place: int) -> Key:
    others = sorted(bus for other, bus in enumerate(buses) if bus and other != place)
    return kind, buses[place], name.upper(), tuple(others) if kind == "B" else ()


def _split(
    case: Builder, buses: list[Record], ends: dict[int, dict[int, list[End]]], dead: set[int]
) -> dict[int, int]:
    """The main group of a bus keeps its number, and any equipment that has no terminal.

    Returns the bus of each group of the buses that are split.
    """
    bus_of_group = {}
    parts = []
    number = max(case.buses)
    for record in buses:
        bus = case.bus_of(record)
        if bus not in ends or case.buses[bus].kind == ISOLATED:
            continue
        groups = ends[bus]
        kind = case.buses[bus].kind
        live = [group for group in groups if group not in dead]
        main = max(live, key=lambda group: _importance(groups[group]), default=None)
        for group, own in groups.items():
            if group == main:
                if len(groups) > 1:
                    bus_of_group[group] = bus
                continue
            number += 1
            bus_of_group[group] = number
            add_bus(case, record, number, ISOLATED if group in dead else _kind(own, kind))
            for end in own:
                end.record.moved = (end.record.moved or {}) | {end.field: number}
            parts.append(f"{number} from {bus}")
    if parts:
        case.warnings.append(f"open breakers in substations part new buses: {some(parts, 5)}")
    return bus_of_group


def _importance(ends: list[End]) -> tuple[bool, bool, int]:
    """Units keep their bus's number where they can, since a dynamics file names them by it."""
    kinds = {end.kind for end in ends}
    return bool(kinds & _LEADS_ELSEWHERE), "M" in kinds, len(ends)


def _kind(ends: list[End], whole: int) -> int:
    """The type of a part with this equipment, where `whole` is that of the bus before the split."""
    leads_elsewhere, has_unit, _ = _importance(ends)
    if not leads_elsewhere:
        return ISOLATED
    return PV if has_unit and whole in (PV, REFERENCE) else PQ
