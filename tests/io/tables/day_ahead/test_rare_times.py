"""Ways to tell a row's day and hour that few publishers use."""

import pytest

from gridfall import InputError

from support.days import day_from, loads, said


def test_days_may_be_numbered(tmp_path):
    rows = [f"{day},{hour},{100 * day + hour}" for day in (1, 2) for hour in (1, 2)]
    day = day_from(tmp_path, "\n".join(["day,hour,load", *rows]), day=2)
    assert loads(day) == [201, 202]


@pytest.mark.parametrize("first", [0, 1])
def test_a_column_of_numbers_beside_the_stamps_names_the_hours(tmp_path, first):
    rows = [f"2024-07-20 {hour:02}:00,{hour + first},{200 + hour}" for hour in (0, 1, 2)]
    day = day_from(tmp_path, "\n".join(["timestamp,hour,load", *rows]))
    assert loads(day) == [200, 201, 202]
    assert list(day.hours) == [first, first + 1, first + 2]
    assert "not used" not in said(day)


def test_the_year_may_follow_the_time(tmp_path):
    profile = "time,load\nSat Jul 20 17:00:00 2024,210\nSat Jul 20 18:00:00 2024,220"
    assert loads(day_from(tmp_path, profile, day="2024-07-20")) == [210, 220]


def test_times_in_a_zone_of_the_header_move_to_the_chosen_one(tmp_path):
    profile = "time (UTC),load\n2024-07-20 16:00,210\n2024-07-20 17:00,220"
    day = day_from(tmp_path, profile, time_zone="America/New_York")
    assert list(day.hours) == [12, 13]


def test_one_table_may_count_a_short_day_straight_through(tmp_path):
    by_clock = [f"2023-03-12,{hour},200" for hour in range(1, 25) if hour != 3]
    straight = [f"2023-03-12,{hour},{hour}" for hour in range(1, 24)]
    day = day_from(
        tmp_path,
        "\n".join(["date,hour ending,load", *by_clock]),
        renewables="\n".join(["date,hour ending,G3", *straight]),
    )
    assert [grid.generators.max_mw[2] for grid in day.grids] == list(range(1, 24))


def test_a_day_whose_order_nothing_shows_is_refused(tmp_path):
    with pytest.raises(
        InputError, match="--day: day and month cannot be told apart in '03/04/2024'"
    ):
        day_from(tmp_path, "time,load\n2024-03-04 01:00,200", day="03/04/2024")


def test_periods_of_no_usual_length_are_refused(tmp_path):
    rows = [f"2024-07-20,{period},200" for period in range(1, 31)]
    with pytest.raises(InputError, match="line 31: the length of a period cannot be told from 30"):
        day_from(tmp_path, "\n".join(["date,period,load", *rows]))
