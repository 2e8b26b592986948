"""A simulator that a program registers works in flags and study files, with its own settings."""

from dataclasses import dataclass
from pathlib import Path

import pytest

import gridfall as gf
from gridfall.io.store.study_files import study_for, write_study
from gridfall.options.names import SIMULATORS

from support.cli import as_json, gridfall


@dataclass(frozen=True)
class TollOptions:
    toll_mw: float = 1.0
    step_s: float = 60.0  # The dynamic simulator has one too, and would refuse this.


class Toll(gf.Simulator):
    """Each branch that is out costs the same load."""

    name = "flat-toll"
    options_class = TollOptions

    def __init__(self, grid, options=None):
        self.options = options or TollOptions()

    def run(self, outages):
        lost_mw = self.options.toll_mw * len(outages)
        return gf.Cascade(tuple(outages), lost_mw, direct_mw=lost_mw)


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(SIMULATORS, Toll.name, Toll)


def lost_mw(*arguments):
    return as_json(*arguments)["cascades"][0]["lost_mw"]


def test_the_name_and_its_settings_reach_the_commands():
    command = "cascade", "case9", "--outage", "1,2", "--simulator", "Flat-Toll"
    assert lost_mw(*command) == 2
    Path("settings.toml").write_text("step_s = 0.05\n[flat-toll]\ntoll_mw = 4\nstep_s = 30")
    assert lost_mw(*command, "--settings", "settings.toml") == 8
    assert gridfall("mitigate", "--help").stdout.count("flat-toll") == 2  # and in --verify


def test_the_name_and_its_settings_reach_a_study_file():
    simulators = {Toll.name: TollOptions(toll_mw=3)}
    study = study_for("cascade", "case9", simulators=simulators, simulator=Toll.name, outage=[1, 2])
    write_study(Path(), study)
    assert lost_mw("run", "study.toml") == 6


@pytest.mark.parametrize(
    ("simulator", "settings", "message"),
    [
        ("flat-toll", "[flat-toll]\ntol_mw = 4", "did you mean toll_mw?"),
        ("flat-toll", "toll_mw = 4", "no key 'toll_mw'"),
        ("relay", "[relay]\ndelay_s = 4", "relay takes no settings"),
        ("static", "[static]\nrelief = false", "no key 'static'"),
    ],
)
def test_a_setting_that_would_not_apply_is_refused(simulator, settings, message):
    Path("settings.toml").write_text(settings)
    flags = "--outage", 1, "--simulator", simulator, "--settings", "settings.toml"
    result = gridfall("cascade", "case9", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
