"""Turn a RAW file into records. Sections go by position, and every line belongs to a record."""

from collections import deque
from collections.abc import Callable

from gridfall.errors import InputError
from gridfall.io.cases.psse import layouts
from gridfall.io.cases.psse.blocks import Block, Text, split_blocks
from gridfall.io.cases.psse.fields import as_number, as_text, is_quoted
from gridfall.io.cases.psse.records import Layout, Line, Record, Records
from gridfall.io.cases.psse.versions import find_version

Lines = deque[Line]


def parse_raw(content: str) -> Records:
    """Return the records of a RAW file."""
    text = split_blocks(content)
    version, warnings = find_version(text)
    records = Records(Record(layouts.HEADER, [text.header]), warnings=warnings)
    order, blocks = layouts.sections(version), deque(text.blocks)
    if len(blocks) > 1 and not blocks[0].lines:  # It held the solver settings.
        blocks.popleft()
    has_every_section = sum(block.is_closed for block in blocks) == len(order)

    position = 0
    while blocks and position < len(order):
        block = blocks[0]
        if not block.is_closed and not text.has_end:
            break
        if _is_mislabelled(block, order, position):
            position = _resolve(records, block, order, position, has_every_section)
        if order[position] == "sub":
            _read_substations(records, blocks, text.has_end)
        else:
            _read_section(records, order[position], deque(blocks.popleft().lines), version)
        position += 1

    unread = [line for block in blocks for line in block.lines]
    _check_end(records, text, order[position:], unread, content.count("\n") + 1)
    return records


def _is_mislabelled(block: Block, order: list[str], position: int) -> bool:
    return bool(block.lines) and block.label in order and block.label != order[position]


def _resolve(
    records: Records, block: Block, order: list[str], position: int, has_every_section: bool
) -> int:
    """Comments count only where sections are missing or extra, so that positions cannot."""
    by_label = order.index(str(block.label))
    if by_label > position and not has_every_section:  # The writer left out empty sections.
        return by_label
    chosen = position if has_every_section else by_label
    records.warnings.append(
        f"{block.lines[0].place}: by position these are {order[position].upper()} records, and by "
        f"the comments {order[by_label].upper()}; they are read as {order[chosen].upper()}"
    )
    return chosen


def _check_end(
    records: Records, text: Text, missing: list[str], unread: list[Line], last_line: int
) -> None:
    if missing and not text.has_end:
        if unread or {"acline", "transformer"} & set(missing):
            raise InputError(f"it is cut short at line {last_line}, or is no RAW file")
        if "swshunt" in missing:
            records.warnings.append("the file ends without its Q, so later sections may be missing")
    elif unread:
        records.warnings.append(
            f"{unread[0].place}: {len(unread):,} lines follow the last section, and are not read"
        )
    if text.after_end:
        records.warnings.append(f"{text.after_end.place}: what follows the Q is not read")


def _read_section(records: Records, section: str, lines: Lines, version: int) -> None:
    if section in _READERS:
        _READERS[section](records, lines, version)
    else:
        layout = layouts.one_line(section, version)
        records[section].extend(Record(layout, (line,)) for line in lines)


def _take(lines: Lines, count: int, first: Line) -> list[Line]:
    """The further lines of the record that starts with `first`."""
    if not 0 <= count <= len(lines):
        raise InputError(
            f"{first.place}: the record is cut short: it needs {count} more lines, and its section "
            f"has {len(lines)}"
        )
    return [lines.popleft() for _ in range(count)]


def _read_lines(records: Records, lines: Lines, version: int) -> None:
    """Some writers of version 34 keep the earlier layout, which has no name and three ratings."""
    usual, earlier = layouts.one_line("acline", version), layouts.one_line("acline", 33)
    for line in lines:
        record = Record(usual, (line,))
        name = record.written("name")
        if name and not is_quoted(name) and as_number(name) is not None:
            record = Record(earlier, (line,))
            if record.written("stat") not in ("", "0", "1") or len(line.fields) > 24:
                raise InputError(
                    f"{line.place}: in version {version} a branch has its name, in quotes, "
                    f"before its ratings, and this has {name}"
                )
        rating = record.written("rate1")
        if version < 34 and is_quoted(rating) and as_number(rating) is None:
            raise InputError(
                f"{line.place}: the branch has a name, as from version 34, and the file gives "
                f"version {version}. Give the right one as the third field of the first line"
            )
        records["acline"].append(record)


def _read_units(records: Records, lines: Lines, version: int) -> None:
    """A unit of version 35 without NREG has RMPCT where its status should be."""
    usual, earlier = layouts.one_line("generator", version), layouts.one_line("generator", 34)
    for line in lines:
        record = Record(usual, (line,))
        if record.number("stat") not in (0, 1) and record.number("gtap") in (0, 1):
            record = Record(earlier, (line,))
        records["generator"].append(record)


