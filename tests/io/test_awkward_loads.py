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


def test_entso_es_countries_and_types_of_area_are_not_added_up(tmp_path):
    def rows(start, _, mw):
        areas = ("CTY", "FR", mw), ("BZN", "FR", mw), ("CTY", "AT", 30)
        return [f"{start:%F %T}\t{kind}\t{code} {kind}\t{code}\t{v}" for kind, code, v in areas]

    text = table("DateTime\tAreaTypeCode\tAreaName\tMapCode\tTotalLoadValue", rows)
    with pytest.raises(InputError, match="give --where MapCode=FR"):
        day_from(tmp_path, text, day=DAY)
    with pytest.raises(InputError, match="give --where AreaTypeCode=CTY"):
        day_from(tmp_path, text, day=DAY, where={"MapCode": "FR"})
    where = {"MapCode": "FR", "AreaTypeCode": "CTY"}
    assert loads(day_from(tmp_path, text, day=DAY, where=where)) == WHOLE_DAY


@pytest.mark.parametrize("header", ["Balancing Authority", "parent"])
def test_zones_are_added_up_within_one_system_only(header, tmp_path):
    text = f"hour,{header},Sub-Region,load\n1,CISO,PGAE,150\n1,CISO,SCE,50\n1,ERCO,COAS,70\n"
    with pytest.raises(InputError, match="names several systems, 'CISO', 'ERCO'"):
        day_from(tmp_path, text)
    assert loads(day_from(tmp_path, text, where={header: "CISO"})) == [200]


@pytest.mark.parametrize(
    "text",
    [
        "hour,area,load\n1,AE,14\n1,PJM SOUTHERN REGION,50\n1,PJM RTO,200\n",
        "Hour,Market Demand,Ontario Demand\n1,230,200\n",
        "Hour,DF,D,NG,TI\n1,200,190,7,8\n",
        "hour,Cov_ratio,Value,Value_ScaleTo100\n1,98,200,204\n",
        "datetime_beginning_ept,generated_at_ept,area,area_load_forecast,actual_load\n"
        "7/21/2023 1:00:00 AM,7/22/2023 8:00:24 AM,AEP,150.00,3\n"
        "7/21/2023 1:00:00 AM,7/22/2023 8:00:24 AM,AP,50.00,3\n"
        "7/22/2023 1:00:00 AM,7/22/2023 8:00:24 AM,AP,60.00,3\n",
    ],
)
def test_the_systems_load_is_found_among_others(text, tmp_path):
    assert loads(day_from(tmp_path, text, day=1)) == [200]
