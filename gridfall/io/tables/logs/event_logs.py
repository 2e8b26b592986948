"""Event logs in and out: Gridfall's own, DCSIMSEP's, and a utility's with time stamps."""

import os
import re
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from gridfall.arrays import Ints
from gridfall.errors import InputError
from gridfall.events import Clock, EventLog, Quiet
from gridfall.io.files import replacing
from gridfall.io.tables.columns import missing_column, roles_among, with_chosen, with_usual
from gridfall.io.tables.logs.utility_logs import read_outages, read_seconds, with_log_times
from gridfall.io.tables.names import without_decimal_zeros
from gridfall.io.tables.reading import find_table
from gridfall.io.tables.sheets import ERROR_CELL
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.times.time_columns import is_time_header
from gridfall.io.tables.times.values import is_time_text, kind_of
from gridfall.io.tables.units import measured
from gridfall.io.tables.writing import without_formula
from gridfall.options import LogOptions

FORMAT_VERSION = 1

_NAME = {
    "name": [
        *("name", "branch", "branch number", "line", "line name", "component", "element"),
        *("equipment name", "equipment", "facility", "facility name", "circuit name", "asset"),
    ]
}
_NUMBERED = {role: [role] for role in ("cascade", "stage", "kind", "count")}
_DCSIMSEP = {"type": ["type"], "time": ["time"]}
_LONGEST_RUN_S = 1e8  # A simulated cascade ends sooner; a later time is a date.
_KINDS = ("initiating", "dependent", "quiet")
_INITIATING, _DEPENDENT, _QUIET = range(3)


def read_events(path: str | os.PathLike[str], options: LogOptions = LogOptions()) -> EventLog:
    r"""Read a log of outages, and group them into cascades.

    The file's columns tell its kind. Gridfall's own logs, and any table with a column `cascade`,
    number their cascades. DCSIMSEP's mark their ends. In a utility's log of names and time stamps,
    a quiet time ends a cascade.

    Parameters
    ----------
    path : str or path
        A text table or a workbook.
    options : LogOptions, optional
        Which columns and rows count, and the quiet time between cascades.

    Returns
    -------
    EventLog
        The outages in order. Its `notes` say what was assumed, left out or repeated.

    Raises
    ------
    InputError
        If the file holds no outages, or a cell cannot be read. The message gives its line.

    Examples
    --------
    >>> import gridfall
    >>> from pathlib import Path
    >>> rows = ["2024-07-20 17:00,North", "2024-07-20 17:02,South", "2024-08-01 09:30,North"]
    >>> _ = Path("outages.csv").write_text("\n".join(["time,line", *rows]))
    >>> gridfall.read_events("outages.csv")
    <EventLog: 3 outages in 2 cascades>
    """
    table = replace(_find_log(Source(Path(path), "", options.columns)), day_first=options.day_first)
    if not len(table):
        raise InputError(f"{table.path} lists no outages")
    numbered, simulated = with_usual(table, _NUMBERED), with_usual(table, _DCSIMSEP)
    if "cascade" in numbered:
        table = numbered if "stage" in numbered else with_log_times(numbered)
        log = _numbered(table)
    elif _is_dcsimsep(simulated):
        table = simulated
        log = _dcsimsep(table)
    else:
        table, log = _utility(table, options)
    if options.where and log.clock != "calendar":
        table.note("a filter applies to a utility's log alone, so every row counts")
    log = log.noting(*(f"{text[0].upper()}{text[1:]}." for text in table.warnings()))
    if not log.cascades:
        raise InputError(f"{table.path} has no outages left. {' '.join(log.notes)}")
    return _with_repeats_noted(log, options.drop_repeats)


def _find_log(source: Source) -> Table:
    """The table, with roles for the column of names and for those that the user chose."""

    def fitness(cells: list[str], below: list[list[str]]) -> int:
        roles = roles_among(cells, _NAME | _NUMBERED, source.chosen)
        has_time = bool(roles & {"time", "date", "stage"}) or any(map(is_time_header, cells))
        if "name" in roles and has_time:
            return 2
        is_above_times = bool(below) and any(map(is_time_text, below[0]))
        return int(len(cells) > 1 and is_above_times and not any(map(is_time_text, cells)))

    table = find_table(source, fitness, "name and time", bare=("type", "time", "name"))
    table = with_usual(with_chosen(table, source.chosen), _NAME)
    if "name" not in table:
        texts = (name for n, name in table.free.items() if name and kind_of(table, n) == "text")
        advice = f"{table.how_to_choose('name', next(texts, 'HEADER'))}, or another"
        raise missing_column(table, "found no header for the lines' names", advice)
    return table


