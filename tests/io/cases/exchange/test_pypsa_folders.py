"""PyPSA's CSV folders, and what holds for any case that is a folder or a zip."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gridfall as gf
from gridfall.io import files
from gridfall.io.store.identity.request import request_digest, request_in
from gridfall.io.store.study_files import StudyFile, write_study

from support.cli import as_json

TABLES = {
    "snapshots": ",snapshot\n0,0\n1,1",
    "buses": "name,v_nom,v_mag_pu_set,carrier\na,380,1.02,AC\nb,380,,AC\nc,380,1.02,AC\n"
    "d,110,,AC\ne,110,,AC\nf,110,,AC\ntank,1,,H2",
    "line_types": "name,f_nom,r_per_length,x_per_length,c_per_length\nquad,50,0.03,0.246,13.8",
    "lines": "name,bus0,bus1,type,r,x,g,b,s_nom,s_max_pu,length,num_parallel,active\n"
    "ab,a,b,,2,25,1e-6,3e-4,900,0.7,,,True\nbc,b,c,quad,,,,,900,,80,2,True\n"
    "ac,a,c,,3,40,,,900,,,,True\noff,a,c,,,10,,,900,,,,False\nde,d,e,,1,8,,,300,,,,True",
    "transformer_types": "name,s_nom,vsc,vscr,pfe,i0,phase_shift,tap_side,tap_neutral,tap_step\n"
    "grid,160,12.2,0.25,60,0.06,0,0,0,1.5",
    "transformers": "name,bus0,bus1,type,model,r,x,g,b,s_nom,tap_ratio,tap_side,tap_position,"
    "phase_shift\nbd,b,d,,t,0.003,0.12,0.002,-0.02,300,1.04,0,,3\n"
    "ce,c,e,,pi,0.003,0.12,0.002,-0.02,300,1.04,1,,\ncf,c,f,grid,t,,,,,,,,2,",
    "generators": "name,bus,control,p_nom,p_set,q_set,marginal_cost,carrier,ramp_limit_up\n"
    "wind,c,PQ,200,,15,0,onwind,\nslack,a,Slack,900,,,30,coal,0.1\ngas,c,PV,200,50,,55,CCGT,\n"
    "shed,d,PQ,1e6,,,9999,load,",
    "generators-p_set": ",wind\n0,90\n1,10",
    "generators-p_max_pu": ",wind\n0,0.45\n1,0.05",
    "loads": "name,bus,p_set,q_set\ntown,d,,40\nfarm,f,20,5",
    "loads-p_set": ",town\n0,220\n1,100",
    "shunt_impedances": "name,bus,b\nbank,e,0.002",
    "storage_units": "name,bus,p_set\ndam,b,30",
    "links": "name,bus0,bus1,p_nom,p_set,efficiency\ndc,a,e,100,60,0.97\nsplit,d,tank,40,25,",
    "global_constraints": "name,constant\nco2,100",
}
PYPSA_VOLTAGES = [  # PyPSA 1.2's AC power flow of this network, at the first snapshot
    1.02,
    1.023394837743812 - 0.005975056840508j,
    1.019998360749855 - 0.001828679198026j,
    0.981956966940384 - 0.105333565063180j,
    1.039419482326698 - 0.030458575259783j,
    0.985811542990123 - 0.017106942659050j,
]


def written(folder, **changes):
    folder.mkdir(exist_ok=True)
    for name, text in (TABLES | changes).items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return folder


@pytest.fixture
def folder(tmp_path):
    return written(tmp_path / "net")


@pytest.mark.parametrize("zipped", [False, True])
def test_it_gives_pypsas_power_flow(folder, zipped):
    case = shutil.make_archive(folder, "zip", folder.parent, folder.name) if zipped else folder
    buses = gf.ac_power_flow(gf.load_case(case)).buses
    voltages = buses["voltage_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
    assert voltages.tolist() == pytest.approx(PYPSA_VOLTAGES, abs=1e-7)


def test_limits_costs_and_warnings(folder):
    grid = gf.load_case(folder)
    units = grid.generators
    assert units.max_mw[:3].tolist() == [90, 900, 200]
    assert units.in_service.tolist() == [True, True, True, False]
    assert [cost(10.0) for cost in units.cost[:3]] == [0, 300, 550]
    assert units.fuel[0] == "wind"
    assert (grid.branches.normal_mva[0], grid.emergency_mva[0]) == pytest.approx((630, 900))
    assert grid.branches.normal_mva[-1] == 160
    assert "2 snapshots" in grid.warnings[0]
    for word in ("tank", "dam", "shed", "global_constraints", "ramp_limit_up of generators"):
        assert any(word in warning for warning in grid.warnings)


def test_an_optimised_network_has_its_built_capacities_and_its_dispatch(tmp_path):
    table = "name,bus,p_nom,p_nom_extendable,p_nom_opt\nwind,c,0,True,500\nold,a,80,False,0"
    folder = written(tmp_path, generators=table, **{"generators-p": ",wind,old\n0,7,60"})
    units = gf.load_case(folder).generators
    assert (units.max_mw.tolist(), units.output_mw.tolist()) == ([225, 80], [90, 60])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"line_types": "name"}, "lines.csv, line 3 .*export_standard_types=True"),
        ({"shunt_impedances": "name,bus,b\nbank,z,1"}, "line 2 .*'z', which buses.csv"),
        ({"shunt_impedances": "name,bus,b\nbank,e,much"}, "b is 'much', not a number"),
        ({"shunt_impedances": "name,bus,b\nbank,e"}, "2 values for 3 columns"),
        ({"loads-p_set": ";town\n0;220"}, "commas"),
        ({"loads-p_set": ",village\n0,220"}, "'village', which names no component"),
        ({"investment_periods": "period\n2030\n2040"}, "several investment periods"),
    ],
)
def test_bad_tables_are_refused_with_their_place(tmp_path, change, message):
    with pytest.raises(gf.InputError, match=message):
        gf.load_case(written(tmp_path, **change))


def test_a_folder_wins_over_a_name_only_if_it_holds_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(gf.load_case(written(Path("case9")).name).buses) == 6
    Path("case9", "gridfall.json").write_text("{}")
    assert len(gf.load_case("case9").buses) == 9
    with pytest.raises(gf.InputError, match="folder of results"):
        gf.load_case("./case9")


@pytest.mark.parametrize("zipped", [False, True])
def test_the_size_limit_holds_for_all_files_unpacked(folder, monkeypatch, zipped):
    for name in "ab":
        (folder / f"{name}.csv").write_text("0" * 600_000)
    case = shutil.make_archive(folder, "zip", folder) if zipped else folder
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(gf.InputError, match="unpacked, are over the limit of 1 MB"):
        gf.load_case(case)


def test_a_zip_of_one_case_is_that_case(tmp_path):
    gf.save_case(gf.load_case("case9"), tmp_path / "nine.m")
    with zipfile.ZipFile(tmp_path / "cases.zip", "w") as archive:
        archive.write(tmp_path / "nine.m", "data/nine.m")
        archive.writestr("README", "Nine buses")
    assert gf.load_case(tmp_path / "cases.zip").name == "nine"
    with zipfile.ZipFile(tmp_path / "cases.zip", "a") as archive:
        archive.write(tmp_path / "nine.m", "other.m")
    with pytest.raises(gf.InputError, match=r"several cases \(nine.m, other.m\)"):
        gf.load_case(tmp_path / "cases.zip")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "cases.zip").read_bytes()[:200])
    with pytest.raises(gf.InputError, match="damaged"):
        gf.load_case(tmp_path / "cut.zip")


def test_a_request_goes_by_the_content_of_a_folder(folder, tmp_path):
    request, out = StudyFile("dispatch", {"case": folder}, []), tmp_path / "out"
    first = request_digest(request)
    write_study(out, request)
    assert request_in(out) == first
    (folder / "links.csv").unlink()
    write_study(out, request)
    assert request_in(out) == request_digest(request) != first


def test_a_result_folder_repeats_its_study_without_the_original(folder, tmp_path):
    first = as_json("dispatch", folder, "--model", "dcopf", "--out", tmp_path / "out")
    shutil.rmtree(folder)
    shutil.move(tmp_path / "out", tmp_path / "moved")
    again = as_json("run", tmp_path / "moved" / "study.toml")
    # 265 MW of load and 1.8 MW lost in the link, less the wind and the dam, all from coal; the
    # conductances draw under 2 MW more.
    assert again["cost"] == first["cost"] == pytest.approx(30 * (146.8 + 1), abs=30)
