"""Options from Python become a study file, from which the command gets the same options."""

from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridfall as gf
import gridfall.cli.main
from gridfall.cli.command import COMMANDS, Given
from gridfall.cli.commands.run import flag_values
from gridfall.io.store.study_files import NAME, parse_scenario, read_study, study_for, write_study
from gridfall.io.tables.outage_lists import read_outage_list
from gridfall.io.toml_files import read_settings


def written_and_read(study, folder):
    """Return the flags that the command is given by the study's file, and its scenarios."""
    write_study(folder, study)
    name, keys, scenarios = read_study(folder / NAME)
    values = flag_values(keys, COMMANDS[name].options, folder)
    return Given(COMMANDS[name].shared.defaults | values), scenarios


def test_only_what_differs_from_the_commands_defaults_is_written():
    usual = gf.DispatchOptions(), gf.RiskOptions()
    assert study_for("mitigate", "case9", *usual).options == {"case": "case9"}
    assert study_for("risk", "case9", *usual).options == {"case": "case9", "model": "sc-acopf"}
    assert study_for("study", None, *usual, simulator="relay").options == {
        "probability": "uniform",
        "blackout": 0.05,
        "simulator": "relay",
    }
    risk = gf.RiskOptions(event_probability="20%", k=np.int64(3), length_km=10)
    assert study_for("risk", None, risk).options == {"k": 3, "lambda": 0.2, "length": 10}


@pytest.mark.parametrize(
    ("command", "options", "simulators"),
    [
        ("mitigate", gf.RiskOptions(trials=7), {}),  # It has no --trials.
        ("risk", gf.RiskOptions(seed=1), {"opa": None}),  # --seed would be OPA's too.
        ("dispatch", gf.DispatchOptions(contingencies=()), {}),
    ],
)
def test_what_a_command_cannot_say_gives_no_study_file(command, options, simulators):
    assert study_for(command, "case9", options, simulators=simulators) is None


SHARE = st.floats(0.001, 0.9)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    command=st.sampled_from(["mitigate", "study"]),
    grid=st.builds(gf.GridOptions, demand=SHARE, upgrade=st.lists(st.integers(1, 999), max_size=3)),
    dispatch=st.builds(
        gf.DispatchOptions,
        margin=st.none() | SHARE,
        switched_shunts=st.sampled_from([None, False]),
        outage_voltage_pu=st.tuples(SHARE, st.floats(1, 2)),
        solver_options=st.dictionaries(st.sampled_from(["tol", "mu"]), SHARE | st.integers(0, 9)),
    ),
    risk=st.builds(gf.RiskOptions, blackout=st.sampled_from([0, 0.05, "7%"]), width_km=SHARE),
    static=st.builds(gf.StaticOptions, relief=st.booleans()),
)
def test_options_come_back_the_same(tmp_path_factory, command, grid, dispatch, risk, static):
    study = study_for(command, "case9", grid, dispatch, risk, simulators={"static": static})
    flags, _ = written_and_read(study, tmp_path_factory.mktemp("study"))
    for options in (grid, dispatch, risk, static):
        assert flags.options(type(options)) == options


def test_what_a_command_takes_as_a_file_is_written_as_one(tmp_path):
    dynamic = gf.DynamicOptions(shed_below_hz=1, shed_shares=0.2, machines={"gas": {"lag_s": 1}})
    dispatch = gf.DispatchOptions(contingencies=[2, (3, 7), "G1"])
    study = study_for("mitigate", "case9", dispatch, simulators={"dynamic": dynamic})
    flags, _ = written_and_read(study, tmp_path)
    assert read_outage_list(flags.get("contingencies")).sets(str) == ["2", "3,7", "G1"]
    assert read_settings(flags.get("settings"), "dynamic", gf.DynamicOptions) == dynamic


def test_a_days_tables_are_copied(tmp_path):
    for name in ("load", "wind"):
        (tmp_path / f"{name}.csv").write_text(name)
    files = {"profile": str(tmp_path / "load.csv"), "renewables": tmp_path / "wind.csv"}
    day = gf.DayOptions(**files, day=2, where={"zone": ["A", "B"]})
    flags, _ = written_and_read(study_for("plan", "case9", day), tmp_path / "out")
    found = flags.options(gf.DayOptions)
    assert (found.day, found.where) == ("2", {"zone": "A|B"})
    assert found.profile == tmp_path / "out" / "inputs" / "profile" / "load.csv"
    assert [Path(file).read_text() for file in found.renewables] == ["wind"]


def test_scenarios_come_back_the_same(tmp_path):
    lines = gf.NewLine(like=1, normal_mva=90), gf.NewLine(like=2)
    scenario = gf.Scenario(name="more", add=lines, load_mw={4: 120}, remove=3, margin="10%")
    _, tables = written_and_read(study_for("compare", "case9", scenarios=[scenario]), tmp_path)
    assert [parse_scenario(1, table) for table in tables] == [scenario]


@pytest.mark.parametrize("value", [None, np.inf])
def test_a_setting_that_cannot_be_written_is_not_left_out(value):
    settings = make_dataclass("Settings", [("limit", float, 1.0)])
    assert study_for("risk", "case9", simulators={"own": settings(2.0)}) is not None
    assert study_for("risk", "case9", simulators={"own": settings(value)}) is None
