"""Profiles with a row for each zone: the column that names them, and which make up a load."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridfall.arrays import Floats
from gridfall.io.tables.day_ahead import load_columns
from gridfall.io.tables.day_ahead.load_columns import area_number
from gridfall.io.tables.names import flag_text, key, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.timeline import occurrences
from gridfall.io.tables.times.values import Times
from gridfall.io.tables.units import split_header
from gridfall.wording import listing

# Neighbouring systems, whose loads make no sum that anyone plans for. ENTSO-E's types of area
# cover the same ground several times, so they come last: a country is chosen first.
_SYSTEMS = """balancingauthority respondent parent ba baa country countrycode mapcode areamapcode
    areatypecode""".split()


def with_zone_column(times: Times) -> Times:
    """Give a column the role `zone`, if many times have a row for each of its values."""
    table = times.table
    # One repeated hour makes no zones: a third of the rows must repeat a time.
    if "zone" in table or np.count_nonzero(occurrences(times.clock_s)) < len(table) / 3:
        return times
    _refuse_several_systems(table)
    place = _zone_column(table)
    return times if place is None else replace(times, table=table.with_role("zone", place))


def zones_by_area(
    table: Table, names: list[str], values: Floats, mapped: Mapping[int, str], areas: Sequence[int]
) -> dict[int | None, list[int]]:
    """The zones that make up each area's load, or the system's. A total is never added in."""
    header = table.header("zone")
    if mapped:
        return {area: _zones_named(table, names, text) for area, text in mapped.items()}
    if len(names) == 1:
        return {None: [0]}
    totals = [n for n, name in enumerate(names) if load_columns.is_total(name)]
    numbers = {n: area_number(name) for n, name in enumerate(names) if n not in totals}
    if numbers and set(numbers.values()) <= set(areas) and len({*numbers.values()}) == len(numbers):
        return {area: [n] for n, area in numbers.items()}
    summed = load_columns.total_among(values)
    if summed is not None:
        totals = [summed]
    elif len(totals) > 1:  # Zones may bear the operator's name too, as in `PJM East`.
        plain = [n for n in totals if load_columns.is_only_total(names[n])]
        if plain or len(totals) == len(names):
            totals = plain
    if len(totals) == 1 and totals[0] == np.argmax(np.nansum(values, axis=0)):
        table.note(f"the {header!r} {names[totals[0]]!r} is taken as the total of the others")
        return {None: totals}
    regions = [n for n, name in enumerate(names) if "region" in words(name)]
    if totals or 0 < len(regions) < len(names):
        doubtful = names[(totals or regions)[0]]
        raise table.header_error(
            f"{doubtful!r} may be a total of others among {listing(names)}. For it alone, give "
            f"{flag_text('--where', header, doubtful)}; join several with |"
        )
    table.note(f"the load is the sum over {header!r} of {listing(names)}")
    return {None: list(range(len(names)))}


def _zones_named(table: Table, names: list[str], text: str) -> list[int]:
    keys = [key(name) for name in names]
    parts = [text] if key(text) in keys else text.split("+")
    for part in parts:
        if key(part) not in keys:
            raise table.header_error(f"there is no zone {part!r}, but {listing(names)}")
    return [keys.index(key(part)) for part in parts]


def _refuse_several_systems(table: Table) -> None:
    for name in _SYSTEMS:
        for place, header in table.free.items():
            if key(header) == name and len(table.columns[place].unique()) > 1:
                names, _ = table.with_role("system", place).names("system")
                raise table.header_error(
                    f"{header!r} names several systems, {listing(names)}. "
                    f"For the first, give {flag_text('--where', header, names[0])}"
                )


def _zone_column(table: Table) -> int | None:
    """Return the free column that parts the rows into most zones, if any does."""
    counts = {}
    for place, header in table.free.items():
        is_zone = words(header) & load_columns.ZONE_WORDS or key(header) == "name"
        if is_zone and not _is_load_of_zone(table, place) and not words(header) & {"time", "type"}:
            counts[place] = len(table.columns[place].unique())
    if max(counts.values(), default=1) == 1:
        return None
    # Of the finest, a name reads better in a message than a code.
    return max(counts, key=lambda place: (counts[place], "code" not in words(table.headers[place])))


def _is_load_of_zone(table: Table, place: int) -> bool:
    """`area_load_forecast` holds loads, where `load_area` names zones."""
    header = table.headers[place]
    if split_header(header).unit or area_number(header):
        return True
    if key(header).endswith(("load", "demand", "forecast")):
        return True
    return any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in table.sample(place))
