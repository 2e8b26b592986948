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
from gridfall.io.tables.columns import headers_of, matches, places_named, with_chosen, with_usual
from gridfall.io.tables.logs.utility_logs import read_outages, read_seconds, with_log_times
from gridfall.io.tables.reading import find_table
from gridfall.io.tables.sheets import ERROR_CELL
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.time_columns import is_time_header
from gridfall.io.tables.times.values import is_time_text, kind_of
from gridfall.io.tables.units import measured
from gridfall.io.tables.writing import as_text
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


def read_events(path: str | os.PathLike[str], options: LogOptions = LogOptions()) -> EventLog:
    """Read a log. Its `notes` say what was filtered out or repeated."""
    table = _find_log(Path(path), options)
    if not len(table):
        raise InputError(f"{table.path} lists no outages")
    numbered, simulated = with_usual(table, _NUMBERED), with_usual(table, _DCSIMSEP)
    if "cascade" in numbered:
        table = numbered if "stage" in numbered else with_log_times(numbered)
        log = _numbered(table, options.day_first)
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


def _find_log(path: Path, options: LogOptions) -> Table:
    """With the column of names, and those that the user names."""
    chosen = {role: name for role, name in options.columns.items() if role != "sheet"}

    def fitness(cells: list[str], below: list[list[str]]) -> int:
        roles = set(matches(dict(enumerate(cells)), _NAME | _NUMBERED))
        roles |= {role for role, name in chosen.items() if places_named(cells, name)}
        has_time = bool(roles & {"time", "date", "stage"}) or any(map(is_time_header, cells))
        if "name" in roles and has_time:
            return 2
        is_dated = [any(map(is_time_text, row)) for row in (cells, *below[:1])]
        return int(len(cells) > 1 and is_dated == [False, True])

    sheet = options.columns.get("sheet")
    table = find_table(path, fitness, "name and time", "", sheet, ("type", "time", "name"))
    table = with_usual(with_chosen(table, chosen), _NAME)
    if "name" not in table:
        texts = [n for n in table.free if kind_of(table, n) == "text" and table.headers[n]]
        example = table.headers[texts[0]] if texts else "HEADER"
        raise table.header_error(
            f"found no header for the lines' names. {headers_of(table)}: "
            f"{table.how_to_choose('name', example)}, or another"
        )
    return table


