"""Choose the columns of a profile that hold the load, and the one that names zones."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from gridfall.arrays import Floats
from gridfall.io.tables.columns import headers_of, matches, the_one, with_guess
from gridfall.io.tables.names import key, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.time_columns import is_time_header
from gridfall.io.tables.units import parse_unit, split_header
from gridfall.io.wording import listing

LOAD = ["load", "load mw", "demand", "demand mw", "system load", "system", "total", "mw"]
FACTOR = ["factor", "load factor", "scale", "multiplier", "pu", "load pu"]

_LOAD_WORDS = set(
    """load loads demand totaldemand consumption consommation last netzlast verbrauch demanda
    carga nd tsd mtlf stlf""".split()
)
_FORECAST_WORDS = set("forecast forecasted fcst prevision prognose predicted mtlf stlf".split())
# These may stand beside `forecast` in a header that is still the load's.
_PLAIN_WORDS = set(
    "day ahead dayahead week da j most recent latest total system hourly am pm mw".split()
)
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
_ZONE_WORDS = set("zone zones area region regionid subba subregion location perimetre".split())
# Neighbouring systems, whose loads make no sum that anyone plans for. ENTSO-E's types of area
# cover the same ground several times, so they come last: a country is chosen first.
_SYSTEMS = """balancingauthority respondent parent ba baa country countrycode mapcode areamapcode
    areatypecode""".split()
# Of several columns that may be the load: National Grid's, IESO's, AEMO's, EIA's, ENTSO-E's.
_PUBLISHERS_LOADS = {"nd", "ontariodemand", "operationaldemand", "df", "value"}
_SUM_WITHIN = 1e-3  # Publishers round each zone, and the total, on its own.


def is_total(name: str) -> bool:
    """Return whether a zone's name is that of the whole system."""
    return key(name) in _TOTAL_NAMES or bool(words(name) & _TOTAL_WORDS)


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
    bare = re.sub(r"^(\d+)[.,]0+$", r"\1", split_header(name).name)
    found = re.fullmatch(r"(?:area|region|zone)?(\d{1,9})(?:mw|load)?", key(bare), re.A)
    return int(found[1]) if found else None


def with_load(table: Table) -> Table:
    """Give the role `load` to the system's load, or `load, part 1` and so on to its parts."""
    numeric = [place for place in table.free if _may_be_load(table, place)]
    named = [place for place in numeric if _names_load(table.headers[place])]
    places = named or numeric
    if not places:
        usual = matches({place: table.headers[place] for place in table.free}, {"load": LOAD})
        if usual:  # It is refused at its first bad cell.
            return table.taking("load", usual["load"][0])
        raise table.header_error(
            f"found no header of a load, a factor or the case's areas. {headers_of(table)}: "
            f"{table.how_to_choose('load', 'HEADER')}"
        )
    if any(is_total(table.headers[place]) for place in places):
        places = _those(table, places, _is_whole_system)
    forecasts = _those(table, places, lambda header: bool(words(header) & _FORECAST_WORDS))
    is_forecast = words(table.headers[forecasts[0]]) & _FORECAST_WORDS
    what = "load, being a forecast" if is_forecast else "load"
    places = _those(table, forecasts, _is_day_ahead)
    headers = {place: table.headers[place] for place in places}
    if usual := matches(headers, {"load": LOAD}):
        if len(numeric) == 1:
            return table.taking("load", the_one(table, "load", usual["load"]))
        return with_guess(table, "load", usual["load"], what)
    places = _those(table, places, lambda header: key(header) in _PUBLISHERS_LOADS)
    places = _those(table, places, is_total)
    if len(places) == 1:
        return with_guess(table, "load", places, what)
    return _with_total_or_parts(table, places)


def zone_column(table: Table) -> int | None:
    """Return the free column that parts the rows into most zones, if any does."""
    counts = {}
    for place in table.free:
        header = table.headers[place]
        is_zone = words(header) & _ZONE_WORDS or key(header) == "name"
        if is_zone and not _is_load_of_zone(table, place) and not words(header) & {"time", "type"}:
            counts[place] = len(table.columns[place].unique())
    if not counts or max(counts.values()) == 1:
        return None
    finest = [place for place, count in counts.items() if count == max(counts.values())]
    return _those(table, finest, lambda header: "code" not in words(header))[0]


def systems_column(table: Table) -> int | None:
    """Return a free column that names several whole systems, which are not to be added up."""
    for name in _SYSTEMS:
        for place in table.free:
            if key(table.headers[place]) == name and len(table.columns[place].unique()) > 1:
                return place
    return None


def is_only_total(name: str) -> bool:
    """Return whether a name is the whole system's, as `PJM RTO` is and `PJM East` is not."""
    return key(name) in _TOTAL_NAMES or words(name) <= _TOTAL_WORDS


def how_to_add(table: Table, headers: Iterable[str]) -> str:
    """Return what the user must type to add columns up."""
    return table.how_to_choose("load", "+".join(headers))


def _is_load_of_zone(table: Table, place: int) -> bool:
    """`area_load_forecast` holds loads, where `load_area` names zones."""
    header = table.headers[place]
    if split_header(header).unit or area_number(header):
        return True
    if key(header).endswith(("load", "demand", "forecast")):
        return True
    return any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in table.sample(place))


def _those(table: Table, places: list[int], test: Callable[[str], bool]) -> list[int]:
    """The columns whose headers pass, or all if none does."""
    return [place for place in places if test(table.headers[place])] or places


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
    if found & _LOAD_WORDS or is_total(header) or key(header) in map(key, LOAD):
        return True
    if found & _FORECAST_WORDS or found & {"actual", "actuals"}:
        return found <= _FORECAST_WORDS | _PLAIN_WORDS | {"actual", "actuals", "averaged"}
    return False


def _is_whole_system(header: str) -> bool:
    """Beside a total, `North forecast` is a zone's, where `Day-ahead forecast` is not."""
    plain = _LOAD_WORDS | _FORECAST_WORDS | _PLAIN_WORDS
    return is_total(header) or words(split_header(header).name) <= plain


def _is_day_ahead(header: str) -> bool:
    return bool(re.search(r"dayahead|j1(mw)?$", key(header)))


def _with_total_or_parts(table: Table, places: list[int]) -> Table:
    headers = [table.headers[place] for place in places]
    columns = [table.taking("load", place).numbers("load", blanks=True) for place in places]
    total = total_among(np.column_stack(columns))
    if total is not None:
        return with_guess(table, "load", [places[total]], "load, being the sum of the others")
    if all(words(header) & _ZONE_WORDS for header in headers) and not any(map(is_total, headers)):
        table.note(f"the load is the sum of {listing(headers)}")
        for n, place in enumerate(places, 1):
            table = table.taking(f"load, part {n}", place)
        return table
    raise table.header_error(
        f"the load may be any of {listing(headers, 40)}. For the first, "
        f"{table.how_to_choose('load', headers[0])}; for their sum, {how_to_add(table, headers)}"
    )