def save_events(log: EventLog, path: str | os.PathLike[str]) -> None:
    r"""Save a log as a CSV file, which `read_events` reads back.

    A first line gives the format and the clock. Then each outage has a row, with its cascade, its
    time or stage, its branch, and whether it is initiating or dependent.

    Parameters
    ----------
    log : EventLog
        The log, from `event_log` or `read_events`.
    path : str or path
        The file to write. It is replaced only once the new one is complete.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> import gridfall
    >>> from pathlib import Path
    >>> _ = Path("stages.csv").write_text("cascade,stage,branch\n1,0,4\n1,1,7\n2,0,5")
    >>> gridfall.save_events(gridfall.read_events("stages.csv"), "events.csv")
    >>> gridfall.read_events("events.csv")
    <EventLog: 3 outages in 2 cascades>
    """
    clock = "stage" if log.clock == "stages" else "time"
    names = np.array([without_formula(name) for name in log.names])
    listed = pd.DataFrame({"cascade": log.cascade + 1, clock: log.time})
    kinds = np.where(log.initiating, _KINDS[_INITIATING], _KINDS[_DEPENDENT])
    listed = listed.assign(branch=names[log.component], kind=kinds, count=1)
    # Outage sets that tripped nothing are only counted, by branch, as cascade 0.
    counted = np.flatnonzero(log.quiet.by_component)
    quiet = pd.DataFrame({"cascade": 0, clock: 0.0, "branch": names[counted]})
    quiet = quiet.assign(kind=_KINDS[_QUIET], count=log.quiet.by_component[counted])
    title = f"# Gridfall event log; format {FORMAT_VERSION}; clock {log.clock}"
    if log.branches:
        title += f"; branches {log.branches}"
    if len(counted):
        title += f"; quiet sets of {log.quiet.size}"
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(f"{title}\n".encode())
        pd.concat([listed, quiet]).to_csv(file, index=False, lineterminator="\n")


def _numbered(table: Table) -> EventLog:
    """Gridfall's own format, or any table that numbers its cascades."""
    marked = r"(?ai)(format|branches|sets of|clock) ((?<=clock )\w+|\d{1,9}\b)"
    marks = {name.lower(): value for name, value in re.findall(marked, table.title)}
    if int(marks.get("format", 1)) > FORMAT_VERSION:
        raise InputError(f"{table.path} was saved by a newer Gridfall: upgrade to read it")
    names, component = _components(table)
    kind = np.full(len(table), _DEPENDENT)
    if "kind" in table:
        codes = {name: code for code, name in enumerate(_KINDS)}
        kind = table.per_row("kind", lambda text: codes.get(text.lower(), -1))
        table.refuse(kind < 0, f"kind must be one of {', '.join(_KINDS)}")
    listed = kind != _QUIET
    quiet = Quiet(0, np.zeros(0, np.int64))
    if not listed.all():
        if "sets of" not in marks or "count" not in table:
            problem = "counts quiet sets, but has lost its first line or counts"
            raise InputError(f"{table.path} {problem}")
        counts = np.bincount(component[~listed], table.whole_numbers("count")[~listed], len(names))
        quiet = Quiet(int(marks["sets of"]), counts.astype(np.int64))
    clock: Clock = "calendar" if marks.get("clock") == "calendar" else "seconds"
    if "stage" in table:
        time = table.numbers("stage")
        clock = "stages"
    elif "clock" in marks and "time" in table and table.is_numeric("time"):
        time = table.numbers("time")
    else:
        time = read_seconds(table)
    cascade = table.distinct("cascade")[1]
    order = np.flatnonzero(listed)[np.lexsort((time[listed], kind[listed], cascade[listed]))]
    branches = int(marks["branches"]) if "branches" in marks else None
    columns = _renumbered(cascade[order]), time[order], component[order], kind[order] == _INITIATING
    return EventLog(*columns, names, clock, branches, quiet)


