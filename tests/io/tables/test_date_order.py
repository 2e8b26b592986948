"""The order of day and month that the user gives holds for every column of dates."""

import pytest

from gridfall import LogOptions, read_events

from support.days import day_from, loads


@pytest.mark.parametrize(("day_first", "load"), [(True, 220), (False, 210)])
def test_the_order_holds_for_the_time_of_issue(tmp_path, day_first, load):
    rows = ["2024,7,20,1,01/02/2024 09:00,220", "2024,7,20,1,02/01/2024 09:00,210"]
    profile = "\n".join(["year,month,day,hour,issued,load", *rows])
    assert loads(day_from(tmp_path, profile, day_first=day_first)) == [load]


@pytest.mark.parametrize(("day_first", "days_apart"), [(True, 1), (False, 29)])
def test_the_order_holds_for_a_column_in_utc(tmp_path, day_first, days_apart):
    rows = ["2024,3,2,10:00,02/03/2024 09:00,North", "2024,3,3,10:00,03/03/2024 09:00,South"]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["year,month,day,time,time utc,line", *rows]))
    first, second = read_events(path, LogOptions(day_first=day_first)).time
    assert second - first == 86400 * days_apart
