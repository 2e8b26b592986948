"""Choose the columns of a profile that hold the load: the system's, or each area's."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gridfall.arrays import Floats
from gridfall.io.tables import columns
from gridfall.io.tables.columns import matches, with_chosen, with_guess
from gridfall.io.tables.names import key, without_decimal_zeros, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.time_columns import is_time_header
from gridfall.io.tables.units import has_unit, parse_unit, split_header
from gridfall.wording import listing

_LOAD = ["load", "load mw", "demand", "demand mw", "system load", "system", "total", "mw"]
_FACTOR = ["factor", "load factor", "scale", "multiplier", "pu", "load pu"]

_LOAD_WORDS = set(
    """load loads demand totaldemand consumption consommation last netzlast verbrauch demanda
    carga nd tsd mtlf stlf""".split()
)
_FORECAST_WORDS = set("forecast forecasted fcst prevision prognose predicted mtlf stlf".split())
# These may stand beside `forecast` in a header that is still the load's.
_PLAIN_WORDS = set(
    "day ahead dayahead week da j most recent latest total system hourly am pm mw".split()
)
# A header with one of these words is not the load's.
_OTHER_WORDS = set(
    """price lmp rrp cost temperature temp wind solar pv hydro generation gen interchange export
    import residual residuallast pump pumping pumpspeicher reactive q error loss losses capacity
    reserve id ptid pos group index type flag holiday weekday weekend humidity shed""".split()
)
# Zones' totals, also under the names of the operators that publish them.
_TOTAL_WORDS = set(
    "total totals system sum gesamt rto pjm ercot nyiso nyca miso caiso isone spp".split()
)
_TOTAL_NAMES = {"all", "sys", "caisotac", "systemtotal", "isoneca", "nepool", "national"}
ZONE_WORDS = set("zone zones area region regionid subba subregion location perimetre".split())
# Of several columns that may be the load: National Grid's, IESO's, AEMO's, EIA's, ENTSO-E's.
_PUBLISHERS_LOADS = {"nd", "ontariodemand", "operationaldemand", "df", "value"}
_SUM_WITHIN = 1e-3  # Publishers round each zone, and the total, on its own.


def is_total(name: str) -> bool:
    """Return whether a zone's name is that of the whole system."""
    return key(name) in _TOTAL_NAMES or bool(words(name) & _TOTAL_WORDS)


def is_only_total(name: str) -> bool:
    """Return whether a name is the whole system's, as `PJM RTO` is and `PJM East` is not."""
    return key(name) in _TOTAL_NAMES or words(name) <= _TOTAL_WORDS


def total_among(values: Floats) -> int | None:
    """Return the column of [row, column] that is the sum of two or more others, if one is."""
    values = values[~np.isnan(values).any(axis=1)]
    if values.shape[1] < 3 or not len(values):
        return None
    largest = int(np.argmax(values.sum(axis=0)))
    others = np.delete(values, largest, axis=1)
    if np.count_nonzero(others.any(axis=0)) < 2:
        return None
    is_sum = np.allclose(others.sum(axis=1), values[:, largest], rtol=_SUM_WITHIN, atol=0)
    return largest if is_sum else None


def area_number(name: str) -> int | None:
    """Return 3 for `3`, `Area 3` or `zone_3 (MW)`."""
    bare = without_decimal_zeros(split_header(name).name)
    found = re.fullmatch(r"(?:area|region|zone)?(\d{1,9})(?:mw|load)?", key(bare), re.A)
    return int(found[1]) if found else None


def has_load(headers: list[str]) -> bool:
    """Return whether a row of headers names a load, a factor or an area."""
    usual = matches(dict(enumerate(headers)), {"load": _LOAD + _FACTOR})
    return bool(usual) or any(area_number(header) is not None for header in headers[1:])


def with_system_load(table: Table) -> Table:
    """Give the role `factor` or `load`, or those of the load's parts."""
    chosen = table.source.chosen
    if "factor" in chosen:
        return with_chosen(table, {"factor": chosen["factor"]})
    if "load" in chosen:
        return _with_unit_column(with_sum(table, "load", chosen["load"]))
    table = columns.with_usual(table, {"factor": _FACTOR})
    return table if "factor" in table else _with_unit_column(_with_likeliest_load(table))


def with_sum(table: Table, role: str, text: str) -> Table:
    """Give a role to the column that the user names, or its parts to the columns `A+B`."""
    if "+" not in text or text in table.headers:
        return with_chosen(table, {role: text})
    parts = enumerate(text.split("+"), 1)
    return with_chosen(table, {f"{role}, part {n}": name.strip() for n, name in parts})


