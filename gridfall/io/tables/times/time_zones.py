"""Time zones by name, and the days on which clocks change."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gridfall.arrays import Floats

EPOCH = datetime(1970, 1, 1)

# Hours ahead of UTC. A name that several countries use has its North American or European sense.
_FIXED = {
    "HST": -10,
    "AKST": -9,
    "PST AKDT": -8,
    "MST PDT": -7,
    "CST MDT": -6,
    "EST CDT": -5,
    "AST EDT": -4,
    "ADT BRT": -3,
    "Z UTC GMT WET": 0,
    "CET MEZ BST WEST": 1,
    "CEST MESZ EET SAST": 2,
    "EEST MSK": 3,
    "AWST SGT": 8,
    "JST KST": 9,
    "ACST": 9.5,
    "AEST": 10,
    "ACDT": 10.5,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# Names of a local time that follows the change of the clocks.
_PREVAILING = {
    "EPT ET": "America/New_York",
    "CPT CT": "America/Chicago",
    "MPT MT": "America/Denver",
    "PPT PT": "America/Los_Angeles",
    "CET/CEST": "Europe/Brussels",
    "EET/EEST": "Europe/Helsinki",
    "WET/WEST": "Europe/Lisbon",
}
# Between them these change their clocks on the same days as nearly every large grid.
_CHANGING = (
    "America/New_York Europe/Brussels Australia/Sydney Pacific/Auckland America/Santiago "
    "America/Mexico_City America/Sao_Paulo Asia/Jerusalem"
).split()
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.A)
_MOST_HOURS_FROM_UTC = 14


@lru_cache(maxsize=256)
def zone_named(text: str) -> tzinfo | None:
    """Return the zone of `Z`, `-04:00`, `EDT`, `EPT` or `Europe/Paris`; None for other text."""
    name = text.upper()
    for names, hours in _FIXED.items():
        if name in names.split():
            return timezone(timedelta(hours=hours))
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        if int(offset[2]) > _MOST_HOURS_FROM_UTC:
            return None
        return timezone(size if offset[1] == "+" else -size)
    place = next((zone for names, zone in _PREVAILING.items() if name in names.split()), text)
    if not re.fullmatch(r"[A-Za-z]+(/[A-Za-z_-]+){1,2}", place):
        return None
    try:
        return ZoneInfo(place)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_in_header(header: str) -> tzinfo | None:
    """Return the zone of a header such as `Time (CET/CEST)` or `datetime_beginning_ept`."""
    if offset := re.search(r"(?i)(UTC|GMT) ?[-+]\d[\d:]*", header):
        return zone_named(offset[0])
    if re.search(r"(?i)utc|gmt", header):
        return UTC
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_]+", header) + re.findall(r"[A-Za-z]{3,}", header):
        for seasonal in (f"{name}/CEST", f"{name}/EEST", name):  # CET stands for CET/CEST.
            if zone := zone_named(seasonal.upper()) or zone_named(seasonal):
                return zone
    return None


def offset_at(zone: tzinfo, clock_s: float, is_repeat: bool = False) -> float:
    """Return the seconds ahead of UTC when the zone's clock shows so many since 1970."""
    local = (EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone, fold=int(is_repeat))
    return (local.utcoffset() or timedelta()).total_seconds()


def offsets_by_hour(zone: tzinfo, clock_s: Floats) -> Floats:
    """Return `offset_at` for the hour of each of many times."""
    hours, which = np.unique(clock_s // 3600, return_inverse=True)
    return np.array([offset_at(zone, 3600 * hour) for hour in hours])[which]


def offsets_at_instants(zone: tzinfo, utc_s: Floats) -> Floats:
    """Return the zone's seconds ahead of UTC at each instant."""
    halves, which = np.unique(utc_s // 1800, return_inverse=True)  # Clocks change on a half hour.
    moments = (EPOCH.replace(tzinfo=UTC) + timedelta(seconds=1800 * half) for half in halves)
    offsets = [moment.astimezone(zone).utcoffset() or timedelta() for moment in moments]
    return np.array([offset.total_seconds() for offset in offsets])[which]


def clocks_change(day: int, by_hours: int) -> bool:
    """Return whether some grid's clocks go forward (1) or back (-1) on a day counted from 1970."""
    noon = 86400 * day + 43200
    return any(
        offset_at(zone, noon) - offset_at(zone, noon - 86400) == 3600 * by_hours
        for zone in map(ZoneInfo, _CHANGING)
    )
