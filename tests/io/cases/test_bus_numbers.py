"""A message gives a bus's number with all its digits, so that the user can find the row."""

import pytest

from gridfall import InputError, load_case


def bus(number, kind=3):
    return [number, kind, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ([bus(1234568)], "mpc.gen, row 1: there is no bus 1234567$"),
        ([bus(1234567), bus(1234567)], "row 2: 1234567 is the number of an earlier bus"),
        ([bus(1234567, kind=5)], "row 1: 1234567 has a type that is not"),
        ([bus(1234567.5)], r"row 1: 1234567\.5 is not a bus number"),
    ],
)
def test_a_long_bus_number_is_not_rounded(buses, message):
    unit = [1234567, 0, 0, 100, -100, 1, 100, 1, 200, 0]
    with pytest.raises(InputError, match=message):
        load_case({"baseMVA": 100, "bus": buses, "gen": [unit], "branch": []})
