"""Small tables in the layouts that grid operators publish. Each hour's load is 200 MW plus its
place in the day, so that an hour too early or late shows."""

import re
import shlex
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridfall import InputError

from support.days import day_from, loads, said

HOUR = timedelta(hours=1)
AMERICAN = {"2023-07-21": 24, "2023-03-12": 23, "2023-11-05": 25}
EUROPEAN = {"2023-07-21": 24, "2023-03-26": 23, "2023-10-29": 25}


def steps(day, zone, minutes=60):
    """The day and its neighbours: each step's start in UTC, start and end on the clock, and MW."""
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone).astimezone(UTC)
    for n in range(-24 * 60 // minutes, 48 * 60 // minutes):
        start = midnight + n * step
        # Within an hour the load rises evenly about its mean.
        within = (n * minutes % 60 + minutes / 2 - 30) / 5
        mw = 200 + n * minutes // 60 + within
        yield start, start.astimezone(zone), (start + step).astimezone(zone), mw


def us(time):
    return f"{time.month}/{time.day}/{time:%Y %I:%M:%S %p}"


def pjm_metered(day):
    yield "datetime_beginning_utc,datetime_beginning_ept,mkt_region,zone,load_area,mw,is_verified"
    for utc, local, _, mw in steps(day, "America/New_York"):
        for zone, area, part in ("AE", "AECO", 50), ("AE", "VMEU", 20), ("RTO", "RTO", mw):
            yield f"{us(utc)},{us(local)},MIDATL,{zone},{area},{part},True"


def pjm_forecasts(day):
    yield (
        "evaluated_at_utc,evaluated_at_ept,forecast_hour_beginning_utc,"
        "forecast_hour_beginning_ept,forecast_area,forecast_load_mw"
    )
    for utc, local, _, mw in steps(day, "America/New_York"):
        for issued, error in ("2/13/2023 5:45:00 AM", 9), ("2/14/2023 5:45:00 AM", 0):
            for area, part in ("AEP", 50), ("MIDATL", 70), ("RTO", mw + error):
                yield f"{issued},{issued},{us(utc)},{us(local)},{area},{part}"


def ercot_native(day):
    yield "Hour Ending,COAST,EAST,FWEST,ERCOT"
    for _, local, _, mw in steps(day, "America/Chicago"):
        mark = " DST" if local.fold else ""
        yield f"{local:%m/%d/%Y} {local.hour + 1:02}:00{mark},{mw - 70},50,20,{mw}"


def ercot_forecast(day):
    yield "DeliveryDate,HourEnding,Coast,East,SystemTotal,Model,InUseFlag,DSTFlag"
    for _, local, _, mw in steps(day, "America/Chicago"):
        for model, total in ("A3,N", 999), ("E,Y", mw):
            flag = "Y" if local.fold else "N"
            yield f"{local:%m/%d/%Y},{local.hour + 1}:00,{total - 50},50,{total},{model},{flag}"


def eia_930(day):
    yield (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of "
        "Hour,Demand Forecast (MW),Demand (MW),Net Generation (MW),Demand (MW) (Adjusted),Region"
    )
    for n, (utc, local, end, mw) in enumerate(steps(day, "America/New_York")):
        yield f'NYIS,{local:%m/%d/%Y},{n % 24 + 1},{us(end)},{us(utc + HOUR)},{mw},"1,234",7,8,NY'


def nyiso_actual(day):
    yield '"Time Stamp","Time Zone","Name","PTID","Load"'
    for _, local, _, mw in steps(day, "America/New_York", 5):
        for name, part in ('"CAPITL",61757', 60), ('"N.Y.C.",61761', mw - 60):
            yield f'"{local:%m/%d/%Y %H:%M:%S}","{local:%Z}",{name},{part}'


def nyiso_forecast(day):
    yield '"Time Stamp","Capitl","N.Y.C.","NYISO"'
    for _, local, _, mw in steps(day, "America/New_York"):
        yield f'"{local:%m/%d/%Y %H:%M}",60,{mw - 60},{mw}'


def caiso(day):
    yield (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,"
        "MARKET_RUN_ID,TAC_AREA_NAME,LABEL,POS,MW,GROUP"
    )
    for area, share in ("PGE-TAC", 0.4), ("CA ISO-TAC", 1), ("AZPS", 0.1):
        for utc, local, _, mw in steps(day, "America/Los_Angeles"):
            span = f"{utc:%Y-%m-%dT%H:%M:%S}-00:00,{utc + HOUR:%Y-%m-%dT%H:%M:%S}-00:00"
            hour = 25 if local.fold else local.hour + 1
            yield f"{span},1,{local:%Y-%m-%d},{hour},0,DAM,{area},Forecast,3.8,{share * mw},1"


def iso_new_england(day):
    yield '"C","Hourly System Demand"\n"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"'
    for _, local, _, mw in steps(day, "America/New_York"):
        yield f'"D","{local:%m/%d/%Y}","{local.hour + 1:02}{"X" if local.fold else ""}",{mw}'
    yield '"T","72 lines"'


def entso_e(day):
    yield (
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU",'
        '"Actual Total Load [MW] - BZN|DE-LU"'
    )
    for _, local, end, mw in steps(day, "Europe/Berlin", 15):
        stop = local.replace(tzinfo=None) + HOUR / 4
        yield f'"{local:%d.%m.%Y %H:%M} - {stop:%d.%m.%Y %H:%M}","{mw}","n/e"'
        if end.utcoffset() > local.utcoffset():
            yield f'"{stop:%d.%m.%Y} 02:00 - {stop:%d.%m.%Y} 02:15","",""'


def elia(day):
    yield "Datetime;Resolution code;Total Load;Most recent forecast;Day-ahead 6PM forecast"
    for _, local, _, mw in reversed(list(steps(day, "Europe/Brussels", 15))):
        yield f"{local.isoformat()};PT15M;1;2;{mw}"


def smard(day):
    yield "Datum von;Datum bis;Gesamt (Netzlast) [MWh] Originalauflösungen;Residuallast [MWh]"
    for _, local, end, mw in steps(day, "Europe/Berlin", 15):
        energy = str(mw / 4).replace(".", ",")
        yield f"{local:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{energy};1.234,5"


def open_power_system_data(day):
    yield "utc_timestamp,cet_cest_timestamp,DE_load_actual_entsoe,DE_load_forecast_entsoe,DE_solar"
    for utc, local, _, mw in steps(day, "Europe/Berlin"):
        yield f"{utc:%Y-%m-%dT%H:%M:%SZ},{local:%Y-%m-%dT%H:%M:%S%z},1,{mw},5"


def national_grid(day):
    yield "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_WIND_GENERATION"
    period = 0
    for _, local, _, mw in steps(day, "Europe/London", 30):
        period = period + 1 if local.hour or local.minute else 1
        yield f"{local:%d-%b-%Y},{period},{mw},1,2,3".upper()


def rte(day):
    yield "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tPrévision J\tEolien"
    for _, local, _, mw in steps(day, "Europe/Paris", 15):
        actual = "" if local.minute % 30 else 111
        yield f"France\tDonnées définitives\t{local:%Y-%m-%d\t%H:%M}\t{actual}\t{mw}\t5\t6\t"
    yield "RTE ne répond pas de l'usage de ces données"


def aemo(day):
    yield "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    for _, _, end, mw in steps(day, "Australia/Brisbane", 5):
        yield f"NSW1,{end:%Y/%m/%d %H:%M:%S},{mw},88.5,TRADE"


def miso(day):
    yield "Market Day,HourEnding,North MTLF (MWh),MISO MTLF (MWh),MISO ActualLoad (MWh)"
    for _, local, _, mw in steps(day, "America/Panama"):
        yield f"{local:%m/%d/%Y},{local.hour + 1},50,{mw},7"


# Each with its days, and the number of its first hour.
LAYOUTS = [
    *((f, AMERICAN, 0) for f in (pjm_metered, pjm_forecasts, nyiso_actual, nyiso_forecast)),
    *((f, AMERICAN, 1) for f in (ercot_native, ercot_forecast, eia_930, caiso, iso_new_england)),
    *((f, EUROPEAN, 0) for f in (entso_e, elia, smard, open_power_system_data, rte)),
    (national_grid, EUROPEAN, 1),
    (aemo, {"2023-07-21": 24}, 1),
    (miso, {"2023-07-21": 24}, 1),
]


def text(layout, day="2023-07-21"):
    return "\n".join(layout(day)) + "\n"


@pytest.mark.parametrize(
    ("layout", "date", "hours", "first"),
    [(f, date, hours, first) for f, days, first in LAYOUTS for date, hours in days.items()],
)
def test_a_published_load(layout, date, hours, first, tmp_path):
    order = {"day_first": False} if date == "2023-11-05" else {}
    day = day_from(tmp_path, text(layout, date), day=date, **order)
    assert loads(day) == list(range(200, 200 + hours))
    assert (day.name, day.hours[0], len(set(day.hours))) == (date, first, hours)


@pytest.mark.parametrize(("layout", "days", "first"), LAYOUTS)
def test_wind_joins_each_load_by_time(layout, days, first, tmp_path):
    wind = "hour beginning,G3\n" + "".join(f"{hour},{hour + 1}\n" for hour in range(24))
    day = day_from(tmp_path, text(layout), day="2023-07-21", renewables=wind)
    assert [grid.generators.max_mw[2] for grid in day.grids] == list(range(1, 25))


@pytest.mark.parametrize("date", AMERICAN)
@pytest.mark.parametrize("layout", [pjm_metered, nyiso_actual, eia_930, caiso])
def test_wind_in_utc_joins_a_local_day(layout, date, tmp_path):
    zone = "America/Los_Angeles" if layout is caiso else "America/New_York"
    wind = "time,G3\n" + "".join(f"{utc.isoformat()},{mw}\n" for utc, *_, mw in steps(date, zone))
    day = day_from(tmp_path, text(layout, date), day=date, renewables=wind, day_first=False)
    assert [grid.generators.max_mw[2] for grid in day.grids] == loads(day)


def test_eias_api_ends_its_hours_in_utc(tmp_path):
    rows = ["period,respondent,type,value,value-units"]
    for utc, _, _, mw in reversed(list(steps("2023-07-21", "America/Chicago"))):
        for kind, value in ("D", 1), ("DF", mw), ("TI", -5):
            rows.append(f"{utc + HOUR:%Y%m%dT%HZ},ERCO,{kind},{value},megawatthours")
    options = {"profile": "\n".join(rows), "day": "2023-07-21"}
    day = day_from(tmp_path, **options, time_zone="America/Chicago")
    assert (loads(day), day.hours) == (list(range(200, 224)), list(range(1, 25)))
    assert "--time-zone" in said(day_from(tmp_path, **options))


def test_what_was_chosen_and_left_out_is_said(tmp_path):
    words = said(day_from(tmp_path, text(entso_e), day=2))
    assert "BZN|DE-LU' is taken as the load, being a forecast" in words
    assert "steps of 15 minutes are averaged" in words
    assert "the column 'Actual Total Load [MW] - BZN|DE-LU' is not used" in words
    words = said(day_from(tmp_path, text(pjm_metered), day=2))
    assert "'RTO' is taken as the total" in words
    assert "'mkt_region', 'zone', 'is_verified' are not used" in words


def test_a_zone_or_another_column_can_be_chosen(tmp_path):
    assert set(loads(day_from(tmp_path, text(pjm_metered), day=2, where={"zone": "AE"}))) == {70}
    assert set(loads(day_from(tmp_path, text(rte), day=2, columns={"load": "consommation"}))) == {
        111
    }
    chosen = {"load": "EAST+FWEST"}
    assert set(loads(day_from(tmp_path, text(ercot_native), day=2, columns=chosen))) == {70}


@pytest.mark.parametrize(
    ("profile", "load"),
    [
        ("hour,North,South\n1,250,60\n", 250),
        ("hour,Load (North),Load (South)\n1,250,60\n", 250),
        ("hour,Scenario,load\n1,high case,250\n1,low case,60\n", 250),
        ("hour,Balancing Authority,load\n1,AECI,250\n1,AVA,60\n", 250),
        ("A,B,load\n2024-07-20 17:00,2024-07-21 03:00,250\n", 250),
        ("hour,forecast,actual\n1,n/e,250\n2,7,250\n", 250),
    ],
)
def test_what_a_refusal_says_to_type_works(profile, load, tmp_path):
    with pytest.raises(InputError, match=r"line \d") as refusal:
        day_from(tmp_path, profile)
    flag, pair = shlex.split(re.search(r'--\w+ (".*?"|[^\s;]+)', str(refusal.value))[0])
    option = {"columns" if flag == "--column" else "where": dict([pair.split("=")])}
    assert loads(day_from(tmp_path, profile, **option))[0] == load
