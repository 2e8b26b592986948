"""Turn a RAW file into records. Sections go by position, and every line belongs to a record."""

from collections import deque
from collections.abc import Iterable, Iterator

from gridfall.errors import InputError
from gridfall.io.cases.psse.blocks import Block, RawFile, split_blocks
from gridfall.io.cases.psse.fields import as_number, as_text, is_quoted
from gridfall.io.cases.psse.layouts import layout, sections, terminal, transformer
from gridfall.io.cases.psse.records import Line, Record, Records
from gridfall.io.cases.psse.versions import find_version

Lines = deque[Line]

_BRANCH_FIELDS_33 = 24  # the most that a branch has through version 33
# The parts of a multi-terminal line in their order, each with the line's field that counts them.
_COUNTS_OF_PARTS = {"ntermdcconv": "nconv", "ntermdcbus": "ndcbs", "ntermdclink": "ndcln"}


def parse_raw(content: str) -> Records:
    """Return the records of a RAW file."""
    file = split_blocks(content)
    records = Records(Record(layout("caseid", 35), [file.header]))  # All versions start alike.
    version = find_version(file, records)
    order = sections(version)
    blocks = deque(file.blocks)
    if len(blocks) > 1 and not blocks[0].lines:  # It held the solver settings.
        blocks.popleft()
    has_every_section = len(blocks) - 1 == len(order)

    position = 0
    while position < len(order) and _has_whole(blocks, 1, file):
        block = blocks[0]
        if block.lines and block.label in order and block.label != order[position]:
            position = _section_of_mislabelled(records, block, order, position, has_every_section)
        section = order[position]
        if section == "sub":
            _read_substations(records, blocks, file, version)
        elif section == "ntermdc":
            _read_multi_terminal(records, deque(blocks.popleft().lines), version)
        else:
            records[section] += _records(section, deque(blocks.popleft().lines), version)
        position += 1

    unread = [line for block in blocks for line in block.lines]
    _check_end(records, file, order[position:], unread, content.count("\n") + 1)
    return records


def _has_whole(blocks: deque[Block], count: int, file: RawFile) -> bool:
    """Whether that many blocks are left. No 0 closes the last, so it counts only before a Q."""
    return len(blocks) >= (count if file.has_end else count + 1)


def _section_of_mislabelled(
    records: Records, block: Block, order: list[str], position: int, has_every_section: bool
) -> int:
    """Go by position if the file has every section, and else by the comments around the block."""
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
    records: Records, file: RawFile, missing: list[str], unread: list[Line], last_line: int
) -> None:
    if missing and not file.has_end:
        if unread or {"acline", "transformer"} & set(missing):
            raise InputError(f"it is cut short at line {last_line}, or is no RAW file")
        if "swshunt" in missing:
            records.warnings.append("the file ends without its Q, so later sections may be missing")
    elif unread:
        records.warnings.append(
            f"{unread[0].place}: {len(unread):,} lines follow the last section, and are not read"
        )
    if file.after_end:
        records.warnings.append(f"{file.after_end.place}: what follows the Q is not read")


def _records(section: str, lines: Lines, version: int) -> Iterable[Record]:
    match section:
        case "generator":
            return (_unit(line, version) for line in lines)
        case "acline":
            return (_branch(line, version) for line in lines)
        case "swshunt":
            return (_switched_shunt(line, version) for line in lines)
        case "transformer":
            return _transformers(lines, version)
        case "twotermdc" | "vscdc":
            return _dc_links(section, lines, version)
        case "impcor":
            return _correction_points(lines, version)
        case "gne":
            return _user_devices(lines, version)
    return (Record(layout(section, version), (line,)) for line in lines)


def _take(lines: Lines, count: int, first: Line) -> list[Line]:
    """The further lines of the record that starts with `first`."""
    if not 0 <= count <= len(lines):
        raise InputError(
            f"{first.place}: the record is cut short: it needs {count} more lines, and its section "
            f"has {len(lines)}"
        )
    return [lines.popleft() for _ in range(count)]


def _branch(line: Line, version: int) -> Record:
    """Some writers of version 34 keep the earlier layout, which has no name and three ratings."""
    record = Record(layout("acline", version), (line,))
    name = record.written("name")
    if name and not is_quoted(name) and as_number(name) is not None:
        record = Record(layout("acline", 33), (line,))
        if record.written("stat") not in ("", "0", "1") or len(line.fields) > _BRANCH_FIELDS_33:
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
    return record


