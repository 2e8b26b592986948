"""The unit in a header, such as `Load (GW)` or `outages per km per year`, and its conversion."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.io.tables.names import words
from gridfall.io.tables.table import Table
from gridfall.wording import CONVERTED

HOURS_PER_YEAR = 8760
_IN_WORDS = {
    "pu": "a share of {whole}",
    "pu/h": "a share of {whole} per hour",
    "pu/km": "a share of {whole} per km",
    "h": "hours",
    "s": "seconds",
    "deg": "degrees",
    "h/yr": "hours per year",
    "h/yr/km": "hours per year and km",
    "1/yr": "a number per year",
    "1/yr/km": "a number per year and km",
}


class UnitOfMeasure(NamedTuple):
    """A unit of measure."""

    size: Fraction  # in MW, hours, km and so on
    dimension: frozenset[tuple[str, int]]  # each base unit, with its power


class Header(NamedTuple):
    """A header in its parts."""

    name: str  # without its unit and remarks
    remark: str  # what else stands in brackets
    written_unit: str
    unit: UnitOfMeasure | None  # None also if what is written cannot be read


# Each unit's spellings, its size, and its base units.
_UNITS: list[tuple[str, Fraction | int, str]] = [
    ("w watt watts", Fraction(1, 10**6), "MW"),
    ("kw kilowatt kilowatts", Fraction(1, 1000), "MW"),
    ("mw mwe amw megawatt megawatts", 1, "MW"),
    ("gw gigawatt gigawatts", 1000, "MW"),
    ("tw", 10**6, "MW"),
    ("wh", Fraction(1, 10**6), "MW h"),
    ("kwh kilowatthours", Fraction(1, 1000), "MW h"),
    ("mwh megawatthours", 1, "MW h"),
    ("gwh", 1000, "MW h"),
    ("twh", 10**6, "MW h"),
    ("% percent pct", Fraction(1, 100), ""),
    ("pu fraction share", 1, ""),
    ("ms msec millis milliseconds", Fraction(1, 3_600_000), "h"),
    ("s sec secs second seconds", Fraction(1, 3600), "h"),
    ("min mins minute minutes", Fraction(1, 60), "h"),
    ("h hr hrs hour hours", 1, "h"),
    ("d day days", 24, "h"),
    ("wk week weeks", 168, "h"),
    ("month months", HOURS_PER_YEAR // 12, "h"),
    ("a y yr yrs year years annum", HOURS_PER_YEAR, "h"),
    ("m metre metres meter meters", Fraction(1, 1000), "km"),
    ("km kilometre kilometres kilometer kilometers", 1, "km"),
    ("mi mile miles", Fraction("1.609344"), "km"),
    ("ft feet", Fraction("0.0003048"), "km"),
    ("° deg degree degrees", 1, "deg"),
    ("rad radians", Fraction("57.29577951308232"), "deg"),
    ("$ usd € eur £ gbp", 1, "$"),  # Costs are in the case's own currency.
    ("k$ kusd k€ keur", 1000, "$"),
    # Known only so that they are refused.
    ("va kva mva gva var kvar mvar kv ka amps hp btu mbtu mmbtu mj gj tj °c °f", 1, "other"),
]
_BY_SPELLING = {
    spelling: (Fraction(size), bases.split())
    for spellings, size, bases in _UNITS
    for spelling in spellings.split()
}
_MULTIPLES = {"hundred": 100, "thousand": 1000, "thousands": 1000, "000": 1000, "million": 10**6}
_MULTIPLES["万"] = 10_000  # Japanese and Chinese operators publish load in 万kW.
# Words that may stand in brackets beside a unit, or alone, and change nothing.
_FILLERS = set(
    """in of x average avg mean net gross hourly total typical estimated expected forced permanent
    pmax capacity nameplate rated peak outage outages failure failures event events occ f start
    starts stop decimal n e""".split()
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]?")
_TOKEN = re.compile(r"\d+(?:\.\d+)?|k?[$€£]|°[cf]?|[%/万]|[^\W\d_]+")


@lru_cache(maxsize=4096)
def split_header(text: str) -> Header:
    """Part a header into its name, its remarks and its unit."""
    remarks = []
    written = ""
    for bracket in _BRACKETS.findall(text):
        for part in re.split(r";|,(?!\d)", bracket):
            if not written and _mentions_unit(part):
                written = part.strip()
            else:
                remarks.append(part.strip())
    name = _BRACKETS.sub(" ", text).strip()
    bare_name, suffix = _split_suffix(name)
    if not written:
        name, written = bare_name, suffix
    elif suffix.lower().startswith("per") and not _same_unit(suffix, written):
        name, written = bare_name, f"{written} {suffix}"  # as in `outages per year (per km)`
    return Header(name, ", ".join(filter(None, remarks)), written, parse_unit(written))


def parse_unit(text: str) -> UnitOfMeasure | None:
    """Return the unit that text such as `MW/min` or `per 100 km-year` spells, if it spells one."""
    size = Fraction(1)
    sign = 1  # of the exponent: -1 after "per"
    powers: dict[str, int] = {}
    for token in _tokens(text):
        if token in ("/", "per"):
            sign = -1
        elif token in _MULTIPLES:
            size *= Fraction(_MULTIPLES[token]) ** sign
        elif token[0].isdecimal() and token.isascii() and 0 < float(token) < 1e12:
            size *= Fraction(token) ** sign
        elif token in _BY_SPELLING:
            own_size, bases = _BY_SPELLING[token]
            size *= own_size**sign
            for base in bases or [""]:  # A share is a unit too, though of no dimension.
                powers[base] = powers.get(base, 0) + sign
        elif token not in _FILLERS:
            return None
    if not powers:
        return None
    dimension = frozenset((base, power) for base, power in powers.items() if base and power)
    return UnitOfMeasure(size, dimension)


def measured(
    table: Table, role: str, *units: str, blanks: bool = False, whole: str = "the time"
) -> tuple[Floats, str]:
    """Return a column's numbers in the first of `units` to which its header's unit converts.

    That unit is returned too. A header with no unit has the first, and one with a unit of another
    kind is refused. With `blanks`, a cell that has no value gives NaN. `whole` says in the note
    what a percentage is a share of.
    """
    text = table.header(role)
    header = split_header(text)
    if not header.written_unit:
        _check_remark(table, text, units[0])
        return table.numbers(role, blanks), units[0]
    for unit in units:
        wanted = parse_unit(unit)
        if header.unit and wanted and header.unit.dimension == wanted.dimension:
            ratio = header.unit.size / wanted.size
            if ratio != 1:
                in_words = _IN_WORDS.get(unit, unit).format(whole=whole)
                table.note(f"{text!r} {CONVERTED} {in_words}")
            return table.numbers(role, blanks) * ratio.numerator / ratio.denominator, unit
    raise _unit_error(table, text, header.written_unit, units[0])


def has_unit(table: Table, role: str) -> bool:
    """Return whether a column's header states its unit."""
    return bool(split_header(table.header(role)).written_unit)


