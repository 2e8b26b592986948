"""Lines and switches."""

from gridfall.io.cases.assembly import Branch
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment.impedance_correction import Tables, correction
from gridfall.io.cases.psse.records import Record, Records

SWITCH_REACTANCE_PU = 0.0001  # PSS/E's default for a switching device


def add_lines(case: Builder, records: Records, tables: Tables) -> None:
    """Add the branch records. Through version 26, one with a ratio is a transformer."""
    table_of = {_key(record): record.integer("tab") for record in records["adjustment"]}
    for line in records["acline"]:
        impedance = complex(line.number("rpu"), line.required("xpu"))
        ratio, shift = line.number("ratio"), line.number("angle")
        if table_of and (table := tables.get(table_of.get(_key(line), 0))):
            impedance *= correction(table, 0, ratio or 1.0, shift)
        charging = complex(0, line.number("bpu") / 2)
        at_start = complex(line.number("gi"), line.number("bi")) * (ratio or 1) ** 2
        at_end = complex(line.number("gj"), line.number("bj"))
        shunts = charging + at_start, charging + at_end
        branch = Branch(impedance, ratings(line), line.in_service, ratio, shift, shunts)
        add_branch(case, line, branch)
    bypassed = [line for line in records["acline"] if line.number("bp")]
    case.warn(bypassed, "a line's bypass (BP) is not modelled")


def add_switches(case: Builder, switches: list[Record]) -> None:
    """Add switching devices between buses."""
    for switch in switches:
        impedance = complex(0, switch.number("xpu", SWITCH_REACTANCE_PU))
        add_branch(case, switch, Branch(impedance, ratings(switch), switch.in_service))


def ratings(record: Record, prefix: str = "") -> tuple[float, ...]:
    """Return the first three ratings, in MVA."""
    return tuple(record.number(prefix + name) for name in ("rate1", "rate2", "rate3"))


def add_branch(case: Builder, record: Record, branch: Branch) -> None:
    """Add a branch between a record's buses, with its circuit and its name."""
    branch.circuit = record.text("ckt") or record.text("swdid", "1")
    branch.name = record.text("name")
    case.add_branch(case.bus_of(record), case.bus_of(record, "jbus"), branch)


def _key(record: Record) -> tuple[frozenset[int], str]:
    ends = frozenset(abs(record.integer(end)) for end in ("ibus", "jbus"))
    return ends, record.text("ckt", "1")