def _unit(line: Line, version: int) -> Record:
    """A unit of version 35 without NREG has RMPCT where its status should be."""
    record = Record(layout("generator", version), (line,))
    if record.number("stat") not in (0, 1) and record.number("gtap") in (0, 1):
        return Record(layout("generator", 34), (line,))
    return record


def _transformers(lines: Lines, version: int) -> Iterator[Record]:
    while lines:
        first = lines.popleft()
        windings = 3 if Record(transformer(version, 2), (first,)).integer("kbus") else 2
        own = [first]
        while lines and len(own) < windings + 2 and not _starts_transformer(lines[0]):
            own.append(lines.popleft())
        if len(own) == windings + 1 and own[-1].precedes_blank:  # The last has only defaults.
            own.append(Line(own[-1].number + 1, []))
        if len(own) < windings + 2:
            raise InputError(
                f"{first.place}: the transformer is cut short: it needs {windings + 2} lines"
            )
        record = Record(transformer(version, windings), own)
        # Writers mix up where 34 and 35 put the controlled node. These two are whole numbers.
        if version >= 34 and any(record.number(name) % 1 for name in ("node1", "ntp1")):
            record = Record(transformer(35 if version == 34 else 34, windings), own)
        yield record


def _starts_transformer(line: Line) -> bool:
    """Only its first line has text, the circuit."""
    return len(line.fields) > 3 and is_quoted(line.fields[3])


def _dc_links(section: str, lines: Lines, version: int) -> Iterator[Record]:
    """A DC link has its own line, and one for each converter."""
    while lines:
        first = lines.popleft()
        yield Record(layout(section, version), [first, *_take(lines, 2, first)])


def _read_multi_terminal(records: Records, lines: Lines, version: int) -> None:
    while lines:
        first = lines.popleft()
        record = Record(layout("ntermdc", version), (first,))
        records["ntermdc"].append(record)
        for section, count in _COUNTS_OF_PARTS.items():
            for line in _take(lines, record.integer(count), first):
                records[section].append(Record(layout(section, version), (line, first)))


def _correction_points(lines: Lines, version: int) -> Iterator[Record]:
    """A table is one line of pairs or, from version 34, lines of triples up to three zeros."""
    width = 3 if version >= 34 else 2
    first = None
    for line in lines:
        values = line.fields
        if first is None or version < 34 or len(values) % width == 1:
            first, values = line, values[1:]
        for start in range(0, len(values), width):
            point = Line(line.number, values[start : start + width])
            record = Record(layout("impcor", version), (point, first))
            if not record.number("refact") and not record.number("imfact"):
                first = None
                break
            yield record


def _switched_shunt(line: Line, version: int) -> Record:
    """Writers mix the layouts of versions 29 to 35, which the place of RMIDNT tells apart."""
    for each in (version, 29, 30, 32, 35):
        record = Record(layout("swshunt", each), (line,))
        if is_quoted(record.written("rmidnt")):
            return record
    return Record(layout("swshunt", version), (line,))


def _user_devices(lines: Lines, version: int) -> Iterator[Record]:
    """Only a GNE device's first line has a name, a model and numbers; none is modelled."""
    for place, line in enumerate(lines):
        if place == 0 or list(map(is_quoted, line.fields[:3])) == [True, True, False]:
            yield Record(layout("gne", version), (line,))


def _read_substations(records: Records, blocks: deque[Block], file: RawFile, version: int) -> None:
    """Each has three blocks: its own line with its nodes, its switches, and its terminals."""
    while blocks and blocks[0].lines:
        if not _has_whole(blocks, 3, file):
            raise InputError(f"{blocks[0].lines[0].place}: the substation is cut short")
        (first, *nodes), switches, terminals = (blocks.popleft().lines for _ in range(3))
        records["sub"].append(Record(layout("sub", version), (first,)))
        records["subnode"] += [Record(layout("subnode", version), (n, first)) for n in nodes]
        records["subswd"] += [Record(layout("subswd", version), (s, first)) for s in switches]
        for line in terminals:
            kind = as_text(line.fields[2]).upper() if len(line.fields) > 2 else ""
            records["subterm"].append(Record(terminal(kind), (line, first)))
