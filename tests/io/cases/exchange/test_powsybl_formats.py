"""CGMES, UCTE-DEF, XIIDM and JIIDM, against OpenLoadFlow and closed forms."""

import math
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridfall as gf

from support import exchange

pypowsybl = pytest.importorskip("pypowsybl")


def saved(network, folder, kind="XIIDM"):
    path = folder / f"grid.{'zip' if kind == 'CGMES' else kind.lower()}"
    if kind == "CGMES":
        path.write_bytes(network.save_to_binary_buffer(kind).getvalue())
    else:
        network.save(path, kind)
    return path


def assert_as_powsybl(path):
    grid, network = gf.load_case(path), pypowsybl.network.load(path)
    pu, mva = exchange.differences_from_powsybl(grid, network, is_cgmes=path.suffix == ".zip")
    assert pu < 1e-7
    assert mva < 1e-4
    return grid


@pytest.fixture(scope="module")
def profiles():
    archive = zipfile.ZipFile(exchange.every_element().save_to_binary_buffer("CGMES"))
    return {name: archive.read(name) for name in archive.namelist()}


def as_folder(profiles, folder):
    for name, data in profiles.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("kind", ["XIIDM", "JIIDM", "CGMES"])
def test_every_kind_of_element_gives_powsybls_power_flow(tmp_path, kind):
    assert_as_powsybl(saved(exchange.every_element(), tmp_path, kind))


def test_node_breaker_topology_dc_links_and_compensators(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    grid = assert_as_powsybl(saved(network, tmp_path))
    assert grid.dc_lines.sent_mw.tolist() == [10, 80]
    assert any("units of 0 MW: SVC, VSC1" in warning for warning in grid.warnings)


def test_labels_limits_and_what_is_out_of_service(tmp_path):
    network = exchange.every_element()
    limits = {"side": ["ONE"] * 3 + ["TWO"], "acceptable_duration": [-1, 1200, 60, -1]}
    limits |= {"type": "CURRENT", "name": list("abcd"), "value": [1000.0, 1200.0, 1500.0, 1400.0]}
    network.create_loading_limits(
        pd.DataFrame(limits, index=pd.Index(["AE"] * 4, name="element_id"))
    )
    grid = gf.load_case(saved(network, tmp_path))
    branches, units = grid.branches, grid.generators
    row = branches.name.index("AE")
    assert branches.normal_mva[row] == pytest.approx(math.sqrt(3) * 400)
    assert grid.emergency_mva[row] == pytest.approx(math.sqrt(3) * 400 * 1.2)
    assert set(np.array(branches.name)[~branches.in_service]) == {"EF", "BF"}
    assert branches.name.count("tie") == 1
    assert dict(zip(units.name, units.in_service, strict=True))["off"] is np.False_
    assert units.max_mw[units.name.index("remote")] == 300
    assert grid.area_names[grid.buses.area[grid.buses.name.index("E")]] == "BE"
    assert grid.zone_names[grid.buses.zone[grid.buses.name.index("A")]] == "North"
    assert grid.gross_load_mva.real.sum() == pytest.approx(260 + 310)  # Imports do not lessen it.


def test_a_line_that_came_from_per_unit_leaves_no_shunt_behind(tmp_path):
    grid = gf.load_case(saved(pypowsybl.network.create_ieee14(), tmp_path))
    twin = gf.load_case("case14")
    by_number = np.argsort(grid.buses.number)
    assert grid.buses.shunt_mvar[by_number] == pytest.approx(twin.buses.shunt_mvar, abs=1e-6)
    assert sorted(grid.branches.reactance_pu) == pytest.approx(sorted(twin.branches.reactance_pu))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-8-sig"])
def test_ucte(tmp_path, encoding):
    (tmp_path / "plain.uct").write_text(exchange.UCTE)
    plain = assert_as_powsybl(tmp_path / "plain.uct")
    (tmp_path / "GRID.TXT").write_text(exchange.UCTE, encoding, newline="\r\n")
    grid = gf.load_case(tmp_path / "GRID.TXT")
    assert np.array_equal(grid.branches.reactance_pu, plain.branches.reactance_pu)
    row = grid.branches.name.index("FNORD_11 FSUD__11 2")
    assert (grid.branches.circuit[row], grid.branches.in_service[row]) == ("2", False)
    assert grid.branches.reactance_pu[row] == pytest.approx(20 * 100 / 380**2)
    assert grid.branches.normal_mva[row] == pytest.approx(math.sqrt(3) * 380 * 1.5)
    assert grid.gross_load_mva.real.sum() == pytest.approx(720 + 70)
    assert {"FR", "BE"} <= set(grid.area_names.values())


def test_cgmes_as_a_folder_of_zips(tmp_path, profiles):
    for name, data in profiles.items():
        with zipfile.ZipFile(tmp_path / f"{name}.ZIP", "w") as archive:
            archive.writestr(f"export/{name}", data)
    (tmp_path / "plain").mkdir()
    zipped, plain = map(gf.load_case, (tmp_path, as_folder(profiles, tmp_path / "plain")))
    assert zipped.branches.name == plain.branches.name
    assert np.array_equal(zipped.buses.load_mw, plain.buses.load_mw)
    assert plain.gross_load_mva.real.sum() >= 570


@pytest.mark.parametrize(("solved", "shift_deg"), [(True, 0), (False, -4)])
def test_cgmes_taps_are_where_its_solution_has_them(tmp_path, profiles, solved, shift_deg):
    files = {
        name: data.replace(b"SvTapStep.position>1", b"SvTapStep.position>0")
        for name, data in profiles.items()
        if solved or "_SV" not in name
    }
    branches = gf.load_case(as_folder(files, tmp_path)).branches
    assert branches.shift_deg[branches.name.index("AB")] == pytest.approx(shift_deg)


@pytest.mark.parametrize("profile", ["EQ", "SSH"])
def test_cgmes_without_a_profile_is_refused(tmp_path, profiles, profile):
    rest = {name: data for name, data in profiles.items() if f"_{profile}" not in name}
    with pytest.raises(gf.InputError, match=rf"no .* \({profile}\) profile"):
        gf.load_case(as_folder(rest, tmp_path))


def test_two_hours_of_cgmes_are_not_added_up(tmp_path, profiles):
    state = next(data for name, data in profiles.items() if "_SSH" in name)
    with pytest.raises(gf.InputError, match="two states of one grid"):
        gf.load_case(as_folder(profiles | {"later_SSH.xml": state}, tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "never expanded"),
        (lambda text: text[: len(text) // 2], "not valid XIIDM"),
    ],
)
def test_bad_xml_is_refused(tmp_path, change, message):
    (tmp_path / "grid.xml").write_text(change(exchange.every_element().save_to_string()))
    with pytest.raises(gf.InputError, match=message):
        gf.load_case(tmp_path / "grid.xml")


def test_a_detailed_dc_grid_is_refused(tmp_path):
    network = pypowsybl.network.create_dc_detailed_vsc_symmetrical_monopole_network()
    with pytest.raises(gf.InputError, match="detailed DC grid"):
        gf.load_case(saved(network, tmp_path))


def test_without_the_library_the_message_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "grid.uct").write_text(exchange.UCTE)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(gf.InputError, match="pip install pypowsybl"):
        gf.load_case(tmp_path / "grid.uct")
