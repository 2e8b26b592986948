"""Finding a case, reading it and the lists of formats all follow from one table."""

import csv
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridfall as gf
from gridfall.io import cases
from gridfall.io.cases.formats import FORMATS, FileFormat, FolderFormat

from support.grids import tiny

CONTRIBUTING = Path(__file__).parents[3] / "docs" / "contributing.md"


@pytest.fixture
def formats():
    """The table, which is put back after the test."""
    original = list(FORMATS)
    yield FORMATS
    FORMATS[:] = original


@pytest.mark.parametrize("entry", FORMATS, ids=lambda entry: entry.name)
def test_every_reader_exists(entry):
    assert callable(pkgutil.resolve_name(f"gridfall.io.cases.{entry.reader}"))


def test_a_matpower_case_imports_no_other_reader_and_no_slow_library():
    code = (
        "import sys; from gridfall.io.cases.find import read_case; read_case('case9'); "
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    modules = {entry.reader.partition(":")[0] for entry in FORMATS} - {"matpower.reader", "find"}
    others = {f"gridfall.io.cases.{module}" for module in modules}
    assert not loaded & {"pandas", "pyarrow", "powerio", "pypowsybl", "scipy", *others}


def test_a_format_is_added_as_the_manual_says(formats, tmp_path, monkeypatch):
    section = CONTRIBUTING.read_text("utf-8").split("## Add a case format")[1].split("\n## ")[0]
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", section, re.S):
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cases, "__path__", [*cases.__path__, str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gf.InputError, match="none of the formats"):
        gf.load_case("two.net")

    row = re.search(r"`(FileFormat\(.*\))`", section)[1]
    formats.append(eval(row, {"FileFormat": FileFormat}))
    shutil.copy("two.net", "no_suffix")
    zipped = shutil.make_archive("zipped", "zip", ".", "two.net")
    for case in ("two.net", "no_suffix", zipped):
        # Two parallel lines share 90 MW in inverse proportion to their reactances.
        flows = gf.dc_power_flow(gf.load_case(case)).branches["from_mw"]
        assert flows.tolist() == pytest.approx([60, 30])
    Path("notes.txt").write_text("Dear planner")
    with pytest.raises(gf.InputError, match=r"none of the formats .* NET"):
        gf.load_case("notes.txt")


def read_loads(bundle, name):
    loads = {int(bus): float(mw) for bus, mw in csv.reader(bundle["loads.dat"].decode().split())}
    return tiny(loads, [(1, 0, 0, 200, 10)], [(1, 2, 0.1, 0)])


def test_a_format_of_several_files_is_found_in_a_folder_and_in_a_zip(
    formats, tmp_path, monkeypatch
):
    folder = tmp_path / "case"
    folder.mkdir()
    (folder / "loads.dat").write_text("1,0\n2,75\n")
    with pytest.raises(gf.InputError, match="holds no case of PyPSA or CGMES:"):
        gf.load_case(folder)
    monkeypatch.setitem(sys.modules, "gridfall.io.cases.dat", sys.modules[__name__])
    formats.append(FolderFormat("DAT", ".dat", r"loads\.dat", None, "dat:read_loads"))
    assert gf.load_case(folder).load_mw == 75
    assert gf.load_case(shutil.make_archive(folder, "zip", folder)).load_mw == 75
    with pytest.raises(gf.InputError, match="holds no case of PyPSA or CGMES or DAT:"):
        gf.load_case(tmp_path.parent)
