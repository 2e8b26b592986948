"""Finding a case, reading it and the lists of formats all follow from one table."""

import csv
import pkgutil
import shutil
import subprocess
import sys

import pytest

import gridfall as gf
from gridfall.io.cases.formats import FORMATS, FolderFormat

from support.grids import tiny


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
    modules = {entry.reader.partition(":")[0] for entry in FORMATS} - {"matpower.reader", "dicts"}
    others = {f"gridfall.io.cases.{module}" for module in modules}
    assert not loaded & {"pandas", "pyarrow", "powerio", "pypowsybl", "scipy", *others}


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