def _check_remark(table: Table, text: str, unit: str) -> None:
    """A remark may be an unknown unit. For a time or a rate, which any size fits, it is refused."""
    remark, wanted = split_header(text).remark, parse_unit(unit)
    if words(remark) <= _FILLERS:
        return
    if wanted and "h" in dict(wanted.dimension):
        raise _unit_error(table, text, remark, unit)
    table.note(f"{text!r} is taken to be in {unit}")


def _unit_error(table: Table, text: str, written: str, unit: str) -> InputError:
    name = split_header(text).name or text
    return table.header_error(
        f"{text!r} is in {written!r}, which cannot be converted to {unit}: "
        f"give it in {unit}, under the header '{name} ({unit})'"
    )


def _tokens(text: str) -> list[str]:
    plain = re.sub(r"(?<=\d),(?=\d{3})", "", text.lower().replace("p.u", "pu"))
    plain = re.sub(r"\b10\^(\d)\b", lambda power: "1" + "0" * int(power[1]), plain)
    plain = re.sub(r"\b0-1\b|\b0-100\b", "", plain)  # a range, which is no multiple
    plain = re.sub(r"([a-z]+)\^?(-1\b|⁻¹)", r"/\1", plain)
    return _TOKEN.findall(plain)


def _mentions_unit(text: str) -> bool:
    """Words such as the `day` of `day-ahead`, or the `A` of `zone A`, are no units."""
    tokens = _tokens(text)
    if parse_unit(text) or "per" in tokens:
        return True
    bases = [_BY_SPELLING[t][1] for t in tokens if t in _BY_SPELLING and t not in ("w", "m")]
    return any(base != ["h"] for base in bases)


def _same_unit(first: str, second: str) -> bool:
    one, other = parse_unit(first), parse_unit(second)
    return bool(one and other and one.dimension <= other.dimension)


def _split_suffix(name: str) -> tuple[str, str]:
    """Part `ramp_mw_per_min` into `ramp` and its unit. A lone letter is seldom a unit."""
    for token in re.finditer(r"[%$/]|[^\W_]+", name):
        start = token[0].lower()
        suffix = name[token.start() :]
        is_unit = start in _BY_SPELLING and (len(start) > 1 or start in "%$")
        is_unit |= bool(re.match(r"(?i)[hm]([ _]?(/|per)|$)", suffix))
        is_followed = not _FILLERS.isdisjoint(_tokens(suffix)) and start not in "%$"
        has_number = bool(re.search(r"\d[\W_]*$", suffix))
        may_start = is_unit or start in ("per", "/")
        if may_start and not is_followed and not has_number and parse_unit(suffix):
            return name[: token.start()].strip(" _,-"), suffix
    return name, ""
