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


def test_aemos_records_and_their_version_are_no_load(tmp_path):
    def rows(_, end, mw):
        return [f'D,OPERATIONAL_DEMAND,ACTUAL,1,NSW1,"{end:%Y/%m/%d %T}",{mw},0']

    header = "I,OPERATIONAL_DEMAND,ACTUAL,1,REGIONID,INTERVAL_DATETIME,OPERATIONAL_DEMAND"
    header += ",OPERATIONAL_DEMAND_ADJUSTMENT"
    text = "C,NEMP.WORLD,AEMO,PUBLIC\n" + table(header, rows, minutes=30)
    assert set(GRID.buses.area) == {1}  # which the version's header would name
    assert loads(day_from(tmp_path, text + 'C,"END OF REPORT",147\n', day=DAY)) == WHOLE_DAY
    assert (
        loads(day_from(tmp_path, text, day=DAY, columns={"load": "OPERATIONAL_DEMAND"}))
        == WHOLE_DAY
    )
    with pytest.raises(InputError, match="line 147: another table begins"):
        day_from(tmp_path, text + "I,OPERATIONAL_DEMAND,FORECAST,1,A,B,C\n", day=DAY)


def test_caisos_outlook_ends_with_the_next_days_midnight(tmp_path):
    rows = "".join(f"{n // 12:02}:{n % 12 * 5:02},{200 + n // 12},1\n" for n in range(288))
    day = day_from(tmp_path, f"Time,Day ahead forecast,Current demand\n{rows}00:00,99,\n")
    assert (loads(day), day.hours[0]) == (WHOLE_DAY, 0)
    assert "line 290 is taken to begin the next day" in said(day)


def test_aesos_hours_follow_their_dates(tmp_path):
    def rows(start, _, mw):
        return [f"{start:%m/%d/%Y} {start.hour + 1:02}{'*' * start.fold},30.1,{mw}"]

    text = table("Date (HE),Price ($),AIL Demand (MW)", rows, "2023-11-05", "America/Denver")
    assert loads(day_from(tmp_path, text, day=2, day_first=False)) == list(range(200, 225))


def test_a_days_energy_is_no_hours_load(tmp_path):
    with pytest.raises(InputError, match="dates but no hours"):
        day_from(tmp_path, "date,load [MWh]\n2023-07-21,4800\n2023-07-22,4900\n", day=DAY)


def test_hours_with_no_load_are_named(tmp_path):
    day = day_from(tmp_path, "hour,load\n1,250\n2,0\n3,0\n")
    assert "the load is 0, which often stands for no value, in hour 2, 3" in said(day)


@pytest.mark.parametrize(
    ("header", "cell", "mw", "words"),
    [
        ("Gesamt (Netzlast)[MWh]", "41.792", 41792, "points in numbers are taken to mark thou"),
        ("Total (grid load)[MWh]", "41,792", 41792, "commas in numbers are taken to mark thou"),
        ("load", "241.792", 241.792, "the point in '241.792' is taken to mark decimals"),
    ],
)
def test_a_mark_before_three_digits(header, cell, mw, words, tmp_path):
    day = day_from(tmp_path, f"Datum;Uhrzeit;{header}\n21.07.2023;01:00;{cell}\n")
    assert loads(day) == [mw]
    assert words in said(day)


def test_the_day_asked_for_shows_the_order_of_day_and_month(tmp_path):
    text = "time,load\n11/05/2023 17:00,250\n11/06/2023 17:00,260\n"
    for date, mw, first in ("2023-11-05", 250, "month"), ("2023-06-11", 260, "day"):
        day = day_from(tmp_path, text, day=date)
        assert (day.name, loads(day)) == (date, [mw])
        assert f"have the {first} first" in said(day)
    for text_of_day in ("2023-11-07", 1):
        with pytest.raises(InputError, match="line 2: day and month cannot be told apart"):
            day_from(tmp_path, text, day=text_of_day)
    with pytest.raises(InputError, match="cannot be told apart"):
        day_from(tmp_path, text + "05/11/2023 17:00,270\n", day="2023-11-05")
