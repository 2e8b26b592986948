"""Publishers' layouts that are easy to misread. Hour n of the day has 200 + n MW."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridfall import InputError

from support.days import GRID, day_from, loads, said

DAY = "2023-07-21"
WHOLE_DAY = list(range(200, 224))


def table(header, rows, date=DAY, zone="UTC", minutes=60):
    """The day and its neighbours. `rows` gives a step's lines from its start, end and MW."""
    clock = ZoneInfo(zone)
    midnight = datetime.fromisoformat(date).replace(tzinfo=clock).astimezone(UTC)
    lines = [header]
    for minute in range(-24 * 60, 48 * 60, minutes):
        start, end = (midnight + timedelta(minutes=m) for m in (minute, minute + minutes))
        lines += rows(start.astimezone(clock), end.astimezone(clock), 200 + minute // 60)
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(("date", "hours"), [(DAY, 24), ("2023-03-12", 23), ("2023-11-05", 25)])
def test_midnight_in_eias_api_ends_the_day_before(date, hours, tmp_path):
    def rows(_, end, mw):
        return [f"{end:%Y-%m-%dT%H%z}"[:-2] + f",ERCO,{mw}"]

    text = table("period,respondent,value", rows, date, "America/Chicago")
    day = day_from(tmp_path, text, day=date)
    assert (loads(day), day.hours[0]) == (list(range(200, 200 + hours)), 1)