def _read_transformers(records: Records, lines: Lines, version: int) -> None:
    while lines:
        first = lines.popleft()
        windings = 3 if Record(layouts.transformer(version, 2), (first,)).integer("kbus") else 2
        own = [first]
        while lines and len(own) < windings + 2 and not _starts_transformer(lines[0]):
            own.append(lines.popleft())
        if len(own) == windings + 1 and own[-1].precedes_blank:  # The last has only defaults.
            own.append(Line(own[-1].number + 1, []))
        if len(own) < windings + 2:
            raise InputError(
                f"{first.place}: the transformer is cut short: it needs {windings + 2} lines"
            )
        record = Record(layouts.transformer(version, windings), own)
        # Writers mix up where 34 and 35 put the controlled node. These two are whole numbers.
        if version >= 34 and any(record.number(name) % 1 for name in ("node1", "ntp1")):
            record = Record(layouts.transformer(35 if version == 34 else 34, windings), own)
        records["transformer"].append(record)


def _starts_transformer(line: Line) -> bool:
    """Only its first line has text, the circuit."""
    return len(line.fields) > 3 and is_quoted(line.fields[3])


def _read_links(records: Records, section: str, lines: Lines, layout: Layout) -> None:
    while lines:
        first = lines.popleft()
        records[section].append(Record(layout, [first, *_take(lines, 2, first)]))


def _read_two_terminal(records: Records, lines: Lines, version: int) -> None:
    _read_links(records, "twotermdc", lines, layouts.two_terminal(version))


def _read_voltage_source(records: Records, lines: Lines, version: int) -> None:
    _read_links(records, "vscdc", lines, layouts.voltage_source(version))


def _read_multi_terminal(records: Records, lines: Lines, version: int) -> None:
    link = layouts.DC_LINK if version > 30 else layouts.OLD_DC_LINK
    while lines:
        first = lines.popleft()
        record = Record(layouts.MULTI_TERMINAL, (first,))
        records["ntermdc"].append(record)
        for section, count, layout in (
            ("ntermdcconv", "nconv", layouts.DC_CONVERTER),
            ("ntermdcbus", "ndcbs", layouts.DC_BUS),
            ("ntermdclink", "ndcln", link),
        ):
            own = _take(lines, record.integer(count), first)
            records[section].extend(Record(layout, (line, first)) for line in own)


def _read_corrections(records: Records, lines: Lines, version: int) -> None:
    """A table is one line of pairs or, from version 34, lines of triples up to three zeros."""
    width = 3 if version >= 34 else 2
    first = None
    for line in lines:
        values = line.fields
        if first is None or version < 34 or len(values) % width == 1:
            first, values = line, values[1:]
        for start in range(0, len(values), width):
            point = Line(line.number, values[start : start + width])
            record = Record(layouts.CORRECTION_POINT, (point, first))
            if not record.number("refact") and not record.number("imfact"):
                first = None
                break
            records["impcor"].append(record)


def _read_switched_shunts(records: Records, lines: Lines, version: int) -> None:
    """Writers mix the layouts of versions 29 to 34, which the place of RMIDNT tells apart."""
    usual = layouts.one_line("swshunt", version)
    others = [layouts.one_line("swshunt", each) for each in (29, 30, 32, 35)]
    for line in lines:
        candidates = (Record(layout, (line,)) for layout in (usual, *others))
        fitting = (record for record in candidates if is_quoted(record.written("rmidnt")))
        records["swshunt"].append(next(fitting, Record(usual, (line,))))


def _read_user_devices(records: Records, lines: Lines, version: int) -> None:
    """Only a GNE device's first line has a name, a model and numbers; none is modelled."""
    for line in lines:
        if not records["gne"] or list(map(is_quoted, line.fields[:3])) == [True, True, False]:
            records["gne"].append(Record(layouts.GNE, (line,)))


def _read_substations(records: Records, blocks: deque[Block], has_end: bool) -> None:
    """Each has three blocks: its own line with its nodes, its switches, and its terminals."""
    while blocks and blocks[0].lines:
        first, *nodes = blocks[0].lines
        own = [blocks.popleft() for _ in range(min(3, len(blocks)))]
        if len(own) < 3 or not (own[2].is_closed or has_end):
            raise InputError(f"{first.place}: the substation is cut short")
        records["sub"].append(Record(layouts.SUBSTATION, (first,)))
        records["subnode"].extend(Record(layouts.NODE, (line, first)) for line in nodes)
        for line in own[1].lines:
            records["subswd"].append(Record(layouts.NODE_SWITCH, (line, first)))
        for line in own[2].lines:
            kind = as_text(line.fields[2]).upper() if len(line.fields) > 2 else ""
            layout = layouts.BRANCH_TERMINALS.get(kind, layouts.TERMINAL)
            records["subterm"].append(Record(layout, (line, first)))


_READERS: dict[str, Callable[[Records, Lines, int], None]] = {
    "generator": _read_units,
    "acline": _read_lines,
    "transformer": _read_transformers,
    "twotermdc": _read_two_terminal,
    "vscdc": _read_voltage_source,
    "ntermdc": _read_multi_terminal,
    "impcor": _read_corrections,
    "swshunt": _read_switched_shunts,
    "gne": _read_user_devices,
}