def _is_dcsimsep(table: Table) -> bool:
    """Its type and time are numbers, and its time is no count since 1970."""
    if not all(role in table and table.is_numeric(role) for role in _DCSIMSEP):
        return False
    is_stamp = kind_of(table, table.places["time"], True) == "stamp"
    return not is_stamp or table.numbers("time")[0] < _LONGEST_RUN_S


def _dcsimsep(table: Table) -> EventLog:
    """DCSIMSEP's format: a row for each outage, and one that ends each run."""
    kind = table.whole_numbers("type")
    rule = "type must be 0 (initiating), 1 (dependent) or -1 (end)"
    table.refuse(np.abs(kind) > 1, lambda row: f"{rule}, not {kind[row]}")
    is_end = kind == -1
    empty = int(np.sum(is_end & np.append(True, is_end[:-1])))
    # An initiating outage after a dependent one starts a cascade, even if the end mark is missing.
    is_boundary = is_end | ((kind == 0) & (np.roll(kind, 1) == 1))
    cascade = _renumbered(np.cumsum(is_boundary)[~is_end])
    time = measured(table, "time", "s")[0][~is_end]
    initiating = kind[~is_end] == 0
    table = table.select(~is_end)
    is_backward = (np.diff(time) < 0) & (np.diff(cascade) == 0) & ~initiating[:-1]
    table.refuse(np.append(False, is_backward), "time runs backward within a cascade")
    names, component = _components(table)
    log = EventLog(cascade, time, component, initiating, names, "seconds")
    return log.noting(f"{empty:,} runs with no outage are left out.") if empty else log


def _utility(table: Table, options: LogOptions) -> tuple[Table, EventLog]:
    """A utility's log, in which a quiet time ends each cascade."""
    table, time, notes = read_outages(table, options)
    names, component = _components(table)
    order = np.argsort(time, kind="stable")
    cascade = np.cumsum(np.diff(time[order], prepend=-np.inf) > options.cascade_gap_s) - 1
    columns = cascade, time[order], component[order], np.zeros(len(time), bool)
    return table, EventLog(*columns, names, "calendar", notes=tuple(f"{n}." for n in notes))


def _components(table: Table) -> tuple[tuple[str, ...], Ints]:
    """The names in order, and each row's. Spaces and letter case do not tell two apart."""
    texts, which = table.distinct("name")
    if "" in texts:
        raise table.error(which == texts.index(""), "the name is missing")
    for n, text in enumerate(texts):
        if re.match(ERROR_CELL, text):
            raise table.error(which == n, f"the name is the error {text}")
    # A saved log has an apostrophe before a name that a spreadsheet would take for a formula.
    tidy = [re.sub(r"^'(?=[-=+@])", "", " ".join(normalize("NFC", text).split())) for text in texts]
    tidy = [without_decimal_zeros(text) for text in tidy]
    spelling = {text.casefold(): text for text in reversed(tidy)}
    # Numbers come first, by their size.
    names = sorted(spelling.values(), key=lambda t: (len(t) if t.isdigit() else 99, t.casefold()))
    place = {name.casefold(): n for n, name in enumerate(names)}
    return tuple(names), np.array([place[text.casefold()] for text in tidy], np.int64)[which]


def _renumbered(labels: Ints) -> Ints:
    """Sorted labels, counted from 0 without gaps."""
    return np.asarray(np.cumsum(np.diff(labels, prepend=-1) != 0) - 1)


def _with_repeats_noted(log: EventLog, drop: bool) -> EventLog:
    """Count the outages of lines that had already failed in their cascade, or drop them."""
    pairs = log.cascade * len(log.names) + log.component
    repeats = int(np.sum(np.diff(np.sort(pairs)) == 0))
    if not repeats:
        return log
    note = f"{repeats:,} outages repeat a line that had already failed in their cascade, and are "
    if not drop:
        return log.noting(note + "kept.")
    rows = np.sort(np.unique(pairs, return_index=True)[1])
    log = replace(log, cascade=log.cascade[rows], component=log.component[rows])
    log = replace(log, time=log.time[rows], initiating=log.initiating[rows])
    return log.noting(note + "left out.")
