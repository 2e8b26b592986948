import numpy as np
import pytest

import gridfall as gf
from gridfall.grid.contingency import parse_contingency
from gridfall.grid.rows import all_rows, position_of, row_of, rows_where, with_rows
from gridfall.wording import some


def test_rows_count_from_one_and_positions_from_zero():
    assert (row_of(0), position_of(1)) == (1, 0)
    assert position_of(np.array([[3, 1]])).tolist() == [[2, 0]]
    assert all_rows("abc").tolist() == [1, 2, 3]
    assert dict(with_rows("ab")) == {1: "a", 2: "b"}
    assert rows_where(np.array([True, False, True])).tolist() == [1, 3]


def test_a_message_lists_five_rows_and_counts_the_rest():
    assert some(range(1, 6), 5) == "1, 2, 3, 4, 5"
    assert some(np.arange(1, 9), 5) == "1, 2, 3, 4, 5 and 3 more"


@pytest.mark.parametrize("row", [0, 4])
def test_a_generator_that_does_not_exist_is_refused_alike_everywhere(row):
    grid = gf.load_case("case9")
    refusal = f"case9 has no generator {row}: its generators go by row, from 1 to 3"
    with pytest.raises(gf.InputError, match=refusal):
        grid.running_positions([row])
    with pytest.raises(gf.InputError, match=refusal):
        parse_contingency(grid, f"G{row}")


def test_a_scenario_cannot_retire_a_generator_that_does_not_exist():
    with pytest.raises(gf.InputError, match="no generator 4: its generators go by row"):
        gf.compare_scenarios(gf.load_case("case9"), [gf.Scenario(name="old", retire=(4,))])
