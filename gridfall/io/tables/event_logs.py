"""Event logs in and out: Gridfall's own, DCSIMSEP's, and a utility's with time stamps."""

import os
import re
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.events import Clock, EventLog, Quiet
from gridfall.io.files import replacing
from gridfall.io.tables import dates
from gridfall.io.tables.table import Table, as_text, key, read_table
from gridfall.options import LogOptions

FORMAT_VERSION = 1

_COLUMNS = {
    "cascade": ["cascade"],
    "stage": ["stage"],
    "kind": ["kind"],
    "count": ["count"],
    "type": ["type"],
    "time": [
        "out datetime",
        "time",
        "timestamp",
        "datetime",
        "start",
        "start time",
        "outage time",
        "outage start",
    ],
    "date": ["date", "outage date", "start date"],
    "name": ["name", "branch", "branch number", "line", "line name", "component", "element"],
    "bpa_time": ["out datetime"],
    "OutageType": ["OutageType"],
    "LineType": ["LineType"],
}
_LAYOUTS = [("cascade", "stage", "name"), ("time", "name"), ("date", "name")]
# Rows of sections and taps repeat their line's event.
_BPA_FILTERS = {"OutageType": "Auto", "LineType": "L"}
_KINDS = ("initiating", "dependent", "quiet")


def read_events(path: str | os.PathLike[str], options: LogOptions = LogOptions()) -> EventLog:
    """Read a log. Its `notes` say what was filtered out or repeated."""
    mapped = {name: [header] for name, header in options.columns.items()}
    filters = {header: [header] for header in options.where or ()}
    layouts = [(*layout, *mapped, *filters) for layout in _LAYOUTS]
    taken = set(map(key, options.columns.values()))
    usual = {
        name: [h for h in headers if name not in ("time", "date") or key(h) not in taken]
        for name, headers in _COLUMNS.items()
    }
    table = read_table(Path(path), usual | filters | mapped, layouts, ("type", "time", "name"))
    if not len(table):
        raise InputError(f"{table.path} lists no outages")
    if "cascade" in table:
        log = _numbered(table)
    elif all(column in table and table.is_numeric(column) for column in ("type", "time")):
        log = _dcsimsep(table)
    else:
        log = _utility(table, options)
    if not log.cascades:
        raise InputError(f"{table.path} has no outages left. {' '.join(log.notes)}")
    return _with_repeats_noted(log, options.drop_repeats)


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


def _numbered(table: Table) -> EventLog:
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
    else:
        time = _times(table, table, None)
    cascade = table.distinct("cascade")[1]
    order = np.flatnonzero(listed)[np.lexsort((time[listed], kind[listed], cascade[listed]))]
    branches = int(marks["branches"]) if "branches" in marks else None
    columns = _renumbered(cascade[order]), time[order], component[order], kind[order] == 0
    return EventLog(*columns, names, clock, branches, quiet)


def _dcsimsep(table: Table) -> EventLog:
    kind = table.whole_numbers("type")
    for row in np.flatnonzero(np.abs(kind) > 1)[:1].tolist():
        raise table.error(
            row, f"type must be 0 (initiating), 1 (dependent) or -1 (end), not {kind[row]}"
        )
    is_outage, time = kind >= 0, table.numbers("time")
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


def _utility(whole: Table, options: LogOptions) -> EventLog:
    is_bpa = all(column in whole for column in ("bpa_time", *_BPA_FILTERS))
    filters = options.where if options.where is not None else _BPA_FILTERS if is_bpa else {}
    table, notes = whole, []
    for column, values in filters.items():
        texts, which = table.distinct(column)
        kept: Flags = np.isin([key(text) for text in texts], [key(v) for v in values.split("|")])[
            which
        ]
        notes.append(f"{np.sum(~kept):,} rows whose {column} is not {values} are left out.")
        table = table.only(kept)
    time, (names, component) = _times(table, whole, options.day_first), _components(table)
    order = np.argsort(time, kind="stable")
    cascade = np.cumsum(np.diff(time[order], prepend=-np.inf) > options.cascade_gap_s) - 1
    columns = cascade, time[order], component[order], np.zeros(len(time), bool)
    return EventLog(*columns, names, "calendar", notes=tuple(notes))


def _times(table: Table, whole: Table, day_first: bool | None) -> Floats:
    """`whole` is the table before filters, whose dates can show the order of day and month too."""
    dated = "date" if "date" in table else "time"
    if table.is_numeric(dated):
        values = table.numbers(dated)
        like_days = len(values) and values.min() > 2e4 and values.max() < 7e4  # 1954 to 2091
        if like_days and dated == "date" and "time" in table:
            raise table.error(0, "a date that is a number cannot be joined to a time of day")
        if like_days and (dated == "date" or "bpa_time" in table):
            return dates.from_spreadsheet_days(values)
        if like_days and "cascade" not in table:
            raise table.error(
                0,
                f"the time {values[0]:g} may be in seconds or a spreadsheet's days: for days give "
                "--column date=HEADER, and for seconds count them from 0",
            )
        if dated == "time":
            return values
    texts = table.cells[dated]
    if dated == "date" and "time" in table:
        texts = pc.binary_join_element_wise(
            pc.replace_substring(texts, " 00:00:00", ""), table.cells["time"], " "
        )
    return dates.seconds(
        table, texts, dates.is_day_first(whole, dated) if day_first is None else day_first
    )


def _components(table: Table) -> tuple[tuple[str, ...], Ints]:
    """The names in order, and each row's. Spaces and letter case do not tell two apart."""
    texts, which = table.distinct("name")
    if "" in texts:
        raise table.error(int(np.argmax(which == texts.index(""))), "the name is missing")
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