def with_area_columns(table: Table, areas: Sequence[int]) -> Table:
    """Give areas' columns their roles. An unknown area is refused, unless a total can stand in."""
    numbers = {place: area_number(header) for place, header in table.free.items()}
    found = {place: area for place, area in numbers.items() if area is not None}
    headers = [table.headers[place] for place in found]
    unknown = [table.headers[place] for place, area in found.items() if area not in areas]
    if len(unknown) == len(found):
        return table
    if unknown:
        if any(map(is_total, table.free.values())):
            return table
        raise table.header_error(
            f"the case has no area {unknown[0]}. To add the columns up as the system's load, "
            f"{table.how_to_choose('load', '+'.join(headers))}"
        )
    for place, area in found.items():
        if f"area {area}" in table:
            raise table.header_error(f"two columns are for area {area}: keep one")
        table = table.with_role(f"area {area}", place)
    return table


def _with_unit_column(table: Table) -> Table:
    """A column such as EIA's `value-units` may give the load's unit."""
    if "load" not in table or has_unit(table, "load"):
        return table
    for place, header in table.free.items():
        texts = table.sample(place)
        if words(header) & {"unit", "units", "uom"} and any(map(parse_unit, texts)):
            if len(texts) > 1:
                raise table.header_error(f"the load comes in {listing(texts)}: give it in one unit")
            return table.with_unit(table.places["load"], texts[0]).with_role("unit", place)
    return table


def _with_likeliest_load(table: Table) -> Table:
    """Give the role `load` to the system's load, or `load, part 1` and so on to its parts.

    Of several columns, a total goes before a zone, a forecast before what was measured, and the
    day-ahead forecast before others.
    """
    numeric = {place: header for place, header in table.free.items() if _may_be_load(table, place)}
    if not numeric:
        if usual := matches(table.free, {"load": _LOAD}):  # It is refused at its first bad cell.
            return table.with_role("load", usual["load"][0])
        problem = "found no header of a load, a factor or the case's areas"
        raise columns.missing_column(table, problem, table.how_to_choose("load", "HEADER"))
    headers = _preferring(numeric, _names_load)
    if any(map(is_total, headers.values())):
        headers = _preferring(headers, _is_whole_system)
    what = "load, being a forecast" if any(map(_is_forecast, headers.values())) else "load"
    headers = _preferring(_preferring(headers, _is_forecast), _is_day_ahead)
    if usual := matches(headers, {"load": _LOAD}):
        if len(numeric) == 1:
            return table.with_role("load", usual["load"][0])
        return with_guess(table, "load", usual["load"], what)
    headers = _preferring(headers, lambda header: key(header) in _PUBLISHERS_LOADS)
    places = list(_preferring(headers, is_total))
    if len(places) == 1:
        return with_guess(table, "load", places, what)
    return _with_total_or_parts(table, places)


def _preferring(headers: dict[int, str], test: Callable[[str], bool]) -> dict[int, str]:
    """The headers that pass, by their places, or all if none does."""
    return {place: header for place, header in headers.items() if test(header)} or headers


def _is_forecast(header: str) -> bool:
    return bool(words(header) & _FORECAST_WORDS)


def _may_be_load(table: Table, place: int) -> bool:
    text = table.headers[place]
    header = split_header(text)
    other_words = _OTHER_WORDS - {"id"} if header.unit else _OTHER_WORDS
    if not text or words(header.name) & other_words or is_time_header(text):
        return False
    if key(text) in ("year", "month", "day", "minute") or text.startswith("Unnamed"):
        return False
    fits = [unit.dimension for unit in map(parse_unit, ("MW", "MWh", "pu")) if unit]
    if header.unit and header.unit.dimension not in fits and not words(text) & _LOAD_WORDS:
        return False
    return table.holds_numbers(place)


def _names_load(header: str) -> bool:
    found = words(split_header(header).name)
    if found & _LOAD_WORDS or is_total(header) or key(header) in map(key, _LOAD):
        return True
    telling = _FORECAST_WORDS | {"actual", "actuals"}
    return bool(found & telling) and found <= telling | _PLAIN_WORDS | {"averaged"}


def _is_whole_system(header: str) -> bool:
    """Beside a total, `North forecast` is a zone's, where `Day-ahead forecast` is not."""
    plain = _LOAD_WORDS | _FORECAST_WORDS | _PLAIN_WORDS
    return is_total(header) or words(split_header(header).name) <= plain


def _is_day_ahead(header: str) -> bool:
    return bool(re.search(r"dayahead|j1(mw)?$", key(header)))


def _with_total_or_parts(table: Table, places: list[int]) -> Table:
    headers = [table.headers[place] for place in places]
    loads = [table.with_role("load", place).numbers("load", blanks=True) for place in places]
    total = total_among(np.column_stack(loads))
    if total is not None:
        return with_guess(table, "load", [places[total]], "load, being the sum of the others")
    if all(words(header) & ZONE_WORDS for header in headers) and not any(map(is_total, headers)):
        table.note(f"the load is the sum of {listing(headers)}")
        for n, place in enumerate(places, 1):
            table = table.with_role(f"load, part {n}", place)
        return table
    raise table.header_error(
        f"the load may be any of {listing(headers, 40)}. For the first, "
        f"{table.how_to_choose('load', headers[0])}; for their sum, "
        f"{table.how_to_choose('load', '+'.join(headers))}"
    )
