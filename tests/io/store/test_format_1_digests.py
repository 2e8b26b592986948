"""Folders of format 1 know a case by the digest that the first release gave it."""

import pytest

import gridfall as gf
from gridfall.io.store.format_1 import grid_digest

# From commit 136684a. Among them are piecewise costs, a DC line, unrated branches and idle units.
RELEASED = {
    "case9": "7ab31f9d9437b839",
    "case30pwl": "5ae81da2494bb386",
    "case_RTS_GMLC": "e676a6f8d09f3396",
    "case118": "0563d6cfa650d4b5",
    "case300": "00d0cc2cf308d0bb",
    "ACTIVSg200": "7f063f75ee33fc16",
}


@pytest.mark.parametrize("case", RELEASED)
def test_a_case_keeps_its_released_digest(case):
    assert grid_digest(gf.load_case(case)).startswith(RELEASED[case])