def save_events(log: EventLog, path: str | os.PathLike[str]) -> None:
    """Write a log as CSV, with a first line that marks its format."""
    counted, clock = (
        np.flatnonzero(log.quiet.by_component),
        "stage" if log.clock == "stages" else "time",
    )
    names = np.array([as_text(name) for name in log.names])
    kinds = np.where(log.initiating, *_KINDS[:2])
    listed = {
        "cascade": log.cascade + 1,
        clock: log.time,
        "branch": names[log.component],
        "kind": kinds,
    }
    quiet = {"cascade": 0, clock: 0.0, "branch": names[counted], "kind": _KINDS[2]}
    rows = pd.concat(
        [
            pd.DataFrame(listed).assign(count=1),
            pd.DataFrame(quiet).assign(count=log.quiet.by_component[counted]),
        ]
    )
    title = f"# Gridfall event log; format {FORMAT_VERSION}; clock {log.clock}"
    if log.branches:
        title += f"; branches {log.branches}"
    if len(counted):
        title += f"; quiet sets of {log.quiet.size}"
    with (
        replacing(Path(path)) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        file.write(title + "\n")
        rows.to_csv(file, index=False, lineterminator="\n")


def _numbered(table: Table, day_first: bool | None) -> EventLog:
    """Gridfall's own format, or any table that numbers its cascades."""
    marked = r"(?ai)(format|branches|sets of|clock) ((?<=clock )\w+|\d{1,9}\b)"
    marks = {name.lower(): value for name, value in re.findall(marked, table.title)}
    if int(marks.get("format", 1)) > FORMAT_VERSION:
        raise InputError(f"{table.path} was saved by a newer Gridfall: upgrade to read it")
    names, component = _components(table)
    kind = np.ones(len(table), np.int64)
    if "kind" in table:
        texts, which = table.distinct("kind")
        for n, text in enumerate(texts):
            if text.lower() not in _KINDS:
                raise table.error(
                    int(np.argmax(which == n)), f"kind must be one of {', '.join(_KINDS)}"
                )
        kind = np.array([_KINDS.index(text.lower()) for text in texts])[which]
    listed, quiet = kind < 2, Quiet(0, np.zeros(0, np.int64))
    if not listed.all():
        if "sets of" not in marks or "count" not in table:
            raise InputError(
                f"{table.path} counts quiet sets, but has lost its first line or counts"
            )
        counts = np.bincount(component[~listed], table.whole_numbers("count")[~listed], len(names))
        quiet = Quiet(int(marks["sets of"]), counts.astype(np.int64))
    clock: Clock = "calendar" if marks.get("clock") == "calendar" else "seconds"
    if "stage" in table:
        time, clock = table.numbers("stage"), "stages"
    elif "clock" in marks and "time" in table and table.is_numeric("time"):
        time = table.numbers("time")
    else:
        time = read_seconds(table, day_first)
    cascade = table.distinct("cascade")[1]
    order = np.flatnonzero(listed)[np.lexsort((time[listed], kind[listed], cascade[listed]))]
    branches = int(marks["branches"]) if "branches" in marks else None
    columns = _renumbered(cascade[order]), time[order], component[order], kind[order] == 0
    return EventLog(*columns, names, clock, branches, quiet)


def _is_dcsimsep(table: Table) -> bool:
    """Its type and time are numbers, and its time is no count since 1970."""
    if not all(role in table and table.is_numeric(role) for role in _DCSIMSEP):
        return False
    return kind_of(table, table.places["time"], True) != "stamp" or (
        table.numbers("time")[0] < _LONGEST_RUN_S
    )


def _dcsimsep(table: Table) -> EventLog:
    kind = table.whole_numbers("type")
    for row in np.flatnonzero(np.abs(kind) > 1)[:1].tolist():
        raise table.error(
            row, f"type must be 0 (initiating), 1 (dependent) or -1 (end), not {kind[row]}"
        )
    is_outage, time = kind >= 0, measured(table, "time", "s")[0]
    # An initiating outage after a dependent one starts a cascade, even if the end mark is missing.
    cascade = _renumbered(
        np.cumsum((kind < 0) | ((kind == 0) & (np.roll(kind, 1) == 1)))[is_outage]
    )
    empty = int(np.sum((kind < 0) & (np.append(-1, kind[:-1]) < 0)))
    table, time, initiating = table.only(is_outage), time[is_outage], kind[is_outage] == 0
    for row in np.flatnonzero((np.diff(time) < 0) & (np.diff(cascade) == 0) & ~initiating[:-1])[
        :1
    ].tolist():
        raise table.error(row + 1, "time runs backward within a cascade")
    names, component = _components(table)
    log = EventLog(cascade, time, component, initiating, names, "seconds")
    return log.noting(f"{empty:,} runs with no outage are left out.") if empty else log


def _utility(table: Table, options: LogOptions) -> tuple[Table, EventLog]:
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
        raise table.error(int(np.argmax(which == texts.index(""))), "the name is missing")
    for n, text in enumerate(texts):
        if re.match(ERROR_CELL, text):
            raise table.error(int(np.argmax(which == n)), f"the name is the error {text}")
    tidy = [re.sub(r"^'(?=[-=+@])", "", " ".join(normalize("NFC", text).split())) for text in texts]
    tidy = [re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in tidy]
    spelling = {text.casefold(): text for text in reversed(tidy)}
    names = sorted(spelling.values(), key=lambda t: (len(t) if t.isdigit() else 99, t.casefold()))
    place = {name.casefold(): n for n, name in enumerate(names)}
    return tuple(names), np.array([place[text.casefold()] for text in tidy], np.int64)[which]


def _renumbered(labels: Ints) -> Ints:
    """Sorted labels, counted from 0 without gaps."""
    return np.asarray(np.cumsum(np.diff(labels, prepend=-1) != 0) - 1)


def _with_repeats_noted(log: EventLog, drop: bool) -> EventLog:
    pairs = log.cascade * len(log.names) + log.component
    repeats = int(np.sum(np.diff(np.sort(pairs)) == 0))
    if not repeats:
        return log
    note = f"{repeats:,} outages repeat a line that had already failed in their cascade, and are "
    if not drop:
        return log.noting(note + "kept.")
    rows = np.sort(np.unique(pairs, return_index=True)[1])
    columns = {
        name: getattr(log, name)[rows] for name in ("cascade", "time", "component", "initiating")
    }
    return replace(log, **columns).noting(note + "left out.")
