"""An option is declared once, and its check, flag, key, help and reference entry follow."""

import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal

import pytest

import gridfall as gf
from gridfall.cli import main
from gridfall.cli.command import COMMANDS
from gridfall.options.declaration import Options, option
from gridfall.options.kinds import ABOVE_0, Number, Share, Whole

from support.cli import gridfall

ROOT = Path(__file__).parents[2]
CLASSES = [each for each in vars(gf.options).values() if isinstance(each, type(Options))]


@dataclass(frozen=True, kw_only=True)
class StormOptions(Options):
    """A storm."""

    radius_km: float = option(50.0, "Its reach.", Number(ABOVE_0))
    damage: float | None = option(None, "The share that fails.", Share(0, 3, doubtful=1))
    hours: int = option(6, "How long it lasts.", Whole(1, 48), flag="--duration")
    icing: bool = option(True, "Whether lines ice.")
    track: Literal["east", "west"] = option("east", "Where it goes.")
    gusts: Path | None = option(None, "A table of gusts.")


def test_flags_keys_and_units_follow_from_the_names():
    assert [(each.flag, each.key, each.unit) for each in StormOptions.declared.values()] == [
        ("--radius", "radius", "km"),
        ("--damage", "damage", ""),
        ("--duration", "duration", ""),
        ("--icing/--no-icing", "icing", ""),
        ("--track", "track", ""),
        ("--gusts", "gusts", ""),
    ]
    entry = "radius_km : number above 0, in km, default 50.0\n    Its reach.\n"
    assert StormOptions.__doc__.startswith(f"A storm.\n\nParameters\n----------\n{entry}")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"radius_km": 0}, "radius_km must be a number above 0, not 0"),
        ({"radius_km": float("inf")}, "radius_km must be a number above 0"),
        ({"radius_km": None}, "radius_km must be a number above 0, not None"),
        ({"radius_km": "5%"}, "radius_km must be a number above 0, not '5%'"),
        ({"damage": True}, "damage must be from 0 to 3, not True"),
        ({"damage": float("nan")}, "damage must be from 0 to 3, not nan"),
        ({"damage": 10**400}, "damage must be from 0 to 3"),
        ({"damage": 40}, "If you meant 40%, write 40% or 0.4"),
        ({"hours": 1.5}, "hours must be a whole number from 1 to 48"),
        ({"track": ["east"]}, "track must be one of east, west"),
    ],
)
def test_a_declared_option_is_checked(given, message):
    with pytest.raises(gf.InputError, match=message):
        StormOptions(**given)


def test_a_doubtful_share_is_warned_of_once_however_it_is_copied(caplog):
    assert StormOptions(damage="200%").damage == 2
    assert not caplog.records
    replace(pickle.loads(pickle.dumps(gf.MitigationOptions(budget=2))), lines=1)
    assert len(caplog.records) == 1


def test_a_number_with_no_kind_is_refused_as_it_is_declared():
    with pytest.raises(TypeError, match="needs a kind"):

        class Vague(Options):
            size: float = option(1.0, "Unchecked.")


def test_a_users_subclass_keeps_the_checks_and_may_add_plain_fields():
    @dataclass(frozen=True, kw_only=True)
    class Labelled(gf.RiskOptions):
        label: str = ""

    assert Labelled(blackout="2%", label="a").blackout == 0.02


@pytest.mark.parametrize("options_class", CLASSES, ids=lambda each: each.__name__)
def test_every_field_is_declared_and_in_the_reference(options_class):
    assert list(options_class.declared) == [field.name for field in fields(options_class)]
    assert f"## {options_class.__name__}\n" in (ROOT / "docs" / "options.md").read_text("utf-8")


@pytest.mark.parametrize("name", main.LISTED)
def test_each_option_of_a_command_has_a_key_of_its_own_and_is_in_its_help(name):
    command = COMMANDS[name]
    assert not command.own.keys() & command.shared.options.keys()
    assert len({each.key for each in command.options.values()}) == len(command.options)
    shown = re.sub(r"\s", "", gridfall(name, "--help").stdout)
    for each in command.options.values():
        assert each.flag in shown
        assert re.sub(r"\s", "", each.help) in shown


def test_the_reference_is_current():
    # In a process of its own, since other tests register simulators and formulations.
    code = "import sys, runpy; sys.stdout.write(runpy.run_path('docs/write_options.py')['page']())"
    page = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    written = (ROOT / "docs" / "options.md").read_text("utf-8")
    assert page == written, "run `python docs/write_options.py`"


TRY_THE_NEW_OPTION = """
import pathlib, gridfall
from typer.testing import CliRunner
from gridfall.cli.main import app
from gridfall.io.store.study_files import study_for

def assess_risk(grid, options, *_, **__):
    raise gridfall.InputError(f"got {options.radius_km}")

def output(line):
    return " ".join(CliRunner().invoke(app, line.split()).output.split())

gridfall.assess_risk = assess_risk
assert "radius_km : number from 0 to 1,000, in km, default 50.0" in gridfall.RiskOptions.__doc__
for command in ("risk", "mitigate", "study", "plan", "sweep", "upgrade"):
    assert "--radius KM How far the storm reaches. [default: 50.0]" in output(f"{command} -h")
assert "--radius" not in output("dispatch -h")
assert "got 50.0" in output("risk case9")
assert "got 20.0" in output("risk case9 --radius 20")
assert "--radius must be from 0 to 1000" in output("risk case9 --radius 2000")
pathlib.Path("study.toml").write_text('case = "case9"\\nradius = 30')
assert "got 30.0" in output("run study.toml")
assert study_for("risk", "case9", gridfall.RiskOptions(radius_km=40)).options["radius"] == 40
"""


def test_one_line_in_one_file_adds_an_option(tmp_path):
    recipe = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    line = re.search(r"(?m)^    radius_km: .*\n", recipe)[0]
    shutil.copytree(Path(gf.__file__).parent, tmp_path / "gridfall")
    source = tmp_path / "gridfall" / "options" / "risk.py"
    source.write_text(source.read_text("utf-8").replace("    seed: ", f"{line}    seed: "), "utf-8")
    subprocess.run([sys.executable, "-c", TRY_THE_NEW_OPTION], cwd=tmp_path, check=True)
